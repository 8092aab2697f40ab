"""A tank whose inflow is switched by a Markov chain."""

import math
from bisect import bisect_right
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy

from simulate.engines.fluid import flow
from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import Observations
from simulate.story import Story, drawn


class FluidTwin:
    """The SimPy twin: a tank that is brought up to date whenever the clock asks the source whether it switches."""

    def __init__(self, rng: np.random.Generator, tables: FluidTables, phase: int, coarseness: float = 1.0) -> None:
        self._first, self._shortest = phase, tables.shortest * coarseness
        self._rng: Any = SimpleNamespace(
            standard_normal=drawn(rng.standard_normal), standard_exponential=drawn(rng.standard_exponential)
        )
        self._geometry = tuple(np.asarray(part).tolist() for part in tables.geometry)
        self._cumulative, self._clock = tables.cumulative.tolist(), tables.clock
        self._uniform, self._unit = drawn(rng.random), drawn(rng.standard_exponential)
        self._env, self._seen, self._steps = simpy.Environment(), list[tuple[float, int]](), 0
        self._env.process(self._tank(self._env, math.inf))

    def _tank(self, env: simpy.Environment, horizon: float) -> Story:
        level, phase, fill = 0.0, self._first, getattr(flow, "py_func", flow)
        while True:
            time = min(self._unit() / self._clock, left := horizon - env.now)
            yield env.timeout(time)
            level, steps = fill(self._rng, self._geometry, self._shortest, level, phase, time)
            self._steps += 1 + steps // 4
            if time == left or horizon == math.inf:
                self._seen.append((level, phase))
            if time == left:
                return
            row = self._cumulative[bisect_right(self._geometry[0], level, hi=len(self._cumulative)) - 1][phase]
            following = bisect_right(row, self._uniform())
            phase = following if following < len(row) else phase

    def _collect(self, events: int, step: Callable[[], None]) -> Observations:
        before, self._seen, self._steps = self._env.now, [], 0
        while self._steps < events:
            step()
        levels, phases = np.array(self._seen).T
        return levels, phases, self._env.now - before

    def run(self, events: int) -> Observations:
        return self._collect(events, self._env.step)

    def replications(self, events: int, t: float) -> Observations:
        def once() -> None:
            env = simpy.Environment()
            env.process(self._tank(env, t))
            env.run()

        return self._collect(events, once)
