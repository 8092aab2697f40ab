"""Statistics of a stream of arrivals: of its gaps, and of the jobs in a window."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.inputs.samplers import Sampler
from simulate.observers.queue import Supply
from simulate.observers.samples import covariance_total, power_sums
from simulate.stream import NON_NEGATIVE, Array, Stream

# Limits on memory, in jobs.
_MOST_AHEAD = 5_000_000
_MOST_AT_ONCE = 1 << 20


class Stretch:
    """The next jobs of a run, with enough of those after them to finish every window and lag that starts here."""

    def __init__(self, gaps: Array, own: int, rng: np.random.Generator) -> None:
        self.jobs, self._times, self.rng = own, gaps.cumsum(), rng
        self.span, self._all = float(self._times[own - 1]), gaps[gaps > 0]
        self.gaps = self._all[: np.count_nonzero(gaps[:own])]
        self._origins = np.sort(rng.random(8 + own // 8)) * self.span
        self.counts = cache(self._counts)

    def _counts(self, t: float) -> Array:
        """The number of jobs in a window of length t, from each of the random origins."""
        ends, starts = (np.searchsorted(self._times, self._origins + shift, side="right") for shift in (t, 0))
        return (ends - starts).astype(float)

    def followers(self, t: float | Array) -> Array:
        """For each of the stretch's own jobs, the number of later jobs that come within the time t; -1 if t < 0."""
        ends = np.searchsorted(self._times, self._times[: self.jobs] + t, side="right")
        return np.where(np.less(t, 0), -1, ends - np.arange(1, self.jobs + 1))

    def lagged(self, lag: int) -> Array:
        """For each gap, the one that comes `lag` later."""
        return self._all[lag : lag + len(self.gaps)]

    def window_sums(self, t: float) -> Array:
        """The sums (n, S, Q) of those counts, weighted so that n is the time that the stretch spans."""
        return power_sums(self.counts(t)) * (self.span / len(self._origins))

    def lag_sums(self, lag: int) -> Array:
        """The number of gaps, their sum, and the sum of the products of gaps that are `lag` apart."""
        return np.array([len(self.gaps), self.gaps.sum(), self.gaps @ self.lagged(lag)])


Totals = tuple[float, float]


@dataclass(frozen=True)
class ArrivalStatistic:
    """`totals` gives a ratio's numerator and denominator, from a stretch of each of the two runs.

    It may look a time `window`, or `lag` gaps, past the end of a stretch. `scale` is as in `Stream.scales`.
    """

    totals: Callable[[Stretch, Stretch], Totals]
    limits: tuple[float, float] = NON_NEGATIVE
    window: float = 0.0
    lag: int = 0
    scale: float = 0.0


def job_rate() -> ArrivalStatistic:
    """Jobs in unit time."""
    return ArrivalStatistic(lambda a, b: (a.jobs + b.jobs, a.span + b.span))


def gap_mean(values: Callable[[Array], Array], limits: tuple[float, float] = NON_NEGATIVE) -> ArrivalStatistic:
    """The mean of a function of the time between batches."""
    return ArrivalStatistic(
        lambda a, b: (values(a.gaps).sum() + values(b.gaps).sum(), len(a.gaps) + len(b.gaps)), limits
    )


def gap_scv() -> ArrivalStatistic:
    """The squared coefficient of variation of the time between batches."""
    return ArrivalStatistic(lambda a, b: (covariance_total(a.lag_sums(0), b.lag_sums(0)), a.span * b.span))


def gap_correlation(lag: int) -> ArrivalStatistic:
    """The correlation of two times between batches that are `lag` apart."""

    def totals(a: Stretch, b: Stretch) -> Totals:
        return covariance_total(a.lag_sums(lag), b.lag_sums(lag)), covariance_total(a.lag_sums(0), b.lag_sums(0))

    return ArrivalStatistic(totals, (-1.0, 1.0), lag=lag, scale=0.1)


def count_mean(
    values: Callable[[Array], Array], t: float, limits: tuple[float, float] = NON_NEGATIVE
) -> ArrivalStatistic:
    """The mean of a function of the number of jobs in a window of length t, from a random instant."""

    def totals(a: Stretch, b: Stretch) -> Totals:
        return sum(x.span * float(values(x.counts(t)).mean()) for x in (a, b)), a.span + b.span

    return ArrivalStatistic(totals, limits, t)


def renewals(since: float | None, until: float, first: Sampler | None) -> ArrivalStatistic:
    """The mean number of jobs that follow a job within the time `until`; or from `since` on, for each unit of time.

    With a `first` time, the clock starts that long before the job, which is then counted too.
    """

    def total(run: Stretch) -> float:
        delays = 0.0 if first is None else first.sample(run.rng, run.jobs)
        if since is None:
            return float((run.followers(until - delays) + (first is not None)).sum())
        return float((run.followers(until - delays) - run.followers(since - delays)).sum()) / (until - since)

    return ArrivalStatistic(lambda a, b: (total(a) + total(b), a.jobs + b.jobs), window=until)


def joint_moment(lag: int, first: int, second: int) -> ArrivalStatistic:
    """The mean product of two powers of times between batches that are `lag` apart."""
    return ArrivalStatistic(
        lambda a, b: (sum(x.gaps**first @ x.lagged(lag) ** second for x in (a, b)), len(a.gaps) + len(b.gaps)), lag=lag
    )


def count_variance(t: float) -> ArrivalStatistic:
    """The variance of the number of jobs in a window of length t, from a random instant."""
    return ArrivalStatistic(
        lambda a, b: (covariance_total(a.window_sums(t), b.window_sums(t)), a.span * b.span), window=t
    )


class ArrivalAverages(Stream):
    """Two independent runs of one source; see `samples` for why. An event is one job of either."""

    def __init__(
        self,
        runs: tuple[Iterator[Array], Iterator[Array]],
        rng: np.random.Generator,
        statistics: Mapping[str, ArrivalStatistic],
    ) -> None:
        self.statistics = {name: entry.limits for name, entry in statistics.items()}
        self.scales = {name: entry.scale for name, entry in statistics.items()}
        self._runs, self._rng, self._wanted = [Supply(run) for run in runs], rng, list(statistics.values())
        self._window = max((entry.window for entry in self._wanted), default=0.0)
        self._lag = max((entry.lag for entry in self._wanted), default=0)

    def _next_stretch(self, run: Supply, jobs: int) -> Stretch:
        """Take `jobs` jobs, and look far enough past them for the longest window and lag."""
        ahead = 64
        while ahead <= _MOST_AHEAD:
            gaps = run.take(jobs + ahead)
            if gaps[jobs:].sum() > self._window and np.count_nonzero(gaps[jobs:]) >= self._lag:
                run.give_back(gaps[jobs:])
                return Stretch(gaps, jobs, self._rng)
            run.give_back(gaps)
            ahead *= 2
        raise CannotSimulateError(f"a window or a lag spans more than {_MOST_AHEAD} jobs")

    def advance(self, events: int) -> Array:
        if events > _MOST_AT_ONCE:
            return self.advance(events // 2) + self.advance(events - events // 2)
        # An uneven split keeps two runs of a periodic source from marching in step.
        share = int(self._rng.integers(events // 3, events - events // 3))
        a, b = self._next_stretch(self._runs[0], share), self._next_stretch(self._runs[1], events - share)
        return np.array([(events, a.span + b.span), *(entry.totals(a, b) for entry in self._wanted)], dtype=float)
