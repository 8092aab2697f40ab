"""Floating point of any precision, and the loop that raises it until the wanted digits stop changing."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, TypeVar

import flint
import numpy as np

from analytic.core.arrays import Array, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError

Number = Any  # flint.arb; only its midpoint is used
Matrix = Any  # flint.arb_mat
T = TypeVar("T")

# Round limits on work.
MOST_DIGITS = 2000
_MOST_BITS = 1 << 17
_SURE_ZERO = 1400  # bits at which a result that is still lost in the noise is below any double

number: Callable[[Any], Number] = flint.arb
new_matrix: Callable[..., Matrix] = flint.arb_mat
_context: Any = flint.ctx
_IN_USE = threading.RLock()  # flint has one precision for all threads


@dataclass(frozen=True)
class Digits:
    """A number rounded to the digits asked for, and its absolute error."""

    value: Decimal
    error: Decimal


def as_written(value: float) -> Fraction:
    """The number that a person meant by a double: 0.1 is one tenth, and 0.3333333333333333 is one third.

    Up to 15 digits, that is the decimal. Beyond, it is a short binary or common fraction if one rounds to the double.
    """
    decimal, binary = Decimal(repr(float(value))), Fraction(value)
    if len(decimal.normalize().as_tuple().digits) <= 15:
        return Fraction(decimal)
    if (math.frexp(value)[0] * 2**40).is_integer():
        return binary
    common = binary.limit_denominator(max(1, int(1e5 / math.sqrt(max(1.0, abs(value))))))
    return common if float(common) == value else Fraction(decimal)


def written(values: Any) -> Array:
    """An array of fractions, by `as_written`."""
    return np.asarray(np.frompyfunc(as_written, 1, 1)(np.array(values, dtype=float)))


def bits() -> int:
    """The working precision."""
    return int(_context.prec)


def numbers(values: Any) -> Array:
    """An array of doubles or fractions, at the working precision."""

    def convert(value: Any) -> Number:
        return (number(value.numerator) / value.denominator).mid() if isinstance(value, Fraction) else number(value)

    return np.asarray(np.frompyfunc(convert, 1, 1)(np.asarray(values).astype(object)))


def matrix(values: Array) -> Matrix:
    """A two-dimensional array as a matrix of flint."""
    return new_matrix(*values.shape, values.ravel().tolist())


def array(values: Matrix) -> Array:
    """The midpoints of a matrix of flint, as an array."""
    return np.array(values.mid().entries(), dtype=object).reshape(values.nrows(), values.ncols())


def identity(size: int) -> Matrix:
    return matrix(np.eye(size, dtype=int))


def solve_left(right: Matrix, system: Matrix) -> Matrix:
    """X with X system = right. Transposed, a generator needs no pivoting, so that zeros stay exact."""
    return system.transpose().mid().solve(right.transpose().mid(), algorithm="approx").transpose()


def inverse(system: Matrix) -> Matrix:
    return solve_left(identity(system.nrows()), system)


def total(values: Any) -> Number:
    """The sum at the working precision, also of no values."""
    return sum(values, number(0))


def perron_root(start: Matrix, square: Matrix) -> Number:
    """The rate at which start square**n grows, for non-negative matrices, by repeated squaring.

    It lies between the least and the greatest factor by which one more step multiplies an entry. Where those never
    meet, as for a periodic or a defective matrix, the n-th root of the size gets there.
    """
    power, close = square, 1 + number(2) ** (32 - bits())
    for _ in range(bits()):
        power = (power * power).mid()
        vector = (start * power).mid()
        pairs = zip(vector.entries(), (vector * square).mid().entries(), strict=True)
        factors = [(after / before).mid() for before, after in pairs if not (before.is_zero() and after.is_zero())]
        if not factors:
            return number(0)
        if all(factor.is_finite() for factor in factors) and max(factors) < close * min(factors):
            return factors[0]
    return (total(map(abs, vector.entries())).mid().log() / 2 ** bits()).exp()


def settle(
    build: Callable[[], T], reads: Sequence[Callable[[T], Number]], digits: int, extra_bits: int = 0
) -> list[Digits]:
    """Solve at twice the precision each time, until every wanted number repeats in its digits.

    The first precision is log2(10) bits for each digit, and a round margin of 64.

    Args:
        build: Solves the model at the working precision.
        reads: Each reads one number off the solution.
        digits: The significant digits wanted.
        extra_bits: The bits that the solution is known to lose.

    Returns:
        The result of each read.

    Raises:
        InvalidModelError: `digits` is not from 1 to MOST_DIGITS.
        DeclinedError: A number has not settled at the highest precision allowed.
    """
    if require_whole(digits, "digits", 1) > MOST_DIGITS:
        raise InvalidModelError("digits", f"must be {MOST_DIGITS} at most")
    precision, found, earlier = math.ceil(3.33 * digits) + 64 + extra_bits, dict[int, Digits](), dict[int, Number]()
    first = precision
    while precision <= min(_MOST_BITS, max(16 * first, 4 * _SURE_ZERO)):
        with _IN_USE, _context.workprec(precision):
            try:
                solution = build()
                now = {k: number(read(solution)).mid() for k, read in enumerate(reads) if k not in found}
            except ZeroDivisionError:  # singular at this precision
                now = {}
            for k in now.keys() & earlier.keys():
                if (result := _repeated(earlier[k], now[k], digits, precision - extra_bits)) is not None:
                    found[k] = result
        if len(found) == len(reads):
            return [found[k] for k in range(len(reads))]
        earlier, precision = now, 2 * precision
    raise DeclinedError(f"{digits} digits do not settle below {min(precision, _MOST_BITS)} bits")


def _repeated(before: Number, now: Number, digits: int, precision: int) -> Digits | None:
    """The result, if two precisions agree in two digits more than wanted or show it to be zero; otherwise None."""
    if not (before.is_finite() and now.is_finite()):
        return None
    change = abs(now - before).mid()
    if not now.is_zero() and change * 10 ** (digits + 2) < abs(now):
        value = _decimal(now, digits)
        return Digits(value, Decimal((0, (1,), value.adjusted() - digits + 1)))
    if precision >= _SURE_ZERO and abs(now) < number(2) ** (-precision * 7 // 8):
        return Digits(Decimal(0), _decimal(abs(now), 1))
    return None


def _decimal(value: Number, digits: int) -> Decimal:
    context = Context(prec=digits, Emin=-(10**18) + 1, Emax=10**18 - 1)
    return context.create_decimal(value.mid().str(digits + 5, radius=False))
