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
        self._runs = self._credit = 0
        self.statistics = {name: PROBABILITY if x.condition else NON_NEGATIVE for name, x in statistics.items()}
        if long is not None:
            self.statistics = {**self.statistics, **long.statistics}
            self.quantiles, self.scales, self.slowest_time = long.quantiles, long.scales, long.slowest_time
        self._doubts = dict(long.doubts if long else {})

    def advance(self, events: int) -> Array:
        levels = np.empty((0, len(self._times)))
        self._credit += events
        if self._credit > 0:
            levels, spent = self._replicate(self._times, self._credit, _LONGEST * events)
            self._credit, self._runs = self._credit - spent, self._runs + len(levels)
        few = self._wanted if self._runs < _FEWEST else ()
        self.doubts = dict.fromkeys(few, f"only {self._runs} runs reached this time") | self._doubts
        own = [(x.total(levels[:, n]), len(levels)) for x, n in zip(self._wanted.values(), self._columns, strict=True)]
        rows = self.long.advance(events) if self.long else np.full((1, 2), float(events))
        return np.vstack([rows[:1], own, rows[1:]])

    def start_controls(self) -> Controls | None:
        return self.long.start_controls() if self.long else None

    def rare(self, names: Collection[str]) -> Stream | None:
        others = [name for name in names if name not in self._wanted]
        return self.long.rare(others) if self.long and others else None
