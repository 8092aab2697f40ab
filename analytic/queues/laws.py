"""What a method finds out about a queue, and what follows from that whichever method it was."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.chains.law import Law
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Invariant, Number, Value, as_value
from analytic.distributions.base import Distribution
from analytic.queues.queue import Queue


class Counts(ABC):
    """The law of a number of jobs."""

    @abstractmethod
    def p(self, level: int) -> Number:
        """P(number = level)."""

    def tail(self, level: int) -> Number:
        """P(number > level)."""
        raise DeclinedError("this method gives the law at arrivals level by level only")

    def moment(self, order: int) -> Number:
        """E(number**order)."""
        raise DeclinedError("this method gives the law at arrivals level by level only")


@dataclass(frozen=True)
class Weighted(Counts):
    """The number of jobs, as the level of a law on levels and phases.

    Attributes:
        law: The law, which need not be normalised.
        weights: What each phase counts for; by default, 1. Arrival rates as weights give the law that arrivals see.
        known_moment: The moments, if the method has a better way to them than a sum over `law`.
    """

    law: Law
    weights: Array | None = None
    known_moment: Callable[[int], float] | None = None

    def _share(self, by_phase: Array) -> float:
        weights = np.ones(self.law.phases) if self.weights is None else self.weights
        return float(by_phase @ weights / (self.law.moment(0) @ weights))

    def p(self, level: int) -> float:
        return self._share(self.law.level(level))

    def tail(self, level: int) -> float:
        return self._share(self.law.above(level))

    def moment(self, order: int) -> float:
        return self.known_moment(order) if self.known_moment else self._share(self.law.moment(order))


class Time(ABC):
    """The law of a wait or a sojourn."""

    @abstractmethod
    def tail(self, t: float) -> Number:
        """P(time > t)."""

    def moment(self, order: int) -> Number:
        """E(time**order). A method that declines here has its own `QueueLaws.wait_moment`."""
        raise DeclinedError("this method does not find moments from the law of the time")


@dataclass(frozen=True)
class GivenTime(Time):
    """A time that is given by a function for its tail, and perhaps one for its moments."""

    known_tail: Callable[[float], Number]
    known_moment: Callable[[int], Number] | None = None

    def tail(self, t: float) -> Number:
        return self.known_tail(t)

    def moment(self, order: int) -> Number:
        return (self.known_moment or super().moment)(order)


def require_finite_moment(service: Distribution, order: int) -> None:
    """Decline a moment of the wait or the level that is infinite: it needs the next moment of the service time."""
    if order + 1 >= service.tail_index:
        raise DeclinedError(f"it is infinite, since the service time has no moment of order {order + 1}")


def add_independent(first: Callable[[int], Number], second: Callable[[int], float], order: int) -> Value:
    """E((X + Y)**order) for independent X and Y, by the binomial theorem from their moments `first` and `second`."""
    terms = [(math.comb(order, k) * second(order - k), as_value(first(k) if k else 1.0)) for k in range(order + 1)]
    return Value(sum(factor * x.value for factor, x in terms), sum(factor * x.error for factor, x in terms))


class QueueLaws:
    """A solved queue. A method overrides what it can give; the rest is derived from that, or declined.

    `level` is the law of the number of jobs at an arbitrary time, and `seen` the one that offered jobs find. Their
    argument `reach` is the highest level that will be read, since some methods truncate.
    """

    history: Sequence[float] = ()
    note = ""
    bias = 0.0  # a relative error of every measure

    def __init__(self, queue: Queue) -> None:
        self.queue = queue

    def level(self, reach: int = 0) -> Counts:
        raise DeclinedError("this method does not give the law of the queue")

    def seen(self, reach: int = 0) -> Counts:
        raise DeclinedError("this method does not give the law at arrivals")

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time] | None:
        """The two laws, for a method that finds them together. Any other overrides `wait` and `sojourn`."""
        return None

    def wait(self) -> Time:
        if self.wait_and_sojourn is None:
            raise DeclinedError("this method does not give the law of the wait")
        return self.wait_and_sojourn[0]

    def sojourn(self) -> Time:
        if self.wait_and_sojourn is None:
            raise DeclinedError("this method does not give the law of the sojourn")
        return self.wait_and_sojourn[1]

    def decay_exponent(self) -> float:
        """The limit of -log(p(j + 1) / p(j))."""
        raise DeclinedError("this method does not give the decay rate")

    def invariants(self) -> list[Invariant]:
        """Identities that only this method can state."""
        return []

    def mean_level(self) -> Number:
        return self.level().moment(1)

    def summed_level(self) -> Number:
        """The mean level from the law of the level alone, so that Little's law can be checked against it."""
        return self.level().moment(1)

    def wait_moment(self, order: int) -> Number:
        return self.wait().moment(order)

    def sojourn_moment(self, order: int) -> Number:
        if self.queue.service_law is None:
            return self.sojourn().moment(order)
        return add_independent(self.wait_moment, self.queue.service_law.moment, order)

    def p_wait(self) -> Number:
        """P(wait > 0)."""
        return self.wait().tail(0.0)

    def p_loss(self) -> Number:
        return 0.0 if self.queue.capacity is None else self.seen().p(self.queue.capacity)

    def p_admitted(self) -> Number:
        return 1 - float(self.p_loss())

    def mean_busy_period(self) -> Number:
        """The share of time that is busy, over the rate of the jobs that find the system empty."""
        busy, starts = as_value(self.level().tail(0)), as_value(self.seen().p(0))
        value = busy.value / (self.queue.rate * starts.value) if starts.value else math.inf
        return Value(value, value * (busy.error / busy.value + (starts.error and starts.error / starts.value)))

    def mean_level_by_little(self) -> Value:
        """The mean level, from the mean sojourn."""
        sojourn, rate = as_value(self.sojourn_moment(1)), self.queue.rate * float(self.p_admitted())
        return Value(rate * sojourn.value, rate * sojourn.error)
