"""The JSON Schema of a scenario file, by which an editor completes keys and marks slips."""

from typing import Any

from pydantic.json_schema import models_json_schema

from scenarios.format.document import Document
from scenarios.models import model_class, model_names
from scenarios.parameters.fields import Table


def schema() -> dict[str, Any]:
    """It knows the usual spelling of each key. It cannot tell whether the numbers make a model."""
    classes = {name: model_class(name) for name in model_names()}
    tables: list[type[Table]] = [Document, *classes.values()]
    places, whole = models_json_schema([(kind, "validation") for kind in tables])
    definitions, top = whole["$defs"], whole["$defs"].pop(Document.__name__)
    top["properties"]["model"] = {"enum": model_names()}
    top["properties"]["$schema"] = {"type": "string"}
    for definition in definitions.values():
        if "data" in definition.get("properties", {}):
            definition["required"].remove("data")
            definition["properties"] |= {
                "file": {"type": "string"},
                "column": {"type": ["string", "integer"]},
                "values": {"enum": ["gaps", "timestamps"]},
            }
    for name, kind in classes.items():  # a sweep may supply a key
        key = places[kind, "validation"]["$ref"].rpartition("/")[2]
        required = {"required": definitions[key].pop("required", [])}
        top.setdefault("allOf", []).append(
            {
                "if": {"properties": {"model": {"const": name}}, "required": ["model"]},
                "then": {
                    "properties": {
                        "parameters": places[kind, "validation"],
                        "measures": {"items": {"examples": [x.signature for x in kind.declared]}},
                    },
                    "anyOf": [{"required": ["sweep"]}, {"properties": {"parameters": required}}],
                },
            }
        )
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **top, "title": "mambench scenario", "$defs": definitions}
