"""M/G/1: the formulas of Pollaczek and Khinchine, and the busy period."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.chains.law import Law, Piece, Table
from analytic.chains.skipfree.ramaswami import RamaswamiRows
from analytic.core.arrays import EPS, Array, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError, NotConvergedError
from analytic.core.value import Number
from analytic.numerics.iteration import first_root
from analytic.numerics.special import raw_moment
from analytic.queues.general_service.inverted import InvertedTime, with_service
from analytic.queues.laws import Counts, QueueLaws, Time, Weighted, require_finite_moment
from analytic.queues.queue import Queue, assured

_MOST_TERMS = 1 << 15  # a round limit on work


class GeneralService(QueueLaws):
    """What the methods for M/G/1 and BMAP/G/1 share: the decay of the tails, and where to cut a long service."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.service, self.process = assured(queue.service_law), assured(queue.markov_arrivals)
        self._clock = -self.process.D(0).diagonal().min()  # the rate at which the arrivals are uniformized

    def _excess_growth(self, eta: float) -> float:
        """A function whose first zero is the exponent of the wait's tail."""
        raise NotImplementedError

    def _growth(self, eta: float) -> float:
        """(E exp(eta S) - 1) / eta."""
        return float(self.service.tail_transform(np.array([-eta]))[0])

    @cached_property
    def eta(self) -> float:
        """The exponent of the wait's tail: 0 for a heavy one."""
        return self.service.decay and first_root(self._excess_growth, 1 / self.service.mean(), self.service.decay)

    @cached_property
    def eta_or_zero(self) -> float:
        """`eta`, or 0 where it cannot be found."""
        try:
            return self.eta
        except DeclinedError:
            return 0.0

    def decay_exponent(self) -> float:
        return self.eta and math.log1p(self.eta * self._growth(self.eta))

    @cached_property
    def _terms(self) -> tuple[int, bool]:
        """How many events of the clock to follow within a service, and whether that is enough for every level.

        It is enough once the chance of more is negligible even when weighted by the growth that a long queue favours.
        Otherwise `level` adds terms as it needs them. The bounds and exp(-50) are round numbers.
        """
        count = 32
        while self.eta_or_zero and count < 4096:
            rest = self.service.events(self._clock, count).rest
            if rest == 0 or math.log(rest) + count * math.log1p(self.eta_or_zero / self._clock) < -50:
                return count, True
            count *= 2
        return 1024, False


