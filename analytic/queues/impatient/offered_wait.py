"""M/M/c/K with any patience, from the offered wait: the time that a job would wait if it never gave up.

Let jobs come at the rate r, let each server have the rate mu, and let H(x) = E min(patience, x). Below c the law of
the level is that of M/M/c, p(n) / p(n - 1) = r / (n mu). The density of "c + k jobs, and the offered wait is x" is

    r p(c - 1) (r H(x))**k / k! exp(-c mu x).

A job's own patience is independent of its offered wait, so every measure is one integral over x. Each takes a few
hundred panels of Gauss's rule, and is done in logarithms, since under overload the terms exceed the range of doubles.
Digits are lost in proportion to the size of the exponents. It declines a patience with thousands of atoms.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.numerics.panels import Panels, gauss_rule
from analytic.numerics.special import lower_gamma
from analytic.queues.impatient.queue import ImpatientLaws, ImpatientQueue
from analytic.queues.laws import Counts, GivenTime, Time

_MOST_SERVERS = 10**7  # a round limit on memory
_DEPTH = 800  # a term this far below the largest, in its logarithm, underflows
_HALVINGS = 30  # a round limit, which only a zero of an integrand reaches


def _log_series(y: Array, first: int, stop: float) -> Array:
    """The logarithm of the sum of y**k / k! over first <= k < stop."""
    if stop <= first + 1:
        return np.asarray(first * np.log(y) - math.lgamma(first + 1) - (0 if stop > first else np.inf))
    chance = scipy.special.gammaincc(stop, y) - scipy.special.gammaincc(first, y)
    if (low := y < first).any():
        chance[low] = lower_gamma(first, y[low]) - (lower_gamma(int(stop), y[low]) if stop < math.inf else 0)
    result = y + np.log(chance)
    if (far := (chance < 1e-250) & (y > stop)).any():  # then the last terms make the sum
        total = np.ones(far.sum())
        for k in range(max(first + 1, int(stop - 60 - 2 * math.sqrt(stop))), int(stop)):
            total = 1 + total * k / y[far]
        result[far] = _log_series(y[far], int(stop) - 1, stop) + np.log(total)
    return np.asarray(result)


class OfferedWait(ImpatientLaws, Counts):
    """The measures, as integrals. The object is its own law of the level, which Poisson arrivals also see."""

    def __init__(self, model: ImpatientQueue) -> None:
        super().__init__(queue := model.queue)
        if queue.servers > _MOST_SERVERS:
            raise DeclinedError(f"it lists the levels below the servers, and there are more than {_MOST_SERVERS}")
        self._patience, self._speed = model.patience, queue.servers / queue.mean_service
        self._room = (queue.capacity or math.inf) - queue.servers
        least, end, top = 1 / (queue.rate + self._speed), 1 / self._speed, -math.inf
        while (height := self._density(np.array([end]), 0, self._room + 1)[0]) > top - _DEPTH:  # it is concave
            end, top = 2 * end, max(top, height)
        self._edges = np.union1d(np.geomspace(least, end, 60), model.patience.tail_panels.edges.clip(0, end))
        ratios = np.log(np.arange(queue.servers - 1, 0, -1) / (queue.rate * queue.mean_service))
        low = np.r_[0.0, ratios.cumsum()][::-1]
        x, terms = self._terms(lambda x: self._density(x, 0, self._room + 1))
        self._total = scipy.special.logsumexp(np.r_[low, terms])
        self._low = np.exp(low - self._total)
        typical = np.array([x @ scipy.special.softmax(terms)])
        exponent = 1 + float(self._arrivals(typical)[0] + self._speed * typical[0])
        self.bias = 16 * EPS * (exponent + abs(self._total) + queue.servers) + exponent * model.patience.accuracy / 8

    def _arrivals(self, x: Array) -> Array:
        """r H(x): of the jobs that come in a time x, the mean number whose patience outlasts it."""
        return np.maximum(self.queue.rate * self._patience.tail_panels.integral_to(x), 1e-300)

    def _density(self, x: Array, first: int, stop: float) -> Array:
        """The logarithm of the density over p(c - 1), summed over first <= k < stop."""
        return math.log(self.queue.rate) + _log_series(self._arrivals(x), first, stop) - self._speed * x

    def _terms(self, logarithm: Callable[[Array], Array], kink: float = 0.0) -> tuple[Array, Array]:
        """Nodes, and the logarithms of the terms of an integral. Panels are halved until it varies by e**4 at most."""
        edges = np.union1d(self._edges, min(kink, self._edges[-1]))
        for _ in range(_HALVINGS):
            probes = edges[:-1] + np.outer([0.001, 0.5, 0.999], np.diff(edges))  # clear of any jump at an edge
            heights = logarithm(probes.ravel()).reshape(probes.shape)
            rough = (np.ptp(heights, axis=0) > 4) & (heights.max(axis=0) > heights.max() - 100)
            if not rough.any():
                break
            edges = np.union1d(edges, probes[1, rough])
        nodes, weights = (x.ravel() for x in gauss_rule(edges))
        return nodes, logarithm(nodes) + np.log(weights)

    def _integral(self, first: int, stop: float, factor: Callable[[Array], Array], kink: float = 0.0) -> float:
        """The integral of the density, summed over first <= k < stop, times exp(factor)."""
        terms = self._terms(lambda x: self._density(x, first, stop) + factor(x), kink)[1]
        return float(np.exp(terms - self._total).sum())

    def _of_delayed(self, factor: Callable[[Array], Array], kink: float = 0.0) -> float:
        """E(exp(factor(V)); V > 0) for the offered wait V of an admitted job."""
        return self._integral(0, self._room, factor, kink) / self.p_admitted()

    def level(self, reach: int = 0) -> Counts:
        return self

    seen = level

    def p(self, level: int) -> float:
        if (k := level - self.queue.servers) < 0:
            return float(self._low[level])
        return self._integral(k, min(k, self._room) + 1, np.zeros_like)

    def tail(self, level: int) -> float:
        if (k := level + 1 - self.queue.servers) <= 0:
            return float(self._low[level + 1 :].sum()) + self._all_busy
        return self._integral(k, self._room + 1, np.zeros_like)

    def moment(self, order: int) -> float:
        """(c + k)**order is a sum of falling powers of k, and the j-th of those only shifts the series by j terms."""
        total = float(np.arange(float(len(self._low))) ** order @ self._low)
        differences = [(self.queue.servers + k) ** order for k in range(order + 1)]
        for j in range(order + 1):
            falling = self._integral(0, self._room + 1 - j, lambda x, j=j: j * np.log(self._arrivals(x)))  # type: ignore[misc]
            total += differences[0] // math.factorial(j) * falling
            differences = [b - a for a, b in pairwise(differences)]
        return total

    @cached_property
    def _all_busy(self) -> float:
        return self._integral(0, self._room + 1, np.zeros_like)

    @cached_property
    def _admitted(self) -> float:
        return float(self._low.sum()) + self._integral(0, self._room, np.zeros_like)

    def p_admitted(self) -> float:
        return self._admitted

    def p_abandon(self) -> float:
        return self._of_delayed(lambda x: np.log(self._patience.below(x)))

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time]:
        return GivenTime(self._wait_tail), GivenTime(self._sojourn_tail)

    def _wait_tail(self, t: float) -> float:
        return float(self._patience.sf(t)) * self._of_delayed(lambda x: np.where(x >= t, 0, -np.inf), t)

    def _served(self, factor: Callable[[Array], Array], kink: float = 0.0) -> float:
        """E(exp(factor(wait)); the job is served)."""
        at_once = self._low.sum() / self._admitted * np.exp(factor(np.zeros(1))[0])
        return float(at_once) + self._of_delayed(lambda x: factor(x) + np.log(self._patience.above(x)), kink)

    def _sojourn_tail(self, t: float) -> float:
        mean = self.queue.mean_service
        return self._wait_tail(t) + self._served(lambda x: np.where(x <= t, (x - t) / mean, -np.inf), t)

    def wait_moment(self, order: int) -> float:
        """E min(patience, x)**order is the integral of order t**(order - 1) P(patience > t) up to x."""
        slope = Panels.fit(
            lambda t: order * t ** (order - 1) * self._patience.above(t), self._edges, self._speed**-order
        )
        return self._of_delayed(lambda x: np.log(slope.integral_to(x).clip(min=0)))

    def sojourn_moment(self, order: int) -> float:
        total = self.wait_moment(order)
        for j in range(order):
            served = self._served(lambda x, j=j: scipy.special.xlogy(j, x))  # type: ignore[misc]
            total += math.comb(order, j) * self.queue.service.moment(order - j) * served
        return total
