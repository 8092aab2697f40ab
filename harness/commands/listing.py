"""What `mambench list` tells."""

from typing import Any

from scenarios import catalogue, load
from scenarios.models import model_forms, model_names
from scenarios.problems import problems


def listing() -> dict[str, list[dict[str, Any]]]:
    """The built-in scenarios, the hard problems, the models and the methods."""
    firsts = {name: load(name)[0] for name in catalogue()}
    methods = {"auto": "The most accurate method for the model's structure"}
    models = {name: model_forms(name) for name in model_names()}
    for model in (form for forms in models.values() for form in forms):
        methods |= {name: method.summary for name, method in model.all_methods.items() if name not in methods}
    return {
        "scenarios": [{"name": key, "model": s.model.name, "description": s.description} for key, s in firsts.items()],
        "problems": [{"name": key, "description": ", ".join(x.tags), "tags": x.tags} for key, x in problems().items()],
        "models": [
            {
                "name": name,
                "description": ". ".join(form.summary for form in forms),
                "parameters": list(dict.fromkeys(key for form in forms for key in form.file_keys())),
                "measures": list(dict.fromkeys(x.signature for form in forms for x in form.declared)),
                "meanings": {x.signature: x.meaning for form in reversed(forms) for x in form.declared},
                "methods": [method for form in forms for method in form.all_methods],
            }
            for name, forms in models.items()
        ],
        "methods": [{"name": name, "description": summary} for name, summary in methods.items()],
    }
