"""Numerical inversion of a Laplace transform, with an estimate of the error."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array, require_number
from analytic.core.errors import DeclinedError
from analytic.core.value import Value

# These are round numbers. An error that they leave shows in the estimate, which compares two lines of integration.
_PERIOD = 8  # of the Fourier series, in units of t
_DAMPING = 40.0  # later periods leak in with the factor exp(-this)
_FEWEST_POINTS = 256
_GOAL = 1e-13  # the relative change at which the series counts as settled


def invert_laplace(
    transform: Callable[[Array], Array],
    t: float,
    *,
    abscissa: float = 0.0,
    resolution: float | None = None,
    nonnegative: bool = False,
    max_points: int = 1 << 16,
) -> Value:
    """Return f(t) for the real function f whose Laplace transform F is given.

    The Bromwich integral along the line Re s = c is summed by the midpoint rule, which gives a Fourier series of period
    T = 8 t:

        f(t) = (2 / T) Re of the sum over k >= 0 of F(s_k) exp(s_k t),  with s_k = c + 2 pi i (k + 1/2) / T.

    The line lies far enough right to damp the later periods by exp(-40). The terms are tapered by a smooth filter, and
    their number doubles until the sum settles. Jumps and kinks away from t do no harm. A kink at t leaves errors in odd
    powers of the number of terms, which extrapolation removes. At a jump the result is the mean of the two sides. The
    cost is one value of F for each term, on each of two lines.

    Args:
        transform: F, as a function of a complex array.
        t: The time, greater than 0.
        abscissa: F must be analytic to the right of this. A negative one keeps the relative accuracy of a decaying
            tail.
        resolution: The period of any ripple in f that is much shorter than t, and would otherwise be missed.
        nonnegative: Whether f >= 0. The line then moves right to the saddle point, which keeps the relative accuracy of
            a value that is still tiny at t.
        max_points: The most terms on one line. A series that has not settled by then gives a large error.

    Returns:
        f(t), with an estimate of its absolute error.

    Raises:
        InvalidModelError: t is not a positive number.
        DeclinedError: The ripples need too many terms, or the result is not finite.

    >>> round(invert_laplace(lambda s: 1 / (s + 2), 100.0, abscissa=-2).value / math.exp(-200), 10)
    1.0
    """
    t = require_number(t, "t", positive=True)
    count = _FEWEST_POINTS
    while resolution is not None and count < 4 * _PERIOD * t / resolution:
        count *= 2
        if 4 * count > max_points:
            raise DeclinedError(f"resolving ripples of length {resolution:g} at time {t:g} takes too many terms")
    with np.errstate(all="ignore"):
        line = abscissa + _DAMPING / (_PERIOD * t)
        if nonnegative:
            lines = line + np.r_[0, 1.3 ** np.arange(40)] / t
            heights = np.abs(transform(lines.astype(complex)))
            line = float(lines[np.where(heights > 1e-280, np.log(heights) + lines * t, np.inf).argmin()])
        value, error, size = _series(transform, t, line, count, max_points)
        # A second line shows what leaks in from later periods, and the transform's own rounding errors.
        other = _series(transform, t, line + 0.5 / t, count, max_points if error <= 10 * size else 4 * count)
    error += size * (1 + abs(line * t) / 8) + (4 * abs(value - other[0]) if other[1] <= 10 * error + 100 * size else 0)
    if not math.isfinite(value + error):
        raise DeclinedError("the Laplace inversion leaves the range of floating-point numbers")
    return Value(value, error)


def _series(
    transform: Callable[[Array], Array], t: float, line: float, count: int, max_points: int
) -> tuple[float, float, float]:
    """Return the best estimate, its change over the last doublings, and the size of the rounding errors."""
    terms, table = np.empty(0, dtype=complex), list[list[float]]()
    best = math.nan, math.inf, 0.0
    half = math.exp(min(line * t / 2, 700))
    while count <= max_points:
        k = np.arange(len(terms), count) + 0.5
        turns = np.exp(2j * np.pi * (k % _PERIOD) / _PERIOD)
        terms = np.r_[terms, transform(line + 2j * np.pi * k / (_PERIOD * t)) * half * turns * (2 * half / _PERIOD / t)]
        filtered = terms * scipy.special.erfc(12 * ((np.arange(count) + 0.5) / count - 0.5)) / 2
        rounding = 16 * EPS * float(np.abs(filtered).sum())
        row = [float(filtered.real.sum())]
        for coarse, power in zip(table[-1] if table else [], (1, 3, 5), strict=False):
            row.append(row[-1] + (row[-1] - coarse) / (2**power - 1))
        table.append(row)
        for column in range(len(table[-3]) if len(table) > 2 else 0):
            steps = np.abs(np.diff([earlier[column] for earlier in table[-3:]]))
            # Two small steps in a row are asked for, since one may be small by chance.
            change = float(4 * steps[1] + steps[0] / 4)
            if change < best[1]:
                best = row[column], change, rounding
        if best[1] <= _GOAL * abs(best[0]) + rounding:
            break
        count *= 2
    return best
