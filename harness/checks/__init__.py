"""The registry of checks. Each module here holds one kind."""

from harness.checks import (
    approximation,
    audits,
    eigenvalues,
    heavy_traffic,
    methods,
    modelling,
    qbd_routes,
    second_reader,
    simulation,
)
from scenarios.core.engine import ENGINES

CHECKS = {
    "methods": methods.CHECK,
    "approximations": approximation.CHECK,
    "routes of solve_qbd": qbd_routes.CHECK,
    "second reader": second_reader.CHECK,
    "steps": audits.STEPS,
    "inputs": audits.INPUTS,
    **{engine: simulation.check_by(engine) for engine in ENGINES},
    "eigenvalues": eigenvalues.CHECK,
    "heavy traffic": heavy_traffic.CHECK,
    "modelling": modelling.CHECK,
}
