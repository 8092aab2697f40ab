"""The audit of a fluid: the twin is set down in each region and phase, and what it does is held against the Fluid."""

import math
from collections.abc import Iterator
from random import Random
from typing import Any

import numpy as np
import simpy

from analytic.core.arrays import EPS
from analytic.fluid import Fluid
from scenarios.core.audit import Comparison
from simulate.inputs.fluid import FluidTables
from simulate.twins.fluid import Regime, Tank, regimes_of

_INSTANT = 1e-100  # a time in which no level moves
_TOLERANCE = 1e-12  # a round margin for the rounding of a few sums

Entry = tuple[str, float, float]  # what it is, its size in the twin, and its size in the Fluid


class _LoadedDice(Random):
    """Dice that note what is asked of them. A wait is `scale` times its mean."""

    scale = math.inf
    shares: dict[int, float] | None = None
    step = 0.0, 0.0

    def expovariate(self, lambd: float = 1.0) -> float:
        return self.scale / lambd

    def choices(self, population: Any, weights: Any = None, **_: Any) -> list[Any]:
        self.shares = dict(zip(population, np.divide(weights, math.fsum(weights)).tolist(), strict=True))
        return [population[0]]

    def random(self) -> float:
        return 0.0  # so a diffusion strays no further than its ends

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> float:
        self.step = mu, sigma
        return 0.0


def audit_tank(fluid: Fluid, tables: FluidTables, first_phase: int) -> list[Comparison]:
    """Compare every number of `fluid` with the twin that `tables` describe, and report the worst."""
    regimes = [regimes_of(tables, i) for i in range(tables.rates.shape[1])]
    entries: list[Entry] = [("the initial phase", first_phase, fluid.initial_phase)]
    for k, i in np.ndindex(len(fluid.regions), fluid.phases):
        what, found, expected = max(_entries(fluid, regimes, k, i), key=_gap)
        entries.append((f"in phase {i} of region {k}, {what}", found, expected))
    worst = max(entries, key=_gap)
    note = "{} is {:.12g} in the twin and {:.12g} in the matrices".format(*worst) * (_gap(worst) > _TOLERANCE)
    label, proves = "the twin's rates, variances and edges", "an audit of the twin in every region and phase"
    return [Comparison("rates", label, 1 + _gap(worst), 1.0, _TOLERANCE, "matrices", note, proves)]


def _gap(entry: Entry) -> float:
    _, found, expected = entry
    return 0.0 if found == expected else min(1.0, abs(float(found - expected)) / float(max(abs(found), abs(expected))))


def _entries(fluid: Fluid, regimes: list[list[Regime]], k: int, i: int) -> Iterator[Entry]:
    region, (low, high) = fluid.regions[k], fluid.edges[k : k + 2]
    room = (high - low) / 2 if high < math.inf else max(low, 1.0)
    start, rate, dice = low + room, float(region.rates[i]), _LoadedDice(0)

    tank = Tank(simpy.Environment(), dice, regimes, room, i, start)  # its source never wakes
    yield "the lower edge", tank.regime.low, low
    yield "the upper edge", tank.regime.high, high
    for side, at_barrier in enumerate((k == 0, high == fluid.buffer < math.inf)):
        if at_barrier and region.variances[i]:
            yield "the chance that the barrier absorbs", tank.regime.walls[side] == "absorb", fluid.absorbs[side]
    tank.env.run(time := min(tank.sleep / 2, room / abs(rate) / 2 if rate else 1.0))
    tank.catch_up()
    slope = (dice.step[0] + (tank.level - start)) / time
    rounding = 4 * EPS * start / time * (tank.level != start)
    yield "the rate", rate if abs(slope - rate) <= rounding else slope, rate
    yield "the variance", dice.step[1] ** 2 / time, region.variances[i]

    dice.scale, switching = _INSTANT, np.zeros(fluid.phases)
    env = Tank(simpy.Environment(), dice, regimes, room, i, start).env
    while dice.shares is None and env.peek() < math.sqrt(_INSTANT):
        env.step()
    for j, share in (dice.shares or {}).items():
        switching[j] = share * _INSTANT / env.now * (j != i)
    for j in np.flatnonzero(switching + region.switching[i]).tolist():
        yield f"the rate of a switch to phase {j}", switching[j], region.switching[i, j]
