"""Scenario files, the models that they can name, and the built-in catalogue."""

from scenarios.errors import ScenarioError
from scenarios.families.chain.model import ChainModel
from scenarios.format.loading import catalogue, load
from scenarios.format.scenario import Scenario
from simulate.twins.twin import Twin

__all__ = ["ChainModel", "Scenario", "ScenarioError", "Twin", "catalogue", "load"]
