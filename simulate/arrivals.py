"""Statistics of a stream of arrivals: of its gaps, and of the jobs in a window."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.samples import covariance_total, power_sums
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array, Stream

_MOST_AHEAD = 5_000_000  # jobs
_MOST_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class ArrivalStatistic:
    """`kind` is a key of `_LIMITS`. `n` is an order, a lag or a count, and `t` is the length of a window."""

    kind: str
    n: int = 0
    t: float = 0.0


_LIMITS = {
    "rate": NON_NEGATIVE,
    "moment": NON_NEGATIVE,
    "scv": NON_NEGATIVE,
    "lag_correlation": (-1.0, 1.0),
    "count_mean": NON_NEGATIVE,
    "count_variance": NON_NEGATIVE,
    "p_count": PROBABILITY,
}


class _Stretch:
    """The next jobs of a run, with enough of those after them to finish every window and lag that starts here."""

    def __init__(self, gaps: Array, own: int, rng: np.random.Generator) -> None:
        self.jobs, self._times = own, gaps.cumsum()
        self.span, self._all = float(self._times[own - 1]), gaps[gaps > 0]
        self.gaps = self._all[: np.count_nonzero(gaps[:own])]
        self._origins = np.sort(rng.random(8 + own // 8)) * self.span
        self.counts = cache(self._counts)

    def _counts(self, t: float) -> Array:
        ends, starts = (np.searchsorted(self._times, self._origins + shift, side="right") for shift in (t, 0))
        return (ends - starts).astype(float)

    def window_sums(self, t: float) -> Array:
        return power_sums(self.counts(t)) * (self.span / len(self._origins))

    def lag_sums(self, lag: int) -> Array:
        return np.array([len(self.gaps), self.gaps.sum(), self.gaps @ self._all[lag : lag + len(self.gaps)]])


class ArrivalAverages(Stream):
    """Two independent runs of one source; see `simulate.samples` for why. An event is one job of either."""

    def __init__(
        self,
        runs: tuple[Iterator[Array], Iterator[Array]],
        rng: np.random.Generator,
        statistics: Mapping[str, ArrivalStatistic],
    ) -> None:
        self.statistics = {name: _LIMITS[entry.kind] for name, entry in statistics.items()}
        self.scales = {name: 0.1 for name, entry in statistics.items() if entry.kind == "lag_correlation"}
        self._runs, self._rng, self._wanted = runs, rng, list(statistics.values())
        self._ahead = [np.empty(0), np.empty(0)]
        self._window = max((entry.t for entry in self._wanted), default=0.0)
        self._lag = max((entry.n for entry in self._wanted if entry.kind == "lag_correlation"), default=0)

    def _next(self, run: int, jobs: int) -> _Stretch:
        gaps, needed = self._ahead[run], 64
        while True:
            chunks, length = [gaps], len(gaps)
            while length < jobs + needed:
                chunks.append(next(self._runs[run]))
                length += len(chunks[-1])
            gaps = np.concatenate(chunks) if len(chunks) > 1 else gaps
            after = gaps[jobs : jobs + needed]
            if after.sum() > self._window and np.count_nonzero(after) >= self._lag:
                self._ahead[run] = gaps[jobs:]
                return _Stretch(gaps[: jobs + needed], jobs, self._rng)
            if (needed := 2 * needed) > _MOST_AHEAD:
                raise CannotSimulateError(f"a window or a lag spans more than {_MOST_AHEAD} jobs")

    def advance(self, events: int) -> Array:
        if events > _MOST_AT_ONCE:
            return self.advance(events // 2) + self.advance(events - events // 2)
        # An uneven split keeps two runs of a periodic source from marching in step.
        share = int(self._rng.integers(events // 3, events - events // 3))
        a, b = self._next(0, share), self._next(1, events - share)
        return np.array(
            [(events, a.span + b.span), *(self._totals(entry, a, b) for entry in self._wanted)], dtype=float
        )

    @staticmethod
    def _totals(entry: ArrivalStatistic, a: _Stretch, b: _Stretch) -> tuple[float, float]:
        if entry.kind == "rate":
            return a.jobs + b.jobs, a.span + b.span
        if entry.kind == "moment":
            return (a.gaps**entry.n).sum() + (b.gaps**entry.n).sum(), len(a.gaps) + len(b.gaps)
        if entry.kind == "scv":
            return covariance_total(a.lag_sums(0), b.lag_sums(0)), a.span * b.span
        if entry.kind == "lag_correlation":
            lagged, variance = (covariance_total(a.lag_sums(lag), b.lag_sums(lag)) for lag in (entry.n, 0))
            return lagged, variance
        if entry.kind == "count_variance":
            return covariance_total(a.window_sums(entry.t), b.window_sums(entry.t)), a.span * b.span
        values = (x.counts(entry.t) if entry.kind == "count_mean" else x.counts(entry.t) == entry.n for x in (a, b))
        return sum(x.span * float(found.mean()) for x, found in zip((a, b), values, strict=True)), a.span + b.span
