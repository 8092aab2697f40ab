"""The registry of checks. Each module here holds one kind."""

from harness.checks import eigenvalues, heavy_traffic, methods, modelling, rates, simulation
from scenarios.core.engine import ENGINES

CHECKS = {
    "methods": methods.CHECK,
    **{engine: simulation.check_by(engine) for engine in ENGINES},
    "rates": rates.CHECK,
    "eigenvalues": eigenvalues.CHECK,
    "heavy traffic": heavy_traffic.CHECK,
    "modelling": modelling.CHECK,
}
