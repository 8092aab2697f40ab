"""Scenario files, the models that they can name, and the built-in catalogue."""

from scenarios.errors import ScenarioError
from scenarios.format.loading import catalogue, load
from scenarios.format.scenario import Scenario

__all__ = ["Scenario", "ScenarioError", "catalogue", "load"]
