"""Averages over the path of a fluid level, in the long run or at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simulate.stream import Array, Stream

_MOST_AT_ONCE = 1 << 16  # events; a limit on memory


Observations = tuple[Array, Array, float]  # levels, phases, and the time that passed


class FluidPath(Protocol):
    """A fluid queue that can be run on."""

    def run(self, events: int) -> Observations:
        """Go on along the one long path."""

    def replications(self, events: int, t: float) -> Observations:
        """Start afresh again and again, and observe each path at the time t."""


@dataclass(frozen=True)
class FluidStatistic:
    """The mean of a function of levels and phases: in the long run, or at the time `t`. `per` makes it a ratio."""

    values: Callable[[Array, Array], Array]
    limits: tuple[float, float]
    t: float | None = None
    per: Callable[[Array, Array], Array] | None = None


class FluidAverages(Stream):
    """Named statistics of a fluid queue.

    `paths` is one exact path, or a fine and a coarse one whose steps differ by a factor of two. The estimate is then
    2 fine - coarse, which cancels a bias in proportion to the step.
    """

    def __init__(self, paths: Sequence[FluidPath], statistics: Mapping[str, FluidStatistic]) -> None:
        self.statistics = {name: entry.limits for name, entry in statistics.items()}
        self._paths, self._wanted = paths, list(statistics.values())
        self._times = list(dict.fromkeys(entry.t for entry in self._wanted))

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
        rows = [(seen[None][0].mean() * seen[None][2], seen[None][2]) if None in seen else (events, events)]
        for entry in self._wanted:
            levels, phases, _ = seen[entry.t]
            denominator = entry.per(levels, phases).sum() if entry.per else len(levels)
            rows.append((entry.values(levels, phases).sum(), denominator))
        return np.array(rows, dtype=float)
