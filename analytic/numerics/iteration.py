"""Two searches that many methods share: for a fixed point, and for the first zero of a function."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError, NotConvergedError
from analytic.core.value import UNDERFLOW

_TOLERANCE = 16 * EPS  # a round margin above rounding
_MAX_ITERATIONS = 30_000  # a round limit on work
_MAX_OPERATIONS = 2_000_000_000  # another, on iterations times phases**3


def iterate(step: Callable[[Array], Array], current: Array, blocks: int = 1) -> tuple[Array, list[float], float]:
    """Repeat `step` until no entry changes by more than rounding, relative to itself.

    If n steps shrank the change from 1 to the tolerance, each shrank it by about tolerance**(1/n), and the steps not
    taken add up to less than n / 8 times the last one. That is the estimate of the error.

    Args:
        step: The map whose fixed point is wanted. It takes and returns non-negative arrays.
        current: The first iterate.
        blocks: How many matrix products a step costs. Costlier steps get a lower cap.

    Returns:
        The last iterate, the size of each step, and the estimated relative error.

    Raises:
        NotConvergedError: The cap was reached. It lies between 100 and _MAX_ITERATIONS steps.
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


def first_root(
    function: Callable[[float], float], scale: float, limit: float, *, pole: bool = False, ratio: str = "the load"
) -> float:
    """Return the zero in (0, limit) of a function that is negative before it, and positive or undefined after it.

    Such a zero is the exponent with which the tail of a wait or a level decays. It is bracketed by doubling, or by
    dividing by 8, and then found by Brent's method.

    Args:
        function: The function. It may overflow or be NaN beyond its zero.
        scale: A first guess at the zero.
        limit: The end of the search. If it is infinite and there is no zero below 1e6 times `scale`, the result is inf.
        pole: Whether the function is known to be positive at the limit, so that the zero may be within rounding of it.
        ratio: The name, for a message, of the quantity that tends to 1 as the zero tends to 0.

    Raises:
        DeclinedError: There is no zero below a finite limit, or floating point cannot locate it.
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
            raise DeclinedError(f"{ratio} cannot be told from 1")
    root = float(scipy.optimize.brentq(sign, low, high, xtol=1e-300, rtol=4 * EPS, maxiter=500))
    at_pole = pole and root * (1 + 1e-9) >= limit
    if not at_pole and sign(root * (1 + 1e-9)) == 1e100 and sign(root * (1 - 1e-9)) < -1e-3:
        raise DeclinedError("the exponent of the wait's tail is beyond the range of floating-point numbers")
    return root
