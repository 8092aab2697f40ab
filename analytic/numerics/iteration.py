"""Two searches that many methods share: for a fixed point, and for the first zero of a function."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError, NotConvergedError
from analytic.core.value import UNDERFLOW

_TOLERANCE = 16 * EPS


_MAX_ITERATIONS = 30_000


_MAX_OPERATIONS = 2_000_000_000  # iterations times phases**3


def iterate(step: Callable[[Array], Array], current: Array, blocks: int = 1) -> tuple[Array, list[float], float]:
    """Repeat `step` until no entry changes. Return the result, the steps' sizes and the estimated relative error.

    If n steps shrank the change from 1 to the tolerance, each shrank it by tolerance**(1/n), and the steps not taken
    add up to less than n times the last one. A step costs one product for each of `blocks`.
    """
    cap = max(100, min(_MAX_ITERATIONS, _MAX_OPERATIONS // (blocks * (len(current) ** 3 + 4000))))
    history: list[float] = []
    while len(history) < cap:
        following = step(current)
        change = np.abs(following - current)
        history.append(float(change.max()))
        current = following
        if (change <= _TOLERANCE * (current + UNDERFLOW)).all():
            return current, history, _TOLERANCE * max(1.0, len(history) / 8)
    raise NotConvergedError(
        f"a linear iteration did not converge in {cap} steps (the last was {history[-1]:.0e}); "
        "a quadratic method, such as the default, will"
    )


def first_root(function: Callable[[float], float], scale: float, limit: float, *, pole: bool = False) -> float:
    """The zero in (0, limit) of a function that is negative before it, and positive or undefined after it.

    Returns inf if there is none below an infinite limit. Such a zero is the rate at which the wait's tail decays.
    At a `pole` the function is known to be positive, so that the zero may lie within rounding of the limit.
    """

    def sign(x: float) -> float:
        with np.errstate(all="ignore"):
            value = function(x)
        return min(value, 1e100) if value == value else 1e100

    low = high = min(scale, limit / 2)
    while sign(high) < 0:
        low, high = high, min(2 * high, (high + limit) / 2)
        if high > 1e6 * scale and math.isinf(limit):
            return math.inf
        if high in (low, limit) and pole:
            return limit
        if high in (low, limit):
            raise DeclinedError("the tail of the wait follows that of the service, and has no exponent of its own")
    while low == high or sign(low) >= 0:
        low, high = low / 8, low
        if not 1e-30 * scale <= low < math.inf:
            raise DeclinedError("the load cannot be told from 1")
    root = float(scipy.optimize.brentq(sign, low, high, xtol=1e-300, rtol=4 * EPS, maxiter=500))
    at_pole = pole and root * (1 + 1e-9) >= limit
    if not at_pole and sign(root * (1 + 1e-9)) == 1e100 and sign(root * (1 - 1e-9)) < -1e-3:
        raise DeclinedError("the exponent of the wait's tail is beyond the range of floating-point numbers")
    return root
