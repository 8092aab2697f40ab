"""Two separate proofs about the levels far out: of the sign of the drift, and of the count of the eigenvalues."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.numerics.graphs import closed_classes
from analytic.precise import arithmetic
from analytic.precise.arithmetic import matrix, numbers

_PRECISIONS = (256, 1024, 4096, 16384)


@dataclass(frozen=True)
class Stability:
    """Whether the drift is downward; and how many eigenvalues are `inside`, or None if that was too much work."""

    stable: bool
    inside: int | None
    required: int


def chain_stability(blocks: Mapping[int, Array], work: float) -> Stability:
    """For the exact blocks, by jump, of the levels that repeat. `work` limits the multiplications of the count."""
    rise, fall, nothing = max([1, *blocks]), -min([-1, *blocks]), 0 * next(iter(blocks.values()))
    switching = sum(blocks.values(), nothing)
    coefficients = [blocks.get(jump, nothing) for jump in range(rise, -fall - 1, -1)]
    coefficients[rise] = coefficients[rise] - np.diag(switching.sum(axis=1))
    speeds = sum((jump * block.sum(axis=1) for jump, block in blocks.items()), nothing[0])
    return Stability(drifts_down(switching, speeds), count_inside(coefficients, work), rise * len(switching))


def fluid_stability(switching: Array, rates: Array, work: float) -> Stability:
    """For a first-order fluid. The map z = (w - 1) / (w + 1) takes the disc to the eigenvalues of Q - z R left of 0."""
    generator, speeds = switching - np.diag(switching.sum(axis=1)), np.diag(rates)
    inside = count_inside([generator + speeds, generator - speeds], work)
    return Stability(drifts_down(switching, rates), inside, int((rates > 0).sum()))


def drifts_down(switching: Array, speeds: Array) -> bool:
    """Whether the mean of `speeds` is negative in each closed class of the phases, which change at these exact rates.

    Balls decide that, unless the mean is 0 or nearly so. Fractions then do.
    """
    for states in closed_classes((switching != 0).astype(float)):
        system = switching[np.ix_(states, states)]
        system = system - np.diag(system.sum(axis=1))
        system[:, 0] = 1  # the stationary law is the first row of the inverse
        mean: Any = arithmetic.number(0)
        with arithmetic.working(_PRECISIONS[0]), suppress(ZeroDivisionError):
            mean = matrix(numbers(system)).solve(matrix(numbers(speeds[states, None])))[0, 0]
        if mean.contains(0):
            mean = _rational(system).solve(_rational(speeds[states, None]))[0, 0]
        if not mean < 0:
            return False
    return True


def _rational(values: Array) -> Any:
    fractions = map(Fraction, values.ravel().tolist())
    return flint.fmpq_mat(len(values), values.shape[1], [flint.fmpq(x.numerator, x.denominator) for x in fractions])


def count_inside(coefficients: Sequence[Array], work: float) -> int | None:
    """The number of zeros of det(C0 + C1 x + C2 x**2 + ...) with |x| < 1, found without regard to the drift.

    The determinant is interpolated exactly from its values at whole numbers. Its roots of unity, among them x = 1, are
    divided out exactly. Graeffe's step p(x) p(-x) then squares all roots, until one coefficient outweighs the others
    together. By Rouché's theorem its degree is the count. Returns None if that is more than `work` multiplications, if
    the determinant is 0 everywhere, or if it has other roots on the circle.
    """
    size, degree = len(coefficients[0]), len(coefficients[0]) * (len(coefficients) - 1)
    if degree * size**3 * (3 + size / 10) + degree**3 > work:
        return None
    exact, values = list(map(_rational, coefficients)), []
    for x in range(degree + 1):
        values.append(sum((block * x**power for power, block in enumerate(exact[1:], 1)), exact[0]).det())
    for order in range(1, degree + 1):  # Newton's divided differences
        values[order:] = [(b - a) / order for a, b in zip(values[order - 1 :], values[order:], strict=False)]
    interpolant: Any = flint.fmpq_poly([0])
    for x in range(degree, -1, -1):
        interpolant = interpolant * flint.fmpq_poly([-x, 1]) + values[x]
    if (polynomial := interpolant.numer()).is_zero():
        return None
    for factor, times in polynomial.gcd(flint.fmpz_poly(polynomial.coeffs()[::-1])).factor()[1]:
        polynomial //= factor**times if factor.is_cyclotomic() else 1
    for precision in _PRECISIONS:
        with arithmetic.working(precision), suppress(DeclinedError):
            return _dominant_degree(flint.arb_poly(polynomial.coeffs()))
    return None


def _dominant_degree(polynomial: Any) -> int:
    for _ in range(arithmetic.bits() // 4):
        terms = polynomial.coeffs()
        sizes = [x.abs_upper() for x in terms]
        largest = max(range(len(terms)), key=sizes.__getitem__)
        if abs(terms[largest]) > arithmetic.total(sizes[:largest] + sizes[largest + 1 :]):
            return largest
        if terms[largest].contains(0):
            break
        even, odd = flint.arb_poly(terms[::2]), flint.arb_poly(terms[1::2])
        polynomial = even * even - (odd * odd).left_shift(1)
    raise DeclinedError("the roots cannot be placed at this precision")
