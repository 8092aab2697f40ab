"""What a method finds out about a queue, and what follows from that whichever method it was."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from analytic.chains.law import Law
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Invariant, Number, Value, as_value
from analytic.queues.queue import Queue


class Counts(ABC):
    """The law of a number of jobs."""

    @abstractmethod
    def p(self, level: int) -> Number: ...

    @abstractmethod
    def tail(self, level: int) -> Number: ...

    @abstractmethod
    def moment(self, order: int) -> Number: ...


@dataclass(frozen=True)
class Weighted(Counts):
    """The level of a law on levels and phases, with each phase counted by its weight."""

    law: Law
    weights: Array

    @classmethod
    def plain(cls, law: Law) -> "Weighted":
        return cls(law, np.ones(law.phases))

    def _share(self, by_phase: Array) -> float:
        return float(by_phase @ self.weights / (self.law.moment(0) @ self.weights))

    def p(self, level: int) -> float:
        return self._share(self.law.level(level))

    def tail(self, level: int) -> float:
        return self._share(self.law.above(level))

    def moment(self, order: int) -> float:
        return self._share(self.law.moment(order))


class Time(ABC):
    """The law of a wait or a sojourn."""

    @abstractmethod
    def tail(self, t: float) -> Number: ...

    @abstractmethod
    def moment(self, order: int) -> Number: ...


def add_independent(first: Callable[[int], Number], second: Callable[[int], float], order: int) -> Value:
    """A moment of a sum, from those of its parts."""
    terms = [(math.comb(order, k) * second(order - k), as_value(first(k) if k else 1.0)) for k in range(order + 1)]
    return Value(sum(factor * x.value for factor, x in terms), sum(factor * x.error for factor, x in terms))


class QueueLaws:
    """A solved queue. A method overrides what it can give; the rest declines, or follows by Little's law.

    `level` is the law at an arbitrary time, and `seen` the one that offered jobs find. Both are told how far up they
    will be asked, since some methods truncate.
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

    def wait(self) -> Time:
        raise DeclinedError("this method does not give the law of the wait")

    def sojourn(self) -> Time:
        raise DeclinedError("this method does not give the law of the sojourn")

    def decay_exponent(self) -> float:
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

    def by_little(self) -> Value:
        """The mean level, from the mean sojourn."""
        sojourn, rate = as_value(self.sojourn_moment(1)), self.queue.rate * float(self.p_admitted())
        return Value(rate * sojourn.value, rate * sojourn.error)
