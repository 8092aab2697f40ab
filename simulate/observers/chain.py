"""Time averages over the path of a system whose state is a level and a phase."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from simulate.stream import ANY, NON_NEGATIVE, UNBOUNDED, Array, Stream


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
    weighted by of_phase(phase), which makes a conditional mean. `of_state` gives a further factor of the numerator,
    as a table by level and phase.
    """

    of_level: Callable[[Array], Array] | None = None
    of_phase: Callable[[Array], Array] | None = None
    per: Callable[[Array], Array] | None = None
    limits: tuple[float, float] = NON_NEGATIVE
    given_phase: bool = False
    order: int = 1  # the power of the level with which it grows
    of_state: Callable[[Array], Array] | None = None

    def totals(self, levels: Array, times: Array) -> tuple[float, float]:
        """The numerator and the denominator for a table of times, or of probabilities."""
        by_level = times @ np.ones(times.shape[1])
        weighted = by_level if self.of_phase is None else times @ self.of_phase(np.arange(times.shape[1]))
        if self.of_state is not None:
            used = by_level > 0
            levels, by_level = levels[used], by_level[used]
            weighted = (times[used] * self.of_state(levels)).sum(axis=1) if used.any() else by_level
        base = weighted if self.given_phase else by_level
        return (
            float(weighted.sum() if self.of_level is None else self.of_level(levels) @ weighted),
            float(base.sum() if self.per is None else self.per(levels) @ base),
        )


@dataclass(frozen=True)
class LevelQuantile:
    """The least level that is not exceeded for the share q of the time."""

    q: float


Statistic = Average | LevelQuantile


def value_under(statistic: Statistic, law: Array) -> float:
    """The value of a statistic if law[j, i] is the weight of level j and phase i. It is NaN if nothing has weight."""
    if isinstance(statistic, LevelQuantile):
        from_here = law.sum(axis=1)[::-1].cumsum()[::-1]
        return float((from_here[1:] > (1 - statistic.q) * from_here[0]).sum()) if from_here[0] else math.nan
    numerator, denominator = statistic.totals(np.arange(float(len(law))), law)
    return numerator / denominator if denominator else math.nan


# Where the tails for a quantile are counted: at every level up to 1000, and then in steps of 1% to about 1e7.
_GRID = np.r_[np.arange(1000), (1000 * 1.01 ** np.arange(930)).astype(int)]
_MEAN_LEVEL = Average(lambda level: level)


class TimeAverages(Stream):
    """Named statistics of a path, whose level cannot exceed `top`.

    `highest_level` and `seen_phases` record how far the run has explored.
    """

    def __init__(
        self, path: Path, averages: Mapping[str, Statistic], slowest_time: float = 0.0, top: int | None = None
    ) -> None:
        ratios = {name: x for name, x in averages.items() if isinstance(x, Average)}
        top = UNBOUNDED if top is None else top
        self._grid = np.r_[_GRID[top > _GRID], top]
        self.statistics = {name: average.limits for name, average in ratios.items()}
        self.quantiles = {name: (x.q, self._grid) for name, x in averages.items() if isinstance(x, LevelQuantile)}
        self.scales = dict.fromkeys(self.quantiles, 1.0)
        self.slowest_time = slowest_time
        self.highest_level = 0
        self.seen_phases = np.zeros(path.phases, dtype=bool)
        self._path, self._averages = path, [_MEAN_LEVEL, *ratios.values()]

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        """What the path yields, for a subclass to look at."""
        return self._path.occupancy(events)

    def advance(self, events: int) -> Array:
        totals, cells = np.zeros((len(self._averages), 2)), np.zeros(len(self._grid))
        for levels, times in self.occupancy(events):
            totals += [average.totals(levels, times) for average in self._averages]
            if self.quantiles:  # cell k has the time spent above grid[k - 1], but not above grid[k]
                cells += np.bincount(np.searchsorted(self._grid[:-1], levels), times.sum(axis=1), len(cells))
            self.highest_level = max(self.highest_level, int(levels.max()))
            self.seen_phases |= times.any(axis=0)
        from_here = cells[::-1].cumsum()[::-1]
        tails = np.column_stack([np.r_[from_here[1:], 0], np.full(len(cells), from_here[0])])
        return np.vstack([totals, *[tails] * len(self.quantiles)])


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
