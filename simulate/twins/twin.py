"""What the twins of chains share: two kinds of randomness, and a record of the time spent in each state."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
import simpy

from simulate.errors import CannotSimulateError
from simulate.observers.chain import Path
from simulate.observers.replications import require_short
from simulate.story import Story, drawn
from simulate.stream import Array
from simulate.twins.steering import Steering

_MOST_STEPS = 10  # of SimPy for one event, so that a story which draws no more times still comes to an end
_SET_UP = 20  # events that a new twin is charged; a round number


class Twin(Path):
    """A SimPy model in `env` that reports each change of its level or phase through `move`.

    It takes every time from `exponential`, and every random decision from `chance` at the moment when that decision
    takes effect. It can then be audited, since a `Steering` can take the place of `rng`. An event is one time drawn.
    """

    def __init__(self, rng: np.random.Generator, phases: int, phase: int = 0) -> None:
        self.level, self.phase, self.phases = 0, phase, phases
        self._events, self._since = 0, 0.0
        self._times: defaultdict[tuple[int, int], float] = defaultdict(float)
        self._steering = rng if isinstance(rng, Steering) else None
        self._uniform, self._unit_exponential = drawn(rng.random), drawn(rng.standard_exponential)
        self.env = self._steering.env if self._steering else simpy.Environment()

    def exponential(self, rate: float) -> float:
        """An exponential time, to be given to `env.timeout`, at once or in parts. At rate 0 it never ends."""
        self._events += 1
        if not rate:
            return math.inf
        return self._steering.env.time_at(rate) if self._steering else self._unit_exponential() / rate

    def chance(self, probability: float) -> bool:
        """Toss a coin that comes up true with this probability."""
        if not 0 < probability < 1:
            return probability > 0
        return self._steering.toss(probability) if self._steering else self._uniform() < probability

    def move(self, jump: int, phase: int) -> None:
        """Change the level by `jump` and the phase to `phase`, now."""
        now = self.env.now
        if now != self._since:
            self._times[self.level, self.phase] += now - self._since
        self.level, self.phase, self._since = self.level + jump, phase, now

    def poisson(self, rate: float, happen: Callable[[], None]) -> None:
        """Call `happen` at the events of a Poisson process, from now on."""

        def source() -> Story:
            while True:
                yield self.env.timeout(self.exponential(rate))
                happen()

        if rate:
            self.env.process(source())

    def begin(self, level: int, phase: int) -> None:
        """Put a story that has not yet run into this state, with the processes that belong to it."""
        raise CannotSimulateError("this model's twin cannot start from a given state")

    def levels_at(self, times: Array, most: int) -> tuple[list[int], int]:
        """Run on, for `most` events at most. Return the level at each of these rising times, and the events so far."""
        levels = []
        for time in times.tolist():
            while self.env.peek() <= time:
                self.env.step()
                require_short(self._events, most)
            levels.append(self.level)
        return levels, self._events

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        step, last = self.env.step, self._events + events
        for _ in range(_MOST_STEPS * events):
            if self._events >= last:
                break
            step()
        self._times[self.level, self.phase] += self.env.now - self._since
        self._since = self.env.now
        states = np.array(list(self._times))
        levels, rows = np.unique(states[:, 0], return_inverse=True)
        times = np.zeros((len(levels), self.phases))
        times[rows, states[:, 1]] = list(self._times.values())
        self._times.clear()
        yield levels.astype(float), times


def twin_runs(begun: Callable[[], Twin], times: Array, events: int, most: int) -> tuple[Array, int]:
    """Independent runs, each of a new twin, until the events are spent. Return their levels and their cost."""
    runs, spent = [], 0
    while spent < events:
        levels, own = begun().levels_at(times, most)
        runs.append(levels)
        spent += own + _SET_UP
    return np.array(runs), spent
