"""The groups of checks. Each is a unit of work for one scenario, independent of the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from harness.checks import eigenvalues, heavy_traffic, methods, modelling, rates, simulation
from harness.findings import Findings, Settings
from scenarios import Scenario


@dataclass(frozen=True)
class Group:
    """`intervals` bounds the number of confidence intervals on which `run` will base a verdict.

    A group is given the scenario's stand-in, if it has one, unless it asks for the `original`. Those of higher `cost`
    start first.
    """

    run: Callable[[Scenario, Settings], Findings]
    intervals: Callable[[Scenario], int]
    original: bool = False
    cost: int = 0


GROUPS = {
    "methods": Group(methods.check_methods, lambda scenario: 0),
    "simpy": Group(partial(simulation.check_simulation, engine="simpy"), simulation.intervals, cost=1),
    "compiled": Group(partial(simulation.check_simulation, engine="compiled"), simulation.intervals),
    "rates": Group(rates.check_rates, rates.intervals),
    "eigenvalues": Group(eigenvalues.check_eigenvalues, eigenvalues.intervals),
    "heavy traffic": Group(heavy_traffic.check_heavy_traffic, heavy_traffic.intervals, cost=2),
    "modelling": Group(modelling.check_modelling, modelling.intervals, original=True),
}
