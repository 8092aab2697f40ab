"""A tank whose inflow is switched by a Markov chain. It shares no step with the compiled engine.

The level is a plain number, because a SimPy Container changes only in lumps.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from random import Random

import numpy as np
import simpy

from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import Observations
from simulate.story import Story


@dataclass(frozen=True)
class Regime:
    """What holds in one phase, between the levels `low` and `high`.

    Attributes:
        walls: What each of those two levels does to a diffusion: "reflect", "absorb", or "" to let it through.
        pace: The rate at which the source thinks of leaving this phase. It is the same in every region.
        targets: The phases that it may then choose, by `weights`. The last is this one.
    """

    low: float
    high: float
    rate: float
    variance: float
    walls: tuple[str, str]
    pace: float
    targets: list[int]
    weights: list[float]


def regimes_of(tables: FluidTables, phase: int) -> list[Regime]:
    """The regimes of one phase, from the lowest region up."""
    edges, rates, variances = (x.tolist() for x in (tables.edges, tables.rates[:, phase], tables.variances[:, phase]))
    rows, regimes = tables.switching[:, phase], []
    leaving = rows.sum(axis=1).tolist()
    for k, row in enumerate(rows):
        floor, ceiling = ("absorb" if absorbs else "reflect" for absorbs in tables.absorbs)
        if k > 0:
            floor = "" if variances[k - 1] else "absorb" if rates[k - 1] < 0 else "reflect"
        if k + 1 < len(rows):
            ceiling = "" if variances[k + 1] else "absorb" if rates[k + 1] >= 0 else "reflect"
        choice = [*np.flatnonzero(row).tolist(), phase], [*row[row != 0].tolist(), max(leaving) - leaving[k]]
        regimes.append(Regime(edges[k], edges[k + 1], rates[k], variances[k], (floor, ceiling), max(leaving), *choice))
    return regimes


class Tank:
    """Two processes: the flow sleeps until the level meets an edge, and the source interrupts it at each switch.

    `regimes` is indexed by phase and region. `shortest` is the stride of a diffusion near a border. `legs` logs each
    move of the level as (start, end, phase).
    """

    def __init__(
        self,
        env: simpy.Environment,
        dice: Random,
        regimes: list[list[Regime]],
        shortest: float,
        phase: int,
        level: float = 0.0,
    ) -> None:
        self.env, self.dice, self.regimes, self.shortest = env, dice, regimes, shortest
        self.phase, self.level, self.since, self.due = phase, level, env.now, math.inf
        self.legs: list[tuple[float, float, int]] = []
        self.plan()
        env.process(self.source())
        self.flowing = env.process(self.flow())

    def source(self) -> Story:
        """Switch the phase, by the rates of the region in which the level then lies."""
        while pace := self.regime.pace:
            self.due = self.env.now + (stay := self.dice.expovariate(pace))
            yield self.env.timeout(stay)
            self.catch_up()
            here = self.regimes[self.phase][self.region()]
            (self.phase,) = self.dice.choices(here.targets, here.weights)
            self.plan()
            self.flowing.interrupt()
        self.due = math.inf

    def flow(self) -> Story:
        """Sleep for as long as the present regime is sure to hold. An alarm after the next switch is not set."""
        while True:
            try:
                yield self.env.timeout(self.sleep) if self.env.now + self.sleep < self.due else self.env.event()
            except simpy.Interrupt:
                continue
            self.catch_up(arrived=True)
            self.plan()

    def region(self) -> int:
        """The region of the level. A border belongs to the region above it."""
        return bisect_right(self.regimes[self.phase], self.level, key=lambda regime: regime.low) - 1

    def plan(self) -> None:
        """Choose the regime that moves the level from here, and the time to sleep."""
        own, k, level = self.regimes[self.phase], self.region(), self.level
        if k and level == own[k].low and _sinks(own[k - 1], own[k]):
            k -= 1
        self.regime = own[k]
        rate, variance, down, up = own[k].rate, own[k].variance, level - own[k].low, own[k].high - level
        if not variance:
            way = up if rate > 0 else down
            self.sleep = way / abs(rate) if rate and way else math.inf
            return
        # A step keeps six standard deviations from the far edge, and shrinks near a border.
        self.side = int(up < down)
        border = min(down if k else math.inf, up if k + 1 < len(own) else math.inf)
        stride = min(max(down, up) / 6, max(self.shortest, border / 4))
        held = not min(down, up) and own[k].walls[self.side] == "absorb"
        self.sleep = math.inf if held else min(stride * stride / variance, stride / abs(rate) if rate else math.inf)

    def catch_up(self, arrived: bool = False) -> None:
        """Bring the level up to the present. `arrived` says that the flow has slept to the end."""
        start, regime, time = self.level, self.regime, self.env.now - self.since
        if regime.variance:
            self.level = min(max(self.diffused(time), 0.0), self.regimes[self.phase][-1].high)
        elif arrived:
            self.level = regime.high if regime.rate > 0 else regime.low
        else:
            self.level = min(max(start + regime.rate * time, regime.low), regime.high)
        self.since = self.env.now
        self.legs.append((start, self.level, self.phase))

    def diffused(self, time: float) -> float:
        """The level after a Brownian move. The least distance from the nearer edge is drawn given both ends."""
        regime = self.regime
        free = self.level + self.dice.gauss(regime.rate * time, math.sqrt(regime.variance * time))
        if not (wall := regime.walls[self.side]):
            return free
        edge, inwards = (regime.high, -1) if self.side else (regime.low, 1)
        a, b = inwards * (self.level - edge), inwards * (free - edge)
        least = (a + b - math.sqrt((a - b) ** 2 - 2 * regime.variance * time * math.log(1 - self.dice.random()))) / 2
        return free if least > 0 else edge if wall == "absorb" else free - inwards * least


def _sinks(below: Regime, above: Regime) -> bool:
    """Whether a level on the border between two regimes moves by the lower one."""
    if below.variance:
        return not above.variance and above.rate < 0
    return below.rate < 0 and (above.variance > 0 or above.rate <= 0)


class FluidTwin:
    """The SimPy twin: a tank, and a gauge that reads it at Poisson times. An event is one move of the level."""

    def __init__(self, rng: np.random.Generator, tables: FluidTables, phase: int, coarseness: float = 1.0) -> None:
        regimes = [regimes_of(tables, i) for i in range(tables.rates.shape[1])]
        self._story = Random(int(rng.integers(2**63))), regimes, float(tables.shortest * coarseness), phase
        self.tank, self._readings = Tank(simpy.Environment(), *self._story), list[tuple[float, int]]()
        self.tank.env.process(self._gauge(self.tank, tables.clock))

    def _gauge(self, tank: Tank, rate: float) -> Story:
        while True:
            yield tank.env.timeout(tank.dice.expovariate(rate))
            self._read(tank)

    def _read(self, tank: Tank) -> None:
        tank.catch_up()
        self._readings.append((tank.level, tank.phase))

    def run(self, events: int) -> Observations:
        tank, before = self.tank, self.tank.env.now
        self._readings, tank.legs = [], []
        while len(tank.legs) < events or not self._readings:
            tank.env.step()
        levels, phases = np.array(self._readings).T
        starts, ends, during = np.array(tank.legs).T
        return Observations(levels, phases.astype(int), tank.env.now - before, (starts, ends, during.astype(int)))

    def replications(self, events: int, t: float) -> Observations:
        self._readings = []
        while events > 0:
            tank = Tank(simpy.Environment(), *self._story)
            tank.env.run(tank.env.timeout(t))
            self._read(tank)
            events -= 1 + len(tank.legs)
        levels, phases = np.array(self._readings).T
        return Observations(levels, phases.astype(int))
