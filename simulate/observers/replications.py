"""The level at given times, averaged over many runs from the same start."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from simulate.controls import Controls
from simulate.errors import CannotSimulateError
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array, Stream

# Takes rising times, a number of events to spend, and the most events that one run may take. It makes at least one
# run, and returns the levels, with a row for each run and a column for each time, and the events that it spent.
Replicate = Callable[[Array, int, int], tuple[Array, int]]

_LONGEST = 320  # slices that one run may take: all that `estimate` makes before its first look
_EARLY = 8  # a time so many times earlier than the next gets shorter runs of its own; a round number
_FEWEST = 200  # runs for a sound interval: a round margin, of five for each batch


@dataclass(frozen=True)
class AtTime:
    """The chance that the level at time t meets a condition; without one, the mean level at that time."""

    t: float
    condition: Callable[[Array], Array] | None = None

    def total(self, levels: Array) -> float:
        return float((levels if self.condition is None else self.condition(levels)).sum(dtype=float))


def require_short(events: float, most: int) -> None:
    """Raise CannotSimulateError if one run takes more than the `most` events."""
    if events > most:
        raise CannotSimulateError(f"a single run up to this time takes more than {most:,} events")


class Replications(Stream):
    """Statistics at a time, beside those of a `long` run if there is one. A run that has begun is always finished."""

    def __init__(self, replicate: Replicate, statistics: Mapping[str, AtTime], long: Stream | None = None) -> None:
        self._replicate, self._wanted, self.long = replicate, statistics, long
        self._times, self._columns = np.unique([float(x.t) for x in statistics.values()], return_inverse=True)
        self._runs, self._credit = np.zeros(len(statistics)), {len(self._times): 0.0}  # by how many times a run sees
        for count in range(len(self._times) - 1, 0, -1):
            if 0 < _EARLY * self._times[count - 1] < self._times[min(self._credit) - 1]:
                self._credit[count] = 0.0
        self.statistics = {name: PROBABILITY if x.condition else NON_NEGATIVE for name, x in statistics.items()}
        if long is not None:
            self.statistics = {**self.statistics, **long.statistics}
            self.quantiles, self.scales, self.slowest_time = long.quantiles, long.scales, long.slowest_time
        self._doubts = dict(long.doubts if long else {})

    def advance(self, events: int) -> Array:
        own = np.zeros((len(self._wanted), 2))
        for count in self._credit:
            self._credit[count] += events / len(self._credit)
            while self._credit[count] >= 1:
                levels, spent = self._replicate(self._times[:count], int(self._credit[count]), _LONGEST * events)
                self._credit[count] -= spent
                for row, wanted, column in zip(own, self._wanted.values(), self._columns, strict=True):
                    row += (wanted.total(levels[:, column]), len(levels)) if column < count else 0
        self._runs += own[:, 1]
        few = {name: n for name, n in zip(self._wanted, self._runs, strict=True) if n < _FEWEST}
        self.doubts = {name: f"only {n:.0f} runs reached this time" for name, n in few.items()} | self._doubts
        rows = self.long.advance(events) if self.long else np.full((1, 2), float(events))
        return np.vstack([rows[:1], own, rows[1:]])

    def start_controls(self) -> Controls | None:
        return self.long.start_controls() if self.long else None

    def rare(self, names: Collection[str]) -> Stream | None:
        others = [name for name in names if name not in self._wanted]
        return self.long.rare(others) if self.long and others else None
