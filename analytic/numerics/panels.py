"""A function as polynomials on panels, each accurate relative to the function's size there."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.numerics.compiled import compiled

_ORDER = 20  # coefficients in a panel; a round number
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)).T
_MOST_PANELS = 20_000  # a round limit on work


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, with a row for each interval between neighbouring edges."""
    return _rule(edges[:-1], edges[1:])


def _rule(left: Array, right: Array) -> tuple[Array, Array]:
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (_NODES + 1), half * _WEIGHTS


@dataclass(frozen=True)
class Panels:
    """Legendre coefficients for each interval between neighbouring `edges`. The function is zero outside."""

    edges: Array
    coefficients: Array

    @classmethod
    def fit(cls, function: Callable[[Array], Array], edges: Array, size: float) -> "Panels":
        """Halve the given intervals until each is resolved. `size` is the rough integral of the function.

        A panel is resolved when its last three coefficients are at the level of rounding, relative to its largest
        value. It is also accepted when halving no longer shrinks them, or when it is too narrow or holds too little of
        the integral to matter. The thresholds are round margins.

        Raises DeclinedError if more than _MOST_PANELS are needed.
        """
        left, right, parent_terms = edges[:-1], edges[1:], np.full(len(edges) - 1, np.inf)
        starts, rows, finest = list[Array](), list[Array](), edges[1]
        while len(left):
            if len(left) + sum(map(len, starts)) > _MOST_PANELS:
                raise DeclinedError("the law is too irregular for numerical integration")
            values = function(_rule(left, right)[0].ravel()).reshape(-1, _ORDER)
            coefficients, largest = values @ _TO_COEFFICIENTS, np.abs(values).max(axis=1) + 1e-305
            last_terms, width = np.abs(coefficients[:, -3:]).max(axis=1) / largest, right - left
            mass = largest * width / size
            done = last_terms <= 4 * EPS * (8 + np.abs(np.log(np.clip(mass, 1e-300, 1))))
            done |= (last_terms < 1e-9) & (last_terms > parent_terms / 4) & (left > 0)  # the function's own rounding
            done |= (mass < 1e-290) | (width < 1e-13 * right) | (right < 1e-300)
            done |= (mass < 1e-18) & (right < 1e-15 * finest)  # a singularity at 0
            done |= (mass < 1e-30) & (width < 1e-3 * right)
            starts.append(left[done])
            rows.append(coefficients[done])
            middle = (left + width / 2)[~done]
            left, right, parent_terms = (
                np.r_[left[~done], middle],
                np.r_[middle, right[~done]],
                np.tile(last_terms[~done], 2),
            )
        order = np.concatenate(starts).argsort()
        return cls(np.r_[np.concatenate(starts)[order], edges[-1]], np.concatenate(rows)[order])

    def __call__(self, points: Array) -> Array:
        return _values(self.edges, self.coefficients, points)

    @cached_property
    def _integrals(self) -> Array:
        return np.asarray(self.coefficients[:, 0] * np.diff(self.edges))

    @property
    def integral(self) -> float:
        return float(self._integrals.sum())

    def integral_from(self, points: Array) -> Array:
        """The integral from each point to the end."""
        partial = -legendre.legint(self.coefficients, lbnd=1, axis=1) * np.diff(self.edges)[:, None] / 2
        partial[:-1, 0] += self._integrals[:0:-1].cumsum()[::-1]
        return _values(self.edges, np.ascontiguousarray(partial), points)

    def integral_to(self, points: Array) -> Array:
        """The integral from the start to each point."""
        index = np.searchsorted(self.edges[:-1], points, side="right") - 1
        nodes, weights = _rule(self.edges[index], np.clip(points, self.edges[0], self.edges[-1]))
        partial = (self(nodes.ravel()).reshape(nodes.shape) * weights).sum(axis=1)
        return np.asarray(partial + np.r_[0, self._integrals.cumsum()][index])

    def laplace(self, s: Array) -> Array:
        """The integral against exp(-s x) for each s. Each polynomial is integrated exactly, however large s is."""
        result = _laplace(self.edges, self.coefficients, s.astype(complex))
        return result if np.iscomplexobj(s) else result.real


@compiled
def _values(edges: Array, coefficients: Array, points: Array) -> Array:
    """Clenshaw's recurrence for the Legendre series of each point's panel."""
    result, panel = np.zeros(len(points)), 0
    orders = np.arange(coefficients.shape[1])
    first, second = (2 * orders + 1) / (orders + 1), (orders + 1) / (orders + 2)
    for n, point in enumerate(points):
        if not edges[panel] <= point < edges[panel + 1]:
            if not edges[0] <= point < edges[-1]:
                continue
            panel = int(np.searchsorted(edges, point, side="right")) - 1
        u = 2 * (point - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        b1 = b2 = 0.0
        for k in range(len(orders) - 1, -1, -1):
            b1, b2 = (coefficients[panel, k] - second[k] * b2) + first[k] * u * b1, b1
        result[n] = b1
    return result


@compiled
def _laplace(edges: Array, coefficients: Array, points: Array) -> Array:
    """The integral of P_k(u) exp(-z u) over [-1, 1] is 2 (-1)**k i_k(z), a modified spherical Bessel function.

    For large z, exp(-z) i_k(z) comes from the upward recurrence. Otherwise the ratios i_k / i_(k-1) come from the
    downward one, and the scale from sum (2k + 1) i_k = exp(z).
    """
    result = np.zeros(len(points), dtype=np.complex128)
    order = coefficients.shape[1]
    for n, s in enumerate(points):
        sign = 1.0 if s.real >= 0 else -1.0
        largest = -np.inf
        for panel in range(len(coefficients)):
            c, width = coefficients[panel], edges[panel + 1] - edges[panel]
            if c[0] == 0:
                continue
            exponent = np.log(abs(c[0]) * width) - s * edges[panel if sign > 0 else panel + 1]
            z = sign * s * width / 2
            largest = max(largest, exponent.real - np.log1p(abs(z)))
            if exponent.real < largest - 45:
                continue
            if abs(z) > 40:
                far = cmath.exp(-2 * z)
                previous, current = (1 + far) / (2 * z), (1 - far) / (2 * z)
                total, parity = 0j, 1.0
                for k in range(order):
                    total += parity * c[k] * current
                    previous, current, parity = current, previous - (2 * k + 1) / z * current, -sign * parity
            else:
                ratio = total = norm = 0j
                # The recurrence starts well above the order |z| beyond which i_k(z) dies out.
                for k in range(int(min(1.3 * abs(z) + 24, 30 * abs(z) ** 0.3 + 6)), -1, -1):
                    total = (c[k] if k < order else 0.0) - sign * ratio * total
                    norm = 2 * k + 1 + ratio * norm
                    ratio = z / (2 * k + 1 + z * ratio)
                total /= norm
            result[n] += cmath.exp(exponent) * total / abs(c[0])
    return result
