"""The measures of a solved queue, each with an estimate of its error."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import scipy

from analytic.core.arrays import EPS, require_whole
from analytic.core.ensemble import Ensemble, guarded
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.method import Method
from analytic.core.solution import Solution, require_quantile
from analytic.core.value import Invariant, Number, Value
from analytic.queues.laws import QueueLaws
from analytic.queues.queue import Queue

_LOW_LEVELS = 12  # a limit on work: the levels that the check of total probability adds one by one


class QueueSolution(Solution[Queue, QueueLaws]):
    """A queue as solved by one method; `solve_queue` makes it.

    The level is the number of jobs present, at an arbitrary time unless the measure names another. A wait ends when
    service begins, and a sojourn when it ends. Both are over admitted jobs.

    Each measure returns a `Value`. It raises DeclinedError if the method does not give it, if it is infinite, or if
    fewer than three digits are sure; and InvalidModelError for an argument out of range.
    """

    _usual = (("mean_level",), ("p_level", 0), ("mean_wait",), ("wait_tail", 0), ("mean_sojourn",), ("p_loss",))

    def __init__(self, queue: Queue, method: Method[Queue, Any], ensemble: Ensemble[QueueLaws]) -> None:
        super().__init__(queue, method)
        self._ensemble, self._laws = ensemble, ensemble.outcome.law

    def mean_level(self) -> Value:
        """The mean number of jobs present."""
        return self._measure(lambda laws: laws.mean_level())

    def level_moment(self, order: int) -> Value:
        """E(level**order), for a whole `order` of 0 or more."""
        if require_whole(order, "order") <= 1:
            return self.mean_level() if order else Value(1.0, 0.0)
        return self._measure(lambda laws: laws.level().moment(order), order)

    def p_level(self, level: int) -> Value:
        """The chance that exactly `level` jobs are present."""
        level = require_whole(level, "level")
        return self._measure(lambda laws: laws.level(level).p(level), level=level)

    def level_tail(self, level: float) -> Value:
        """The chance that more than `level` jobs are present, for any finite `level`."""
        whole = math.floor(_finite(level, "level"))
        return Value(1.0, 0.0) if whole < 0 else self._measure(lambda laws: laws.level(whole).tail(whole), level=whole)

    def p_level_at_arrival(self, level: int) -> Value:
        """The chance that an offered job finds `level` jobs, those before it in its batch included."""
        level = require_whole(level, "level")
        return self._measure(lambda laws: laws.seen(level).p(level), level=level)

    def p_level_at_departure(self, level: int) -> Value:
        """The chance that a departing job leaves `level` jobs behind.

        It is also the chance that an admitted job finds as many, since each level is crossed as often down as up.
        """
        if require_whole(level, "level") >= (self._model.capacity or math.inf):
            return Value(0.0, 0.0)
        return self._measure(lambda laws: float(laws.seen(level).p(level)) / float(laws.p_admitted()), level=level)

    def decay_rate(self) -> Value:
        """The limit of p(j + 1) / p(j), for a queue with no capacity. It is 1 if the service time has a heavy tail."""
        return self._measure(lambda laws: math.exp(-self._exponent(laws)))

    def geometric_mean_level(self) -> Value:
        """z / (1 - z), the mean of the geometric law with the queue's decay rate z. It approximates the mean level."""
        if self._exponent(self._laws) == 0:
            raise DeclinedError("it is infinite, since the tail is heavy")
        return self._measure(lambda laws: 1 / math.expm1(self._exponent(laws)))

    def mean_wait(self) -> Value:
        """The mean time from arrival to the start of service."""
        return self.wait_moment(1)

    def wait_moment(self, order: int) -> Value:
        """E(wait**order), for a whole `order` of 0 or more."""
        order = require_whole(order, "order")
        return self._measure(lambda laws: laws.wait_moment(order) if order else 1.0, order)

    def wait_tail(self, t: float) -> Value:
        """P(wait > t)."""
        if _finite(t, "t") < 0:
            return Value(1.0, 0.0)
        return self._measure(lambda laws: laws.wait().tail(t) if t else laws.p_wait())

    def mean_sojourn(self) -> Value:
        """The mean time from arrival to departure."""
        return self.sojourn_moment(1)

    def sojourn_moment(self, order: int) -> Value:
        """E(sojourn**order), for a whole `order` of 0 or more."""
        order = require_whole(order, "order")
        return self._measure(lambda laws: laws.sojourn_moment(order) if order else 1.0, order)

    def sojourn_tail(self, t: float) -> Value:
        """P(sojourn > t)."""
        return Value(1.0, 0.0) if _finite(t, "t") < 0 else self._measure(lambda laws: laws.sojourn().tail(t))

    def wait_quantile(self, q: float) -> Value:
        """The least t with P(wait <= t) >= q, for 1e-9 <= q < 1."""
        return self._quantile(self.wait_tail, lambda t: self._laws.wait().tail(t), q)

    def sojourn_quantile(self, q: float) -> Value:
        """The least t with P(sojourn <= t) >= q, for 1e-9 <= q < 1."""
        return self._quantile(self.sojourn_tail, lambda t: self._laws.sojourn().tail(t), q)

    def p_loss(self) -> Value:
        """The share of the offered jobs that are lost because the system is full."""
        return self._measure(lambda laws: laws.p_loss())

    def mean_busy_period(self) -> Value:
        """The mean time from an arrival at an empty system until it is empty again."""
        return self._measure(lambda laws: laws.mean_busy_period())

    def invariants(self) -> list[Invariant]:
        """Total probability, Little's law for the system and for the servers, PASTA, and the method's own."""
        queue, found = self._model, list(self._laws.invariants())

        def equal(name: str, terms: Callable[[], list[Value]], total: Callable[[], Value]) -> None:
            """Record that the terms add up to the total, unless the method declines one of them."""
            with suppress(DeclinedError):
                parts, whole = terms(), total()
                value, slack = math.fsum(x.value for x in parts), sum(x.error for x in parts) + whole.error
                found.append(Invariant(name, value, whole.value, slack + 16 * EPS * value))

        def jobs_present(time: Value) -> Value:
            """Little's law: the rate of admitted jobs times the mean time that each stays."""
            share = self._measure(lambda laws: laws.p_admitted())
            error = share.value * time.error + share.error * time.value
            return Value(queue.rate * (share.value * time.value), queue.rate * error)

        low, servers, service = range(_LOW_LEVELS), range(queue.servers), Value(queue.mean_service, 0)
        equal("total_probability", lambda: [*map(self.p_level, low), self.level_tail(low[-1])], lambda: Value(1, 0))
        summed_level = partial(self._measure, lambda laws: laws.summed_level())
        equal("littles_law", lambda: [summed_level()], lambda: jobs_present(self.mean_sojourn()))
        if queue.servers <= 100:  # a limit on work
            equal("busy_servers", lambda: [*map(self.level_tail, servers)], lambda: jobs_present(service))
        if queue.poisson and queue.capacity is None:
            equal("pasta", lambda: [self.wait_tail(0)], lambda: self.level_tail(queue.servers - 1))
        elif queue.poisson:
            equal("pasta", lambda: [self.p_loss()], lambda: self.p_level(queue.capacity or 0))
        return found

    def _repeats(self, level: int) -> float:
        return float(max(0, level - self._model.servers)) if self._model.capacity is None else 0.0

    def _exponent(self, laws: QueueLaws) -> float:
        if self._model.capacity is not None:
            raise DeclinedError("a queue with a capacity has no decay rate")
        return laws.decay_exponent()

    def _quantile(self, checked: Callable[[float], Value], tail: Callable[[float], Number], q: float) -> Value:
        """Solve tail(t) = 1 - q, then widen a bracket round t until the tail is surely on either side.

        `checked` is the same tail with its error estimate, which is too slow for the search itself.
        """
        require_quantile(q)
        first = checked(0.0)
        if first.value + first.error <= 1 - q:
            return Value(0.0, 0.0)
        with guarded(self.method):
            # The irrational factor keeps the bracket off the atoms at multiples of a fixed service time.
            low, high = 0.0, self._model.mean_service * math.e
            while float(tail(high)) > 1 - q:
                low, high = high, 4 * high
            t = scipy.optimize.brentq(
                lambda x: float(tail(x)) - (1 - q), low, high, xtol=1e-300, rtol=1e-11, maxiter=200
            )
            for width in (1e-10, 1e-8, 1e-6, 1e-4, 5e-4):
                with suppress(DeclinedError):
                    before, after = checked(t * (1 - width)), checked(t * (1 + width))
                    if before.value - before.error > 1 - q >= after.value + after.error:
                        return Value(t, t * width)
        raise DeclinedError(f"{self.method} does not know the law well enough to place this quantile")


def _finite(value: float, key: str) -> float:
    if not math.isfinite(value):
        raise InvalidModelError(key, f"must be finite, not {value}")
    return value
