"""A tank whose rates, and whose rates of switching, change in proportion to its level."""

import math
from random import Random

import numpy as np
import simpy

from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import Observations
from simulate.story import Story


class VaryingTwin:
    """`ends` has what holds at level 0 and at the buffer as two regions. The phase may switch at the clock's ticks."""

    def __init__(self, rng: np.random.Generator, ends: FluidTables) -> None:
        self._env, self._seen = simpy.Environment(), list[tuple[float, int]]()
        self._env.process(self._tank(Random(int(rng.integers(2**63))), ends))

    def _tank(self, dice: Random, ends: FluidTables) -> Story:
        buffer, rates, switching = float(ends.edges[-1]), ends.rates.T.tolist(), ends.switching.tolist()
        level, phase = 0.0, 0
        while True:
            yield self._env.timeout(wait := dice.expovariate(ends.clock))
            low, high = rates[phase]
            slope = (high - low) / buffer  # the speed is low + slope * level, so it grows as exp(slope * time)
            moved = (low + slope * level) * (math.expm1(min(slope * wait, 500)) / slope if slope else wait)
            level = min(max(level + moved, 0.0), buffer)
            self._seen.append((level, phase))
            chances = [a + (b - a) * level / buffer for a, b in zip(*(end[phase] for end in switching), strict=True)]
            chances[phase] = max(0.0, ends.clock - sum(chances))
            (phase,) = dice.choices(range(len(chances)), chances)

    def run(self, events: int) -> Observations:
        start = self._env.now
        self._seen.clear()
        while len(self._seen) < events:
            self._env.step()
        levels, phases = np.array(self._seen).T
        return Observations(levels, phases.astype(int), self._env.now - start)
