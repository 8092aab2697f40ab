"""Special functions, where those of SciPy lose digits within the range that models may use."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from analytic.core.arrays import Array


def raw_moment(factorial: Sequence[float]) -> float:
    """E(X**n) from the factorial moments f(0), ..., f(n): the sum of S(n, k) f(k), with Stirling's numbers S.

    Their recurrence S(n, k) = k S(n - 1, k) + S(n - 1, k - 1) is applied to the moments. It only adds, so it loses no
    digits, and no number overflows before the result does.
    """
    terms = np.array(factorial, dtype=float)
    with np.errstate(over="ignore"):
        while len(terms) > 1:
            terms = np.r_[terms[1], np.arange(1, len(terms) - 1) * terms[1:-1] + terms[2:]]
    return float(terms[0])


def lower_gamma(shape: float, x: Array) -> Array:
    """The regularised incomplete gamma function P(shape, x).

    Far below a large shape, SciPy cuts its series short: six digits are left at a shape of 1e6, and none at 1e10.
    There we put t = x exp(-u) in the integral, which becomes x**shape exp(-x) / Gamma(shape) times that of
    exp(-(shape - x) u) exp(-x (exp(-u) - 1 + u)) over u > 0. The second factor varies slowly, as Gauss-Laguerre needs.
    """
    values = np.array(scipy.special.gammainc(shape, x))
    if shape > 1e4:
        far = (x > 0) & (x < shape - 4 * math.sqrt(shape))
        nodes, weights = scipy.special.roots_laguerre(32)
        t, u = x[far], np.outer(nodes, 1 / (shape - x[far]))
        front = np.exp(shape * np.log(t) - t - scipy.special.gammaln(shape)) / (shape - t)
        values[far] = front * (weights @ np.exp(-t * (np.expm1(-u) + u)))
    return values


def log_gamma_ratio(x: float) -> float:
    """log(Gamma(1 + 2 x) / Gamma(1 + x)**2). For small x the logarithms cancel, so their Taylor series is summed."""
    if x > 0.25:
        return float(scipy.special.gammaln(1 + 2 * x) - 2 * scipy.special.gammaln(1 + x))
    n = np.arange(2, 60)
    return math.fsum(scipy.special.zeta(n) * (2.0**n - 2) * (-x) ** n / n)
