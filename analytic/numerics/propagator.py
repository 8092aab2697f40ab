"""exp(Q t) and its integral, for many t at once."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.numerics.powers import Powers

_MOST_TERMS = 180  # a Poisson weight of mean 1 underflows before this


def poisson_head(means: Array, count: int) -> Array:
    """P(N = k) for k < count, with a row for each of `means`. They must be small enough for exp(-mean)."""
    factors = np.empty((len(means), count))
    factors[:, 0], factors[:, 1:] = np.exp(-means), means[:, None] / np.arange(1, count)
    return factors.cumprod(axis=1)


def poisson_weights(mean: float) -> Array:
    """P(N = k) as far as it does not underflow. The recursion runs outwards from the mode, where nothing overflows."""
    mode, last = int(mean), int(mean + 40 * math.sqrt(mean)) + _MOST_TERMS
    weights = np.r_[np.cumprod(np.arange(mode, 0, -1) / mean)[::-1], 1.0, np.cumprod(mean / np.arange(mode + 1, last))]
    return np.asarray(weights / weights.sum())


def uniformized_law(generator: Any, start: Array, t: float) -> Array:
    """start exp(generator t) by one product with a vector for each jump: for a large matrix and a short time.

    Raises DeclinedError beyond about 1e10 operations, which is a round limit on work.
    """
    clock = float(np.abs(generator.diagonal()).max())
    if clock * t * (len(start) ** 2 if isinstance(generator, np.ndarray) else 4 * generator.nnz + 2000) > 1e10:
        raise DeclinedError(f"uniformization would take {clock * t:.0e} steps")
    backward = (scipy.sparse.eye_array(len(start)) + generator / clock).T
    weights, total = poisson_weights(clock * t), np.zeros(len(start))
    for weight, left in zip(weights, weights[::-1].cumsum()[::-1], strict=True):
        if left * np.abs(start).sum() <= 1e-18 * abs(total.sum()):
            break
        total, start = total + weight * start, backward @ start
    return total


class Propagator:
    """The chain with the given off-diagonal rates, in time.

    Uniformization gives exp(Q h) for a short step h, and squaring takes it to any t, at a cost logarithmic in t
    however stiff Q is. Every term is non-negative, so small probabilities keep their relative accuracy. The same
    sums are right for rates of either sign, but then only in norm.

    With c the greatest rate out of a state and P = I + Q / c, exp(Q h) is the sum over k of P**k times the Poisson
    probability of k for the mean c h. The step h is a power of two with 1/2 <= c h < 1.
    """

    def __init__(self, rates: Array) -> None:
        rates = off_diagonal(rates)
        self._clock = float(np.abs(rates).sum(axis=1).max()) or 1.0
        self._step = 2.0 ** -math.frexp(self._clock)[1]
        self._jump = (rates + np.diag(self._clock - rates.sum(axis=1))) / self._clock
        self._terms = min(len(rates) + 25, _MOST_TERMS)  # enough to reach every state, and then to converge
        self._step_weights = poisson_head(np.array([self._clock * self._step]), self._terms)
        self._integrals: list[Array] = []

    def law(self, start: Array, times: Array) -> Array:
        """start exp(Q t), with a row for each t."""
        return self._advance(start, times, integrate=False)

    def occupancy(self, start: Array, times: Array) -> Array:
        """The integral of start exp(Q u) over 0 < u < t, with a row for each t."""
        return self._advance(start, times, integrate=True)

    def _advance(self, start: Array, times: Array, *, integrate: bool) -> Array:
        """Write t as a remainder and a whole number of steps, and take those bit by bit."""
        times = np.minimum(times, 1e300 * min(1.0, self._step))
        steps = np.floor(times / self._step)
        powers = [start]
        while len(powers) < self._terms:
            powers.append(powers[-1] @ self._jump)
        weights = poisson_head(self._clock * (times - steps * self._step), self._terms)
        law = weights @ np.array(powers)
        spent = self._time_by_jumps(weights) @ np.array(powers) if integrate else law
        bit = 0
        while steps.any():
            odd = steps % 2 == 1
            if integrate:
                spent[odd] += law[odd] @ self._integral(bit)
            law[odd] = law[odd] @ self._transitions.square(bit)
            steps, bit = steps // 2, bit + 1
        return np.asarray(spent)

    def _time_by_jumps(self, weights: Array) -> Array:
        """The mean time for which exactly k jumps have been made: P(N > k) / clock."""
        tails = np.zeros_like(weights)
        tails[:, :-1] = weights[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return np.asarray(tails / self._clock)

    def _polynomial_in_jump(self, weights: Array) -> Array:
        """The sum of weights[0, k] P**k, by Horner's rule."""
        sparse = np.count_nonzero(self._jump) < 0.03 * self._jump.size  # a round threshold, which affects speed only
        jump = scipy.sparse.csr_array(self._jump) if sparse else self._jump
        total = np.zeros_like(self._jump)
        for weight in weights[0, ::-1]:
            total = jump @ total
            total.flat[:: len(total) + 1] += weight
        return np.asarray(total)

    @cached_property
    def _transitions(self) -> Powers:
        """exp(Q h), with its repeated squares."""
        return Powers(self._polynomial_in_jump(self._step_weights), stochastic=True)

    def _integral(self, bit: int) -> Array:
        """The integral of exp(Q u) over 0 < u < h 2**bit."""
        known = self._integrals
        if not known:
            known.append(self._polynomial_in_jump(self._time_by_jumps(self._step_weights)))
        while len(known) <= bit:
            known.append(known[-1] + self._transitions.square(len(known) - 1) @ known[-1])
        return known[bit]
