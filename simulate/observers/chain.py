"""Time averages over the path of a system whose state is a level and a phase."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simulate.stream import ANY, NON_NEGATIVE, Array, Stream


class Path(ABC):
    """A system that can be run on, event by event."""

    level: int
    phases: int

    @abstractmethod
    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        """Run on. Yield pairs (levels, times), where times[n, i] is the time spent at levels[n] in phase i."""


@dataclass(frozen=True)
class Average:
    """The time average of of_level(level) * of_phase(phase), or its ratio to the time average of per(level).

    Each function takes an array. One that is left out counts as 1. With `given_phase`, the denominator too is
    weighted by of_phase(phase), which makes a conditional mean.
    """

    of_level: Callable[[Array], Array] | None = None
    of_phase: Callable[[Array], Array] | None = None
    per: Callable[[Array], Array] | None = None
    limits: tuple[float, float] = NON_NEGATIVE
    given_phase: bool = False

    def totals(self, levels: Array, times: Array) -> tuple[float, float]:
        """The numerator and the denominator for a table of times, or of probabilities."""
        by_level = times @ np.ones(times.shape[1])
        weighted = by_level if self.of_phase is None else times @ self.of_phase(np.arange(times.shape[1]))
        base = weighted if self.given_phase else by_level
        return (
            float(weighted.sum() if self.of_level is None else self.of_level(levels) @ weighted),
            float(base.sum() if self.per is None else self.per(levels) @ base),
        )


_MEAN_LEVEL = Average(lambda level: level)


class TimeAverages(Stream):
    """Named averages over a path. `highest_level` and `seen_phases` record how far the run has explored."""

    def __init__(self, path: Path, averages: Mapping[str, Average], slowest_time: float = 0.0) -> None:
        self.statistics = {name: average.limits for name, average in averages.items()}
        self.slowest_time = slowest_time
        self.highest_level = 0
        self.seen_phases = np.zeros(path.phases, dtype=bool)
        self._path, self._averages = path, [_MEAN_LEVEL, *averages.values()]

    def advance(self, events: int) -> Array:
        totals = np.zeros((len(self._averages), 2))
        for levels, times in self._path.occupancy(events):
            totals += [average.totals(levels, times) for average in self._averages]
            self.highest_level = max(self.highest_level, int(levels.max()))
            self.seen_phases |= times.any(axis=0)
        return totals


class LevelDrift(Stream):
    """The net speed of the level, named `drift`, for a path that starts too high to meet a boundary."""

    def __init__(self, path: Path, slowest_time: float = 0.0) -> None:
        self.statistics = {"drift": ANY}
        self.slowest_time = slowest_time
        self._path = path

    def advance(self, events: int) -> Array:
        start = self._path.level
        elapsed = sum(float(times.sum()) for _, times in self._path.occupancy(events))
        return np.array([[self._path.level - start, elapsed]] * 2)
