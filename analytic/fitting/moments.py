"""Acyclic phase-type laws with three given moments (the bounds and forms of Bobbio, Horvath and Telek)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from analytic.core.arrays import as_vector, require_number, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.distributions.acyclic import series
from analytic.distributions.matrix.continuous import PhaseType

_MOST_PHASES = 500  # a round limit on work
_MATCH = 1e-9  # the relative error allowed in each moment; a round margin above rounding


def third_moment_bounds(first: float, second: float, order: int) -> tuple[float, float]:
    """Return the least and the greatest third moment of an acyclic phase-type law with two given moments.

    The greatest is infinite if the SCV is 1 / (order - 1) or more, except for the exponential law at order 2.

    Args:
        first: The positive mean.
        second: The second raw moment.
        order: The number of phases, 2 or more.

    Raises:
        InvalidModelError: If the SCV is below 1 / order, or an argument is out of range.
    """
    n, first = require_whole(order, "order", 2), require_number(first, "first", positive=True)
    ratio = require_number(second, "second") / first**2
    if ratio < (n + 1) / n * (1 - 1e-14):
        raise InvalidModelError("second", f"gives an SCV of {ratio - 1:.6g}, below the least of order {n}, {1 / n:.6g}")
    low, high = (n + 1) / n * ratio, math.inf
    if ratio == 2 and n == 2:
        low = high = 3.0
    elif ratio < (n + 4) / (n + 1) and 3 * n * ratio < 4 * (n + 1):
        low = _lower_bound(n, ratio)
    if ratio < n / (n - 1):
        root = math.sqrt(max(0.0, 1 + n * (ratio - 2) / (n - 1)))
        high = (2 * (n - 2) * (n * ratio - n - 1) * root + (n + 2) * (3 * n * ratio - 2 * n - 2)) / (n**2 * ratio)
    return low * first * second, high * first * second


def _lower_bound(n: int, ratio: float) -> float:
    """The least m3 / (m1 m2) of order n, where `ratio` = m2 / m1**2 is small."""
    root = math.sqrt((n + 1) / (4 * (n + 1) - 3 * n * ratio))
    p = (n + 1) * (ratio - 2) / (3 * ratio * (n - 1)) * (-2 * root - 1)
    a = (ratio - 2) / (p * (1 - ratio) + math.sqrt(p**2 + p * n * (ratio - 2) / (n - 1)))
    leading = ((3 + a) * (n - 1) + 2 * a) / ((n - 1) * (1 + a * p))
    return leading - 2 * a * (n + 1) / (2 * (n - 1) + a * p * (n * a + 2 * n - 2))


def match_moments(moments: ArrayLike, *, order: int | None = None) -> PhaseType:
    """Return the acyclic phase-type law of least order whose first three raw moments are the given ones.

    Orders are tried upwards from about 1 / SCV. At each, the candidates are an Erlang law alone, and an Erlang law in
    series with one exponential stage, where one of the two may be skipped at random. Their parameters come from the
    roots of a quartic. The first candidate whose moments match to nine digits is returned.

    Args:
        moments: E(X), E(X**2) and E(X**3).
        order: The most phases allowed; 500 by default, and at most.

    Raises:
        InvalidModelError: If no law with a density has these moments.
        DeclinedError: If that many phases are not enough.

    >>> match_moments([1, 1.5, 3]).order
    2
    """
    m1, m2, m3 = as_vector(moments, "moments", 3)
    if not (m1 > 0 and m2 > m1**2 and m3 * m1 > m2**2):
        raise InvalidModelError("moments", "no law with a density on the positive times has these moments")
    target = np.array([1.0, m2 / m1 / m1, m3 / m1 / m1 / m1])
    most = _MOST_PHASES if order is None else min(require_whole(order, "order", 1), _MOST_PHASES)
    for n in range(max(1, int(1 / (target[1] - 1) - 1e-6)), most + 1):
        for law in _candidates(target, n):
            if np.allclose([law.moment(k) for k in (1, 2, 3)], target, rtol=_MATCH, atol=0):
                return law.scaled(m1)
    raise DeclinedError(f"no acyclic phase-type law with up to {most} phases has these three moments")


def _candidates(target: Any, n: int) -> Iterator[PhaseType]:
    """Yield laws of order n that may have the `target` moments, whose mean is 1. The first is the Erlang law.

    The others are Y + B Z, where B is 1 or 0 at random, and of Y and Z one is exponential and the other Erlang. Taking
    Y out leaves the moments u1, u2, u3 of B Z, as polynomials in u1. If Z has k stages, they must satisfy (k + 1) u1 u3
    = (k + 2) u2**2, which is a quartic in u1.
    """
    yield series(PhaseType, np.eye(1, n)[0], np.full(n, float(n)))
    u1 = Polynomial([0, 1])
    for y_stages, z_stages in dict.fromkeys([(1, n - 1), (n - 1, 1)] if n > 1 else []):
        y = (1 - u1) / y_stages
        u2 = target[1] - 2 * y_stages * y + y_stages * (y_stages - 1) * y**2
        u3 = target[2] - 3 * y_stages * target[1] * y + y_stages * (y_stages - 1) * y**2 * (3 - (y_stages - 2) * y)
        quartic = (z_stages + 1) * u1 * u3 - (z_stages + 2) * u2**2
        for root in sorted(quartic.roots().real):
            for _ in range(3):  # Newton's method restores the digits of a tiny root
                better = root - quartic(root) / (quartic.deriv()(root) or math.inf)
                root = better if abs(quartic(better)) < abs(quartic(root)) else root
            if 0 < root < 1 and u2(root) > 0:
                z = u2(root) / root / (z_stages + 1)
                p = min(1.0, root / (z_stages * z))
                alpha = np.zeros(n)
                alpha[0], alpha[z_stages] = p, 1 - p
                yield series(PhaseType, alpha, np.repeat([1 / z, 1 / y(root)], [z_stages, y_stages]))
