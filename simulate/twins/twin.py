"""What the twins share: a clock, random numbers, and a record of the time spent in each state."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import simpy

from simulate.observers.chain import Path
from simulate.story import Story, drawn
from simulate.stream import Array


class Twin(Path):
    """A SimPy model that reports each change of its level or phase through `move`. An event is one SimPy step."""

    def __init__(self, rng: np.random.Generator, phases: int, phase: int = 0) -> None:
        self.env = simpy.Environment()
        self.level, self.phase, self.phases = 0, phase, phases
        self.uniform, self._unit_exponential = drawn(rng.random), drawn(rng.standard_exponential)
        self.moves: defaultdict[int, int] = defaultdict(int)  # how often the level has made each jump
        self._since = 0.0
        self._times: defaultdict[tuple[int, int], float] = defaultdict(float)

    def exponential(self, rate: float) -> float:
        """An exponential time. At rate 0 it never ends."""
        return self._unit_exponential() / rate if rate else math.inf

    def move(self, jump: int, phase: int) -> None:
        """Change the level by `jump` and the phase to `phase`, now."""
        now = self.env.now
        self._times[self.level, self.phase] += now - self._since
        self.moves[jump] += 1
        self.level, self.phase, self._since = self.level + jump, phase, now

    def poisson(self, rate: float, happen: Callable[[], None]) -> None:
        """Call `happen` at the events of a Poisson process, from now on."""

        def story() -> Story:
            env, unit = self.env, self._unit_exponential
            while True:
                yield simpy.Timeout(env, unit() / rate)
                happen()

        if rate:
            self.env.process(story())

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        step = self.env.step
        for _ in range(events):
            step()
        self.move(0, self.phase)
        states = np.array(list(self._times))
        levels, rows = np.unique(states[:, 0], return_inverse=True)
        times = np.zeros((len(levels), self.phases))
        times[rows, states[:, 1]] = list(self._times.values())
        self._times.clear()
        yield levels.astype(float), times
