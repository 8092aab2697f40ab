"""Averages over the path of a fluid level, in the long run or at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simulate.inputs.fluid import FluidTables
from simulate.stream import Array, Stream

_MOST_AT_ONCE = 1 << 16  # events; a limit on memory
_MOST_SPREAD = 1e4  # of the speeds, for counting crossings; a round bound
_STEP = 1.01  # between the levels at which the tails for a quantile are counted

OfState = Callable[[Array, Array], Array]  # takes levels and phases
OfLeg = Callable[[Array, Array, Array], Array]  # takes the levels before and after, and the phases


@dataclass(frozen=True)
class Observations:
    """Readings of the level and the phase. On the long path they are taken at the ticks of the Poisson clock.

    `legs` then cuts the `time` that passed into stretches of one phase: the levels before and after, and the phases.
    The compiled engine also gives their lengths in time, as `waits`.
    """

    levels: Array
    phases: Array
    time: float = 0.0
    legs: tuple[Array, ...] = ()
    waits: Array | None = None


class FluidPath(Protocol):
    """A fluid queue that can be run on."""

    def run(self, events: int) -> Observations:
        """Go on along the one long path."""

    def replications(self, events: int, t: float) -> Observations:
        """Start afresh again and again, and observe each path at the time t."""


@dataclass(frozen=True)
class FluidStatistic:
    """The mean of a function of levels and phases: in the long run, or at the time `t`. `per` makes it a ratio.

    In the long run, the sum of `by_leg` over the legs is added to the numerator. That of `per_leg` is the denominator.
    A moment gives its `power`. What may be rare gives the level `beyond` which it happens.
    """

    values: OfState
    limits: tuple[float, float]
    t: float | None = None
    per: OfState | None = None
    by_leg: OfLeg | None = None
    per_leg: OfLeg | None = None
    power: int = 1
    beyond: float = math.inf

    def totals(self, seen: Observations) -> tuple[float, float]:
        """The numerator and the denominator."""
        total = self.values(seen.levels, seen.phases).sum() + (self.by_leg(*seen.legs).sum() if self.by_leg else 0)
        if self.per_leg:
            return total, self.per_leg(*seen.legs).sum()
        return total, self.per(seen.levels, seen.phases).sum() if self.per else len(seen.levels)


@dataclass(frozen=True)
class FluidQuantile:
    """The q-quantile of the level in the long run."""

    q: float
    t: None = None


def _grid(tables: FluidTables) -> Array:
    """Levels from a thousandth of a stride to 1e5 strides above the last border, and both sides of every atom."""
    edges = tables.edges[np.isfinite(tables.edges)]
    low, high = (
        1e-3 * min(tables.stride, tables.edges[1]),
        min(tables.edges[-2] + 1e5 * tables.stride, tables.edges[-1]),
    )
    return np.unique(np.r_[np.exp(np.arange(np.log(low), np.log(high), np.log(_STEP))), edges, edges * (1 - 1e-9)])


class FluidAverages(Stream):
    """Named statistics of a fluid queue.

    `paths` is one exact path, or a fine and a coarse one whose steps differ by a factor of two. The estimate is then
    2 fine - coarse, which cancels a bias in proportion to the step.
    """

    def __init__(
        self, paths: Sequence[FluidPath], statistics: Mapping[str, FluidStatistic | FluidQuantile], tables: FluidTables
    ) -> None:
        ratios = {name: entry for name, entry in statistics.items() if isinstance(entry, FluidStatistic)}
        self._paths, self._wanted, self._grid = paths, list(ratios.values()), _grid(tables)
        self.statistics = {name: entry.limits for name, entry in ratios.items()}
        self.quantiles = {name: (x.q, self._grid) for name, x in statistics.items() if isinstance(x, FluidQuantile)}
        slow = "a very slow phase crosses the level too seldom to be seen"
        self.doubts = {name: slow for name, entry in ratios.items() if entry.by_leg and tables.spread > _MOST_SPREAD}
        self._times = list(dict.fromkeys(entry.t for entry in statistics.values()))

    def advance(self, events: int) -> Array:
        if events > _MOST_AT_ONCE:
            return self.advance(events // 2) + self.advance(events - events // 2)
        fine, *coarse = (self._totals(path, events // len(self._paths)) for path in self._paths)
        for other in coarse:  # twice the fine ratio less the coarse one, which is independent of it
            numerators = 2 * fine[1:, 0] * other[1:, 1] - other[1:, 0] * fine[1:, 1]
            fine[1:] = np.column_stack([numerators, fine[1:, 1] * other[1:, 1]])
        return fine

    def _totals(self, path: FluidPath, events: int) -> Array:
        share = max(1, events // max(1, len(self._times)))
        seen = {t: path.run(share) if t is None else path.replications(share, t) for t in self._times}
        long = seen.get(None)
        rows = [(long.levels.mean() * long.time, long.time) if long else (events, events)]
        totals = np.array(rows + [entry.totals(seen[entry.t]) for entry in self._wanted], dtype=float)
        if not (long and self.quantiles):
            return totals
        count = len(long.levels)
        above = count - np.searchsorted(np.sort(long.levels), self._grid, side="right")
        return np.vstack([totals, *[np.column_stack([above, np.full(len(above), count)])] * len(self.quantiles)])