class PollaczekKhinchine(GeneralService):
    """M/G/1, by the formulas of Pollaczek and Khinchine.

    With S(s) the transform of a service time S, the wait has the transform (1 - load) s / (s - rate + rate S(s)). Its
    tail comes from numerical inversion, and its moments from Takacs' recursion:

        E W**k = rate / (1 - load) * sum over i = 1..k of C(k, i) E S**(i + 1) / (i + 1) * E W**(k - i).

    The level has one law at departures, at arrivals and at any time. With A the arrivals during a service, the balance
    across each level is a recursion of positive terms, which costs levels**2:

        p(n) P(A = 0) = p(0) P(A >= n) + sum over j = 1..n-1 of p(j) P(A > n - j).

    It declines infinite moments and, if the service time has a heavy tail, levels beyond _MOST_TERMS.

    References: the slides, on the M/G/1 queue.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self._law = cache(self._cut_at)

    def _excess_growth(self, eta: float) -> float:
        return self.queue.rate * self._growth(eta) - 1

    def _cut_at(self, count: int) -> Law:
        """The law of the level, with the arrivals during a service listed up to `count` and the rest kept as a mean."""
        events = self.service.events(self.queue.rate, count)
        tails = np.r_[events.head[::-1].cumsum()[::-1] + events.rest, events.rest, 0.0]
        tails[-1] = max(0.0, events.rest_total - count * events.rest)
        steps, resolvent = tails / events.head[0], np.array([[events.head[0] / (1 - self.queue.load)]])
        rows = RamaswamiRows(steps[1:, None], steps[2:, None, None], resolvent, self.decay_exponent)
        return Law([Piece.of_levels(0, 1, Table(np.ones((1, 1)))), Piece.of_levels(1, 1, rows)], 1, None)

    def level(self, reach: int = 0) -> Counts:
        count, complete = self._terms
        while not complete and count < reach + 3:
            if (count := 2 * count) > _MOST_TERMS:
                raise DeclinedError(f"with so long a tail of the service time, levels reach to {_MOST_TERMS} only")
        return Weighted(self._law(count), known_moment=self._level_moment)

    def seen(self, reach: int = 0) -> Counts:
        return self.level(reach)

    def summed_level(self) -> Number:
        if not self._terms[1]:
            raise DeclinedError("the law of the level is cut short")
        return float(self._law(self._terms[0]).moment(1)[0])

    def _level_moment(self, order: int) -> float:
        """The factorial moments of the level are rate**k times the moments of the sojourn."""
        return raw_moment([self.queue.rate**k * float(self.sojourn_moment(k)) for k in range(order + 1)])

    def wait_moment(self, order: int) -> Number:
        require_finite_moment(self.service, order)
        moments = self._wait_moments
        for k in range(len(moments), order + 1):
            terms = (math.comb(k, i) * self.service.moment(i + 1) / (i + 1) * moments[k - i] for i in range(1, k + 1))
            moments[k] = self.queue.rate / (1 - self.queue.load) * sum(terms)
        return moments[order]

    @cached_property
    def _wait_moments(self) -> dict[int, float]:
        """Those found so far, by order. A moment of the level needs each of them many times."""
        return {0: 1.0}

    def mean_busy_period(self) -> Number:
        return self.service.mean() / (1 - self.queue.load)

    def _wait_tail(self, s: Array) -> Array:
        """The Laplace transform of P(wait > t)."""
        work = self.queue.rate * self.service.tail_transform(s)
        return np.asarray((self.queue.load - work) / (s * (1 - work)))

    def wait(self) -> Time:
        return InvertedTime(self._wait_tail, self.eta_or_zero, self.service, np.ones(1), self.queue.load)

    def sojourn(self) -> Time:
        idle = 1 - self.queue.load
        positive = self.queue.load + idle * float(self.service.sf(0))
        tail = with_service(self._wait_tail, self.service)
        return InvertedTime(tail, self.eta_or_zero, self.service, np.array([0, idle]), positive)


class MG1Transforms:
    """The transforms of a stable M/G/1 queue, and the moments of its busy period.

    Below, S(s) is the transform of a service time. A transform takes a real or complex number or array, and returns one
    of the same shape. It raises InvalidModelError for a point outside its domain. The two that iterate raise
    NotConvergedError if the load is too near 1.

    Args:
        queue: A queue with Poisson arrivals, independent service times, one server and no capacity.

    Raises:
        InvalidModelError: The queue is of another kind.
        UnstableError: The load is 1 or more.

    References: the slides, on the M/G/1 queue.
    """

    def __init__(self, queue: Queue) -> None:
        if not queue.poisson or queue.service_law is None or queue.servers > 1 or queue.capacity:
            raise InvalidModelError("queue", "must have Poisson arrivals, one server and no capacity")
        queue.require_stable()
        self._rate, self._load, self._service = queue.rate, queue.load, queue.service_law

    def wait_lst(self, s: ArrayLike) -> Any:
        """E exp(-s wait) = (1 - load) s / (s - rate + rate S(s)), for Re s >= 0."""
        points = _right_half(s, "s")
        work = self._rate * self._service.tail_transform(np.where(points == 0, 1, points))
        return np.where(points == 0, 1, (1 - self._load) / (1 - work)).reshape(np.shape(s))[()]

    def level_pgf(self, z: ArrayLike) -> Any:
        """E z**level, for |z| <= 1."""
        s = self._rate * (1 - np.asarray(z))
        return self.wait_lst(s) * self._service.lst(s)

    def busy_period_lst(self, s: ArrayLike) -> Any:
        """E exp(-s busy period): the root H of H = S(s + rate - rate H) in the unit disc, for Re s >= 0."""
        return self._fixed_point(_right_half(s, "s"), 1.0).reshape(np.shape(s))[()]

    def served_pgf(self, z: ArrayLike) -> Any:
        """E z**(jobs in a busy period): the root Q of Q = z S(rate - rate Q), for |z| <= 1."""
        _right_half(1 - np.abs(z), "1 - |z|")
        return self._fixed_point(0.0, np.ravel(z)).reshape(np.shape(z))[()]

    def busy_period_moment(self, order: int) -> float:
        """E(length**order) of a busy period, for a whole `order`. It is infinite if that of the service time is."""
        return self._moment(order, timed=True)

    def served_moment(self, order: int) -> float:
        """E(jobs**order) of the jobs in a busy period. It is infinite if that moment of the service time is."""
        return self._moment(order, timed=False)

    def _fixed_point(self, s: Any, z: Any) -> Array:
        """Iterate x <- z S(s + rate - rate x) from x = 1. Each step multiplies the error by the load at most."""
        value = np.ones(np.broadcast(s, z).shape)
        for _ in range(200_000):
            before, value = value, z * self._service.lst(s + self._rate * (1 - value))
            if (np.abs(value - before) <= 2 * EPS * np.abs(value)).all():
                return np.asarray(value)
        raise NotConvergedError("the busy period's equation did not settle: the load is too near 1")

    def _moment(self, order: int, *, timed: bool) -> float:
        """A moment of a busy period's length if `timed`, and otherwise of its number of jobs.

        Expand the fixed-point equation for E exp(s X) in powers of s. Coefficient k appears on the right only as itself
        times the load, so it follows from the lower ones on division by 1 - load.
        """
        if require_whole(order, "order") >= self._service.tail_index:
            return math.inf
        own = np.eye(1, order + 1)[0]
        factor = np.ones(1) if timed else 1 / scipy.special.factorial(np.arange(order + 1))
        for k in range(1, order + 1):
            inner, outer = self._rate * np.r_[0, own[1:]] + timed * np.eye(1, order + 1, 1)[0], np.zeros(1)
            for i in range(k, -1, -1):
                outer = np.convolve(outer, inner)[: order + 1]
                outer[0] += self._service.moment(i) / math.factorial(i)
            own[k] = np.convolve(outer, factor)[k] / (1 - self._load)
        return float(own[order] * math.factorial(order))


def _right_half(s: ArrayLike, key: str) -> Array:
    """`s` as a flat array. Raises InvalidModelError, naming `key`, unless it lies in the right half plane."""
    points = np.ravel(s) * 1.0
    if not (np.isfinite(points).all() and (points.real >= -4 * EPS).all()):
        raise InvalidModelError(key, "must be finite, with a real part of 0 or more")
    return np.asarray(points)
