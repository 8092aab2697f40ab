"""What `mambench list` tells."""

from typing import Any

from scenarios import catalogue, load
from scenarios.models import model_class, model_names
from scenarios.problems import problems


def listing() -> dict[str, list[dict[str, Any]]]:
    """The built-in scenarios, the hard problems, the models and the methods."""
    firsts = {name: load(name)[0] for name in catalogue()}
    methods = {"auto": "The most accurate method for the model's structure"}
    models = {name: model_class(name) for name in model_names()}
    for model in models.values():
        methods |= {name: method.summary for name, method in model.all_methods.items() if name not in methods}
    return {
        "scenarios": [{"name": key, "model": s.model.name, "description": s.description} for key, s in firsts.items()],
        "problems": [{"name": key, "description": ", ".join(x.tags), "tags": x.tags} for key, x in problems().items()],
        "models": [
            {
                "name": name,
                "description": model.summary,
                "parameters": model.file_keys(),
                "measures": [declaration.signature for declaration in model.declared],
                "meanings": {declaration.signature: declaration.meaning for declaration in model.declared},
                "methods": list(model.all_methods),
            }
            for name, model in models.items()
        ],
        "methods": [{"name": name, "description": summary} for name, summary in methods.items()],
    }
