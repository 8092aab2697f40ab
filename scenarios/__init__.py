"""Scenario files, the models that they can name, the built-in catalogue, and the bases of a user's own model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scenarios.errors import ScenarioError
from scenarios.format.loading import catalogue, load
from scenarios.format.scenario import Scenario

if TYPE_CHECKING:
    from scenarios.families.chain.model import ChainModel
    from simulate.twins.twin import Twin

__all__ = ["ChainModel", "Scenario", "ScenarioError", "Twin", "catalogue", "load"]


def __getattr__(name: str) -> Any:
    """Import `ChainModel` and `Twin` on first use, so that a command which needs neither starts sooner."""
    if name not in __all__:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(import_module("scenarios.families.chain.model"), name)
