"""The named models, and how the name in a scenario file is found.

A model lives in the module of its name in this folder, or is a family's general model, in `families/NAME/model.py`.
There is no list to keep: a module is imported when a scenario names it, and its class registers itself.
"""

from importlib import import_module
from pkgutil import iter_modules

from scenarios import families
from scenarios.core.model import DEFINED, Model

_MODULES = {
    **{entry.name: f"{families.__name__}.{entry.name}.model" for entry in iter_modules(families.__path__)},
    **{entry.name: f"{__name__}.{entry.name}" for entry in iter_modules(__path__)},
}


def model_names() -> list[str]:
    """The names that the key `model` can take."""
    return list(_MODULES | DEFINED)


def model_class(name: str) -> type[Model]:
    """The class of one of those."""
    if name not in DEFINED:
        import_module(_MODULES[name])
    return DEFINED[name]


def model_forms(name: str) -> list[type[Model]]:
    """That class, and then any others that a file selects by having the key which their `form` names."""
    if name != "queue":
        return [model_class(name)]
    from scenarios.families.queue.classes.model import ClassesModel

    return [model_class(name), ClassesModel]
