"""Ball arithmetic, and the loop that raises its precision until the bounds are as close as is wanted.

A ball is a midpoint with a radius. FLINT returns, for every operation, a ball that holds the exact result for all
inputs within the balls that it was given. A comparison of balls is true only if it holds for all their points.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any, TypeVar

import flint
import numpy as np

from analytic.core.arrays import Array, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError

Number = Any  # flint.arb
Matrix = Any  # flint.arb_mat
T = TypeVar("T")

# Round limits on work.
MOST_DIGITS = 2000
_MOST_BITS = 1 << 17
_SURE_ZERO = 1400  # a ball about 0 that is this many bits small is below any double, and counts as close enough

number: Callable[[Any], Number] = flint.arb
new_matrix: Callable[..., Matrix] = flint.arb_mat
_context: Any = flint.ctx
_IN_USE = threading.RLock()  # flint has one precision for all threads


@dataclass(frozen=True)
class Bounds:
    """Two decimals between which a number certainly lies."""

    low: Decimal
    high: Decimal

    def rounded(self, digits: int) -> tuple[Decimal, Decimal]:
        """The middle to so many digits, and its absolute error, for bounds that are at least that close."""
        if self.low <= 0 <= self.high:
            return Decimal(0), max(self.high, self.low.copy_abs())
        value = _decimals(digits).divide(_decimals(digits + 4).add(self.low, self.high), 2)
        unit = Decimal((0, (1,), value.adjusted() - digits + 1))
        return _decimals(digits).quantize(value, unit), unit


class TooWideError(ArithmeticError):
    """The balls are too wide to decide something. More precision may help."""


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
    """An array of doubles or fractions, as balls at the working precision."""

    def convert(value: Any) -> Number:
        return number(value.numerator) / value.denominator if isinstance(value, Fraction) else number(value)

    return np.asarray(np.frompyfunc(convert, 1, 1)(np.asarray(values).astype(object)))


def matrix(values: Array) -> Matrix:
    """A two-dimensional array of balls or whole numbers, as a matrix of flint."""
    return new_matrix(*values.shape, values.ravel().tolist())


def array(values: Matrix) -> Array:
    """A matrix of flint, as an array of balls."""
    return np.array(values.entries(), dtype=object).reshape(values.nrows(), values.ncols())


def identity(size: int) -> Matrix:
    return matrix(np.eye(size, dtype=int))


def solve_left(right: Matrix, system: Matrix) -> Matrix:
    """X with X system = right. Raises ZeroDivisionError unless `system` is certainly regular.

    Transposed, a generator needs no pivoting, so that zeros stay exact and small entries keep their digits.
    """
    return system.transpose().solve(right.transpose(), algorithm="lu").transpose()


def inverse(system: Matrix) -> Matrix:
    return solve_left(identity(system.nrows()), system)


def total(values: Any) -> Number:
    """The sum at the working precision, also of no values."""
    return sum(values, number(0))


def working(precision: int) -> AbstractContextManager[Any]:
    """A context in which balls have so many bits."""
    stack = ExitStack()
    stack.enter_context(_IN_USE)
    stack.enter_context(_context.workprec(precision))
    return stack


def settle(
    build: Callable[[], T], reads: Sequence[Callable[[T], Number]], digits: int, extra_bits: int = 0, tries: int = 7
) -> list[Bounds | str]:
    """Solve at a rising precision, until the bounds on every wanted number agree in so many digits.

    The first precision is log2(10) bits for each digit, and a round margin of 96. The bits that one solution lost show
    what the next needs; if all were lost, the precision doubles.

    Args:
        build: Solves the model in balls at the working precision.
        reads: Each reads one ball off the solution, or raises DeclinedError.
        digits: The significant digits wanted.
        extra_bits: The bits that the solution is known to lose.
        tries: The most solutions.

    Returns:
        For each read its bounds, or the reason why it has none.

    Raises:
        InvalidModelError: `digits` is not from 1 to MOST_DIGITS.
    """
    if require_whole(digits, "digits", 1) > MOST_DIGITS:
        raise InvalidModelError("digits", f"must be {MOST_DIGITS} at most")
    wanted, found = math.ceil(3.33 * (digits + 2)), dict[int, Bounds | str]()
    precision = used = wanted + 96 + extra_bits
    for _ in range(tries):
        if len(found) == len(reads) or precision > _MOST_BITS:
            break
        lacking, used = dict.fromkeys(set(range(len(reads))) - found.keys(), precision), precision
        with working(precision), suppress(ZeroDivisionError, TooWideError):
            solution = build()
            for k in list(lacking):
                try:
                    ball = number(reads[k](solution))
                except DeclinedError as error:
                    found[k] = str(error)
                except (ZeroDivisionError, TooWideError):
                    continue
                else:
                    if ball.is_finite() and (ball.rel_accuracy_bits() >= wanted or abs(ball) < _tiny(ball)):
                        found[k] = bounds_of(ball, digits + 2)
                    elif ball.is_finite() and ball.rel_accuracy_bits() > 0:
                        lacking[k] = max(wanted - ball.rel_accuracy_bits() + 32, precision // 2)
        precision += max((bits for k, bits in lacking.items() if k not in found), default=0)
    return [found.get(k, f"the bounds are not {digits} digits apart at {used} bits") for k in range(len(reads))]


def _tiny(ball: Number) -> Number:
    return number(2) ** -_SURE_ZERO if ball.contains(0) else number(0)


def bounds_of(ball: Number, digits: int) -> Bounds:
    """The ends of a finite ball, rounded outwards to so many digits."""

    def rounded(end: Number, way: str) -> Decimal:
        middle, radius, exponent = map(
            int, end.mid_rad_10exp(digits + 10)
        )  # end is within (middle ± radius) 10**exponent
        context = _decimals(digits, way)
        return context.scaleb(Decimal(middle + (radius if way == ROUND_CEILING else -radius)), exponent)

    if ball.is_exact() and ball.is_integer() and abs(ball) < 10**digits:
        return Bounds(*[Decimal(int(ball.unique_fmpz()))] * 2)
    return Bounds(rounded(ball.lower(), ROUND_FLOOR), rounded(ball.upper(), ROUND_CEILING))


def _decimals(digits: int, rounding: str | None = None) -> Context:
    return Context(prec=digits, rounding=rounding, Emin=-(10**18) + 1, Emax=10**18 - 1)
