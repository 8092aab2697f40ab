"""The JSON Schema of a scenario file, by which an editor completes keys and marks slips."""

from typing import Any

from pydantic.json_schema import models_json_schema

from scenarios.format.document import Document
from scenarios.models import model_forms, model_names
from scenarios.parameters.by_mean import TYPES, Stated
from scenarios.parameters.fields import Table


def schema() -> dict[str, Any]:
    """Return the schema. It knows only the usual spelling of a key, and cannot tell whether numbers make a model."""
    classes = [kind for name in model_names() for kind in model_forms(name)]
    tables: list[type[Table]] = [Document, *classes]
    places, whole = models_json_schema([(kind, "validation") for kind in tables])
    definitions, top = whole["$defs"], whole["$defs"].pop(Document.__name__)
    top["properties"]["model"] = {"enum": model_names()}
    top["properties"]["$schema"] = {"type": "string"}
    stated = Stated.model_json_schema()["properties"]
    for definition in definitions.values():
        tag = definition.get("properties", {}).get("type", {})
        if types := sorted(
            TYPES.intersection(tag.get("enum", [tag.get("const")]))
        ):  # a mean may replace the usual keys
            definition["properties"] |= {key: stated[key] for key in ("mean", "scv")}
            by_mean = {"required": ["type", "mean"], "properties": {"type": {"enum": types}}}
            definition["anyOf"] = [{"required": definition.pop("required")}, by_mean]
        if "data" in definition.get("properties", {}):  # measured times, which a file may supply instead
            definition["required"].remove("data")
            definition["properties"] |= {
                "file": {"type": "string"},
                "time_format": {"type": "string"},
                "column": {"type": ["string", "integer"]},
                "values": {"enum": ["gaps", "timestamps"]},
            }
    for kind in classes:  # parameters are required only without a sweep, which may supply them
        key = places[kind, "validation"]["$ref"].rpartition("/")[2]
        required = {"required": definitions[key].pop("required", [])}
        examples = {"items": {"examples": [x.signature for x in kind.declared]}}
        condition: dict[str, Any] = {"properties": {"model": {"const": kind.name}}, "required": ["model"]}
        if forms := [{"required": [other.form]} for other in model_forms(kind.name)[1:]]:
            condition["properties"]["parameters"] = (
                {"required": [kind.form]} if kind.form else {"not": {"anyOf": forms}}
            )
        consequence = {
            "properties": {"parameters": places[kind, "validation"], "measures": examples},
            "anyOf": [{"required": ["sweep"]}, {"properties": {"parameters": required}}],
        }
        top.setdefault("allOf", []).append({"if": condition, "then": consequence})
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **top, "title": "mambench scenario", "$defs": definitions}
