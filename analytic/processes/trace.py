"""A measured sequence of times between jobs, repeated for ever."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS, Array, as_vector
from analytic.core.ensemble import estimated
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value
from analytic.processes.base import Measure, Process


class Trace(Process):
    """The process that replays measured times in a circle, from a random instant.

    Its measures are exact averages over the circle, not estimates for the source of the data.

    Args:
        gaps: The times between jobs. A zero joins two jobs in a batch.

    Raises:
        InvalidModelError: If a time is negative, or all are zero.
    """

    method = "trace_statistics"

    def __init__(self, gaps: ArrayLike) -> None:
        self.gaps = as_vector(gaps, "gaps")
        if not self.gaps.any():
            raise InvalidModelError("gaps", "are all zero")

    def __repr__(self) -> str:
        return f"Trace(gaps={len(self.gaps)}, mean={self.gaps.mean():.6g})"

    def _value(self, measure: Measure, *arguments: float) -> Value:
        gaps = self.gaps[self.gaps > 0]
        accuracy, scale = 32 * EPS, 1.0
        if measure == "rate":
            value, scale = 1 / self.gaps.mean(), 0.0
        elif measure == "moment":
            value, scale = np.mean(gaps ** arguments[0]), 0.0
        elif measure == "scv":
            value = gaps.var() / gaps.mean() ** 2
        elif measure == "lag_correlation":
            if np.ptp(gaps) == 0:
                raise DeclinedError("gaps that never vary have no correlation")
            value = np.mean((gaps - gaps.mean()) * (np.roll(gaps, int(arguments[0])) - gaps.mean())) / gaps.var()
        else:
            counts, chances = self._counts(arguments[-1])
            accuracy *= len(self.gaps) + arguments[-1] / self.gaps.sum()
            deviations = counts - chances @ counts
            value = chances[counts == arguments[0]].sum() if measure == "p_count" else chances @ deviations**2
        return estimated(self.method, [value], accuracy, scale)

    def _counts(self, t: float) -> tuple[Array, Array]:
        """The counts that a window of length t sees as it slides round the circle, and the chance of each.

        The count changes only where an end of the window passes a job, so each stretch between gives one entry.
        """
        times = np.cumsum(self.gaps)
        rounds, rest = divmod(t, times[-1])
        edges = np.unique(np.r_[0.0, times, (times - rest) % times[-1]])
        middles, twice = edges[:-1] + np.diff(edges) / 2, np.r_[times, times + times[-1]]
        counts = np.searchsorted(twice, middles + rest) - np.searchsorted(twice, middles)
        return counts + rounds * len(times), np.diff(edges) / times[-1]

    def _dispersion(self) -> float:
        raise DeclinedError("a trace is too short to have a limiting index of dispersion; give a time")
