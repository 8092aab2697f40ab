"""Bounds for laws and processes that are given by matrices. All is finite algebra, or one matrix exponential."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.precise.arithmetic import (
    Matrix,
    Number,
    TooWideError,
    array,
    bits,
    identity,
    inverse,
    matrix,
    number,
    numbers,
    solve_left,
)

MOST_STATES = 250  # of a matrix whose exponential is taken; a round limit on work


def ball(value: Any) -> Number:
    """A fraction, a whole number or a ball, as a ball."""
    return value if isinstance(value, type(number(0))) else numbers([value])[0]


def column_of_ones(size: int) -> Matrix:
    return matrix(np.ones((size, 1), dtype=int))


def exponential(generator: Matrix, t: Number) -> Matrix:
    if generator.nrows() > MOST_STATES:
        raise DeclinedError(f"the proof would need the exponential of a matrix of order {generator.nrows()}")
    return (generator * t).exp()


def quantile_of(tail: Callable[[Number], Number], q: Fraction, scale: Number) -> Number:
    """The least x >= 0 with tail(x) <= 1 - q, for a falling `tail`. `scale` is any rough size of x.

    A root of the midpoints is found first. It counts only if the tail is then proven to lie above 1 - q just before it,
    and below just after it.
    """
    if tail(number(0)) <= (most := ball(1 - q)):
        return number(0)

    def excess(x: Number) -> Number:
        if not (found := tail(x)).is_finite() or found.rad() > most / 2**20:
            raise TooWideError
        return (max(found.mid(), most.mid() / 4) / most).log().mid()

    low, high, close = number(0), scale.mid(), number(2) ** -(bits() * 2 // 5)
    before, after = excess(low), excess(high)
    while after > 0:
        low, before, high, after = high, after, 2 * high, excess(2 * high)
    for _ in range(bits()):  # the false position, in the Illinois form
        if not before * after < 0 or abs(high - low) < close * high / 4:
            break
        middle = (high - after * (high - low) / (after - before)).mid()
        found = excess(middle)
        low, before = (high, after) if found * after < 0 else (low, before / 2)
        high, after = middle, found
        if abs(found) < close**2:
            break
    low, high = ((high * (1 + side * close)).mid() for side in (-1, 1))
    if tail(low) > most and tail(high) <= most:
        return low.union(high)
    raise TooWideError


class PreciseLaw:
    """The law with P(X > t) = start exp(generator t) closing, from matrices of balls."""

    def __init__(self, start: Matrix, generator: Matrix, closing: Matrix) -> None:
        self._start, self._generator, self._closing = start, generator, closing

    def _between(self, middle: Matrix) -> Number:
        return (self._start * middle * self._closing)[0, 0]

    def tail(self, t: Fraction | Number) -> Number:
        t = ball(t)
        return number(1) if t < 0 else self._between(exponential(self._generator, t))

    def cdf(self, t: Fraction) -> Number:
        return 1 - self.tail(t)

    def pdf(self, t: Fraction) -> Number:
        return number(0) if t < 0 else -self._between(exponential(self._generator, ball(t)) * self._generator)

    def lst(self, s: Fraction) -> Number:
        """For s < 0 the integral converges if the shifted generator is an M-matrix, which a positive solution shows."""
        resolvent = inverse(identity(self._generator.nrows()) * ball(s) - self._generator)
        if s < 0 and not all(x > 0 for x in (resolvent * column_of_ones(resolvent.nrows())).entries()):
            raise DeclinedError("the transform is not proven to be finite there")
        if s < 0 and not all(x >= 0 for x in array(self._generator)[~np.eye(resolvent.nrows(), dtype=bool)]):
            raise DeclinedError("for a negative s the proof needs a phase-type law")
        return 1 - ball(s) * self._between(resolvent)

    def moment(self, order: int) -> Number:
        if self._generator.nrows() > 2 * MOST_STATES:
            raise DeclinedError(f"the proof would need the inverse of a matrix of order {self._generator.nrows()}")
        return math.factorial(order) * self._between(inverse(-self._generator) ** order) if order else number(1)

    def scv(self) -> Number:
        return self.moment(2) / self.moment(1) ** 2 - 1

    def quantile(self, q: Fraction) -> Number:
        return quantile_of(self.tail, q, self.moment(1))


class PreciseSteps:
    """The law on 0, 1, 2, ... with P(X > n) = start steps**n 1."""

    def __init__(self, start: Matrix, steps: Matrix) -> None:
        self._start, self._steps, self._ones = start, steps, column_of_ones(steps.nrows())

    def tail(self, t: Fraction) -> Number:
        return number(1) if t < 0 else (self._start * self._steps ** math.floor(t) * self._ones)[0, 0]

    def cdf(self, t: Fraction) -> Number:
        return 1 - self.tail(t)

    def pdf(self, t: Fraction) -> Number:
        return self.tail(t - 1) - self.tail(t) if t == math.floor(t) else number(0)

    def lst(self, s: Fraction) -> Number:
        if s < 0:
            raise DeclinedError("the transform of a discrete law is proven only for s >= 0")
        z = (-ball(s)).exp()
        return (
            1 - (1 - z) * (solve_left(self._start, identity(self._steps.nrows()) - self._steps * z) * self._ones)[0, 0]
        )

    def moment(self, order: int) -> Number:
        """From phase i, X is 1 plus what remains: m_k = 1 + steps (the sum over 0 < j <= k of C(k, j) m_j)."""
        resolvent, moments = inverse(identity(self._steps.nrows()) - self._steps), list[Matrix]()
        for k in range(1, order + 1):
            lower = sum((moments[j - 1] * math.comb(k, j) for j in range(1, k)), self._ones * 0)
            moments.append(resolvent * (self._ones + self._steps * lower))
        return (self._start * moments[-1])[0, 0] if order else number(1)

    def scv(self) -> Number:
        return self.moment(2) / self.moment(1) ** 2 - 1


class PreciseProcess:
    """A batch Markovian arrival process, from its exact blocks D0, D1, ... The diagonal of D0 is derived."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        self._blocks = numbers([blocks[0] - np.diag(sum(blocks).sum(axis=1)), *blocks[1:]])  # type: ignore[union-attr]
        self._size, system = len(blocks[0]), self._blocks.sum(axis=0)
        system[:, 0] = 1
        self._law = solve_left(matrix(np.eye(1, self._size, dtype=int)), matrix(system))
        self._hidden, self._batches = matrix(self._blocks[0]), matrix(self._blocks[1:].sum(axis=0))

    def _weighted(self, power: int) -> Array:
        return np.asarray(sum(size**power * block for size, block in enumerate(self._blocks)))

    def rate(self) -> Number:
        return (self._law * matrix(self._weighted(1)) * column_of_ones(self._size))[0, 0]

    @cached_property
    def _after_a_batch(self) -> Matrix:
        flow = self._law * self._batches
        return flow / (flow * column_of_ones(self._size))[0, 0]

    def moment(self, order: int) -> Number:
        return PreciseLaw(self._after_a_batch, self._hidden, column_of_ones(self._size)).moment(order)

    def scv(self) -> Number:
        return self.moment(2) / self.moment(1) ** 2 - 1

    def lag_correlation(self, lag: int) -> Number:
        times, mean = inverse(-self._hidden), self.moment(1)
        joint = self._after_a_batch * times * (times * self._batches) ** lag * times * column_of_ones(self._size)
        return (joint[0, 0] - mean**2) / (self.moment(2) - mean**2) if lag else number(1)

    def _series(self, terms: Sequence[Array], order: int, t: Fraction) -> Number:
        """The coefficient of x**order in law exp(t (terms[0] + terms[1] x + ...)) 1, from a block Toeplitz matrix."""
        if (order + 1) * self._size > MOST_STATES:
            raise DeclinedError("the count is too high for a proof")
        whole = sum(np.kron(np.eye(order + 1, k=k, dtype=int), term) for k, term in enumerate(terms[: order + 1]))
        corner = array(exponential(matrix(np.asarray(whole)), ball(t)))[: self._size, -self._size :]
        return (self._law * matrix(corner) * column_of_ones(self._size))[0, 0]

    def count_mean(self, t: Fraction) -> Number:
        return self.rate() * ball(t)

    def count_variance(self, t: Fraction) -> Number:
        terms = [self._weighted(0), self._weighted(1), self._weighted(2) / 2]
        return 2 * self._series(terms, 2, t) - self.count_mean(t) ** 2

    def p_count(self, count: int, t: Fraction) -> Number:
        return self._series(list(self._blocks), count, t)


class PreciseMG1:
    """The means of a stable M/G/1 queue, by Pollaczek and Khinchine's formula. `moment` gives those of the service."""

    def __init__(self, rate: Fraction, moment: Callable[[int], Number]) -> None:
        self._rate, self._moment, self._load = ball(rate), moment, ball(rate) * moment(1)
        if not self._load < 1:
            raise TooWideError

    def utilisation(self) -> Number:
        return self._load

    def mean_wait(self) -> Number:
        return self._rate * self._moment(2) / (2 * (1 - self._load))

    def mean_sojourn(self) -> Number:
        return self.mean_wait() + self._moment(1)

    def mean_waiting(self) -> Number:
        return self._rate * self.mean_wait()

    def mean_level(self) -> Number:
        return self._rate * self.mean_sojourn()

    def mean_busy_period(self) -> Number:
        return self._moment(1) / (1 - self._load)

    def p_level(self, level: int) -> Number:
        if level:
            raise DeclinedError("with a general service, only the means and the chance of an empty queue are proven")
        return 1 - self._load

    def wait_tail(self, t: Fraction) -> Number:
        return 1 - self.p_level(int(t != 0))
