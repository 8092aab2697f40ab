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

_MOST_PHASES = 500
_MATCH = 1e-9


def third_moment_bounds(first: float, second: float, order: int) -> tuple[float, float]:
    """The least and the greatest third moment of an acyclic phase-type law with this order and these two moments."""
    n, first = require_whole(order, "order", 2), require_number(first, "first", positive=True)
    ratio = require_number(second, "second") / first**2
    if ratio < (n + 1) / n * (1 - 1e-14):
        raise InvalidModelError("second", f"gives an SCV of {ratio - 1:.6g}, below the least of order {n}, {1 / n:.6g}")
    low, high = (n + 1) / n * ratio, math.inf
    if ratio == 2 and n == 2:
        low = high = 3.0
    elif ratio < (n + 4) / (n + 1) and 3 * n * ratio < 4 * (n + 1):
        p = (
            (n + 1)
            * (ratio - 2)
            / (3 * ratio * (n - 1))
            * (-2 * math.sqrt((n + 1) / (4 * (n + 1) - 3 * n * ratio)) - 1)
        )
        low = _erlang_bound(n, ratio, p)
    if ratio < n / (n - 1):
        root = math.sqrt(max(0.0, 1 + n * (ratio - 2) / (n - 1)))
        high = (2 * (n - 2) * (n * ratio - n - 1) * root + (n + 2) * (3 * n * ratio - 2 * n - 2)) / (n**2 * ratio)
    return low * first * second, high * first * second


def _erlang_bound(n: int, ratio: float, p: float) -> float:
    a = (ratio - 2) / (p * (1 - ratio) + math.sqrt(p**2 + p * n * (ratio - 2) / (n - 1)))
    return ((3 + a) * (n - 1) + 2 * a) / ((n - 1) * (1 + a * p)) - 2 * a * (n + 1) / (
        2 * (n - 1) + a * p * (n * a + 2 * n - 2)
    )


def match_moments(moments: ArrayLike, *, order: int | None = None) -> PhaseType:
    """Return the acyclic phase-type law of least order whose first three raw moments are the given ones.

    With `order`, raise DeclinedError if that many phases are not enough.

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
    """Try Y + B Z, where B is 1 or 0 at random, and of Y and Z one is exponential and the other Erlang.

    Taking Y out leaves the moments u1, u2, u3 of B Z, as polynomials in u1. That they fit Z's shape is a quartic.
    """
    yield series(PhaseType, np.eye(1, n)[0], np.full(n, float(n)))
    u1 = Polynomial([0, 1])
    for always, sometimes in dict.fromkeys([(1, n - 1), (n - 1, 1)] if n > 1 else []):
        y = (1 - u1) / always
        u2 = target[1] - 2 * always * y + always * (always - 1) * y**2
        u3 = target[2] - 3 * always * target[1] * y + always * (always - 1) * y**2 * (3 - (always - 2) * y)
        quartic = (sometimes + 1) * u1 * u3 - (sometimes + 2) * u2**2
        for root in sorted(quartic.roots().real):
            for _ in range(3):  # Newton's method restores the digits of a tiny root
                better = root - quartic(root) / (quartic.deriv()(root) or math.inf)
                root = better if abs(quartic(better)) < abs(quartic(root)) else root
            if 0 < root < 1 and u2(root) > 0:
                z = u2(root) / root / (sometimes + 1)
                p = min(1.0, root / (sometimes * z))
                alpha = np.zeros(n)
                alpha[0], alpha[sometimes] = p, 1 - p
                yield series(PhaseType, alpha, np.repeat([1 / z, 1 / y(root)], [sometimes, always]))
