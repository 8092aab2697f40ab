"""The number of jobs in an interval, for a BMAP. Time doubles at each step, so stiffness costs little."""

import math
from itertools import accumulate

import numpy as np

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.numerics.propagator import Propagator, poisson_head

_MOST_OPERATIONS = 3e10  # for one product of two laws; a round limit on work


def deviation_integral(rates: Array, law: Array, t: float) -> Array:
    """W(t), the integral of (t - u) E(u) over 0 < u < t, where E(u) = exp(Q u) - 1 law.

    Q has the off-diagonal `rates` and the stationary `law`. W is the second integral of E; let V be the first.
    Uniformization gives all three over a step h with under one expected jump, for which 30 terms are ample. Then

        V(2h) = V + E V,    W(2h) = W + h V + E W,    E(2h) = E E

    double the step until it is t. Each doubling costs O(phases^3).
    """
    size, clock = len(rates), float(rates.sum(axis=1).max()) or 1 / t
    doublings = max(0, math.frexp(clock * t)[1])
    step, limit = t / 2.0**doublings, np.outer(np.ones(size), law)
    weights = poisson_head(np.array([clock * step]), 30)[0]
    tails = np.r_[weights[:0:-1].cumsum()[::-1], 0]
    jump = (rates + np.diag(clock - rates.sum(axis=1))) / clock
    powers = list(accumulate([jump] * (len(weights) - 1), np.matmul, initial=np.eye(size)))
    transition = np.tensordot(weights, powers, axes=1)
    once = np.tensordot(tails / clock, powers - limit, axes=1)
    twice = np.tensordot(np.r_[tails[:0:-1].cumsum()[::-1], 0] / clock**2, powers - limit, axes=1)
    deviation = transition - limit
    for _ in range(doublings):
        once, twice, step = once + deviation @ once, twice + step * once + deviation @ twice, 2 * step
        if np.abs(deviation).sum(axis=1).max() < 0.5:  # from here on it vanishes by itself, and leaves no rounding
            deviation = deviation @ deviation
        else:
            transition = transition @ transition
            transition /= transition.sum(axis=1, keepdims=True)
            deviation = transition - limit
    return np.asarray(twice)


def count_matrices(blocks: Array, t: float) -> Array:
    """Return P[n, i, j] = P(N(t) = n, phase j at t | phase i at 0), for n up to len(blocks) - 2.

    blocks[k] has the rates with k jobs, without the diagonal of blocks[0]. The last entry of both stands for
    all higher counts together. Keeping it lets each row be held at the sum 1.

    Counts over adjacent intervals add, so P at the time 2h is the convolution in n of P at h with itself.
    Uniformization gives P over a step with under one expected jump, for which 25 terms are ample, and the step is then
    doubled until it is t. Nothing is subtracted. A doubling costs O(len(blocks)^2 phases^3), and DeclinedError is
    raised if that is too much.
    """
    count, size = len(blocks), len(blocks[0])
    clock = float(blocks.sum(axis=(0, 2)).max())
    doublings = max(0, math.frexp(clock * t)[1])
    if count**2 * size**3 > _MOST_OPERATIONS:
        raise DeclinedError(f"the law of a count of {count - 2} would take too long")
    # A tiny probability may need all its jumps within one step. Shorter steps spread them over more steps.
    doublings += max(0, (count * size).bit_length() - 1)
    jump = blocks / clock
    jump[0] += np.diag(clock - blocks.sum(axis=(0, 2))) / clock
    total = np.zeros_like(blocks)
    for weight in poisson_head(np.array([clock * t / 2.0**doublings]), 25)[0, ::-1]:
        total = _convolve(jump, total)
        total[0] += weight * np.eye(size)
    for _ in range(doublings):
        total = _convolve(total, total)
        total /= total.sum(axis=(0, 2))[:, None]
    return total


def _convolve(first: Array, second: Array) -> Array:
    """result[n] = the sum of first[k] @ second[n - k], where the last entry of each stands for all higher counts."""
    last, size = len(first) - 1, len(first[0])
    used, needed = (np.flatnonzero(x[:last].any(axis=(1, 2))) for x in (first, second))
    result = np.zeros_like(first)
    if len(needed):
        low, high = needed[0], needed[-1] + 1
        wide = np.ascontiguousarray(second[low:high].transpose(1, 0, 2)).reshape(size, -1)
        for k in used[used + low < last]:
            length = min(high, last - k) - low
            part = first[k] @ wide[:, : length * size]
            result[k + low : k + low + length] += part.reshape(size, length, size).transpose(1, 0, 2)
    result[last] = (first @ second[::-1].cumsum(axis=0)).sum(axis=0)
    return result


def mean_counts(rates: Array, start: Array, speeds: Array, t: Array) -> tuple[Array, Array]:
    """E N(t) and its derivative, from the phase law `start`, if phase i brings speeds[i] jobs in unit time."""
    propagator = Propagator(rates)
    return propagator.occupancy(start, t) @ speeds, propagator.law(start, t) @ speeds
