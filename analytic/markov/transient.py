"""The law of a finite chain at a given time, and the time it has spent in each state until then."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.errors import InvalidModelError, NotConvergedError
from analytic.markov.matrix import rates_of, uniformize
from analytic.numerics.arrays import EPS, ROW_SUM_TOLERANCE, Array, Time, as_square, require_whole

_MAX_TERMS = 200  # a Poisson weight of mean 1 underflows before this


def transient_law(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return initial exp(Q t), or initial P**t for a whole number of steps t.

    Uniformization gives exp(Q h) for a short h, and squaring takes it to t. Every term is non-negative, so small
    probabilities keep their relative accuracy, and the cost is logarithmic in t however stiff Q is.
    """
    transition, _ = _transition_and_integral(matrix, t, time)
    return np.asarray(_initial(initial, len(transition)) @ transition)


def occupancy_times(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return the mean time in each state during (0, t), or the mean number of visits at steps 0, ..., t - 1."""
    _, integral = _transition_and_integral(matrix, t, time)
    return np.asarray(_initial(initial, len(integral)) @ integral)


def _initial(initial: ArrayLike, size: int) -> Array:
    law = np.asarray(initial, dtype=float)
    if law.shape != (size,) or not (law >= 0).all() or not abs(law.sum() - 1) <= ROW_SUM_TOLERANCE:
        raise InvalidModelError("initial", f"must be {size} probabilities that sum to 1")
    return law


def _transition_and_integral(matrix: ArrayLike, t: float, time: Time) -> tuple[Array, Array]:
    size = len(rates_of(matrix, time))
    if time == "discrete":
        steps = require_whole(t, "t")
        step = as_square(matrix, "matrix"), np.eye(size)
    else:
        if not 0 <= t < np.inf:
            raise InvalidModelError("t", f"must be a finite time, 0 or more, not {t}")
        jump, rate = uniformize(matrix)
        steps = 1 << int(np.ceil(rate * t)).bit_length()
        step = _short_step(jump, rate, t / steps)
    total = np.eye(size), np.zeros((size, size))
    for bit in range(steps.bit_length()):
        if steps >> bit & 1:
            total = _then(total, step)
        step = _then(step, step)
    return total


def _then(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Join two stretches of time. Rows are brought back to sum 1, or their rounding errors would double each time."""
    transition = first[0] @ second[0]
    return transition / transition.sum(axis=1, keepdims=True), first[1] + first[0] @ second[1]


def _short_step(jump: Array, rate: float, h: float) -> tuple[Array, Array]:
    """Sum P(N = k) jump**k and P(N > k) jump**k / rate, for N Poisson with mean rate * h <= 1."""
    weights = np.exp(-rate * h) * np.cumprod(np.r_[1.0, rate * h / np.arange(1, _MAX_TERMS + 1)])
    tails = np.cumsum(weights[::-1])[::-1][1:]
    power = np.eye(len(jump))
    transition, integral = np.zeros_like(jump), np.zeros_like(jump)
    for weight, tail in zip(weights, tails, strict=False):
        term = weight * power
        transition += term
        integral += tail / rate * power
        if (term <= EPS / 4 * transition).all():
            return transition, integral
        power = power @ jump
    raise NotConvergedError(f"uniformization did not converge in {_MAX_TERMS} terms")
