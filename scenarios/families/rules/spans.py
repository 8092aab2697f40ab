"""How an expression depends on the level, however far out: interval arithmetic over whole ranges of levels.

A `Span` stands in for the level. It holds slope * level + c, where c lies between two bounds, so that linear terms
cancel exactly. A comparison has an answer only if that is the same for every level of the range. `ranges` cuts the
levels where it is not, and so finds every threshold without visiting the levels between.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

END = 2**62  # stands for infinity; no level reaches it
_MOST_RANGES = 300  # a round limit on work, which only a condition that keeps changing, as with %, will reach
_HUGE = 10**300


class _UndecidedError(Exception):
    """The answer differs within the range, or might."""


@dataclass(frozen=True, eq=False)
class Span:
    """A quantity that lies between slope * level + low and slope * level + high, for the levels first to last."""

    slope: Any
    low: Any
    high: Any
    first: int
    last: int

    @property
    def bounds(self) -> tuple[Any, Any]:
        ends = self.slope * self.first, self.slope * self.last
        return min(ends) + self.low, max(ends) + self.high

    def _new(self, slope: Any, *values: Any) -> Any:
        """A span between the least and the greatest of `values`, or a plain number if it is one."""
        low, high = min(values), max(values)
        return low if not slope and low == high else Span(slope, low, high, self.first, self.last)

    def _like(self, other: Any) -> "Span":
        return other if isinstance(other, Span) else Span(0, other, other, self.first, self.last)

    def __add__(self, other: Any) -> Any:
        other = self._like(other)
        return self._new(self.slope + other.slope, self.low + other.low, self.high + other.high)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Span):
            return self._new(0, *(a * b for a in self.bounds for b in other.bounds))
        return self._new(self.slope * other, self.low * other, self.high * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __abs__(self) -> Any:
        return self if self >= 0 else -self

    def __truediv__(self, other: Any) -> Any:
        return self * (Fraction(1) / other)

    def __rtruediv__(self, other: Any) -> Any:
        low, high = self.bounds
        if low <= 0 <= high:
            raise _UndecidedError
        return self._new(0, Fraction(other) / low, Fraction(other) / high)

    def __floordiv__(self, other: Any) -> Any:
        ratio = self._like(self / other)
        low, high = map(math.floor, ratio.bounds)
        return low if low == high else self._new(ratio.slope, ratio.low - 1, ratio.high)

    def __rfloordiv__(self, other: Any) -> Any:
        return self._new(0, *map(math.floor, self._like(other / self).bounds))

    def __mod__(self, other: Any) -> Any:
        if isinstance(quotient := self // other, Span):
            return self._new(0, 0, *self._like(other).bounds)
        return self - quotient * other

    def __rmod__(self, other: Any) -> Any:
        return self._like(other) % self

    def __pow__(self, other: Any) -> Any:
        """On a base that keeps its sign, a power is monotone in both arguments."""
        if isinstance(other, Span) and self.bounds[0] <= 0:
            raise _UndecidedError
        if not isinstance(other, Span) and other == 1:
            return self
        self._sign(lambda x: x > 0)
        return self._new(0, *(_power(a, b) for a in self.bounds for b in self._like(other).bounds))

    def __rpow__(self, other: Any) -> Any:
        return self._like(other) ** self

    def _sign(self, test: Callable[[Any], bool]) -> bool:
        low, high = map(test, self.bounds)
        if low != high:
            raise _UndecidedError
        return low

    def __lt__(self, other: Any) -> bool:
        return self._like(self - other)._sign(lambda x: x < 0)

    def __le__(self, other: Any) -> bool:
        return self._like(self - other)._sign(lambda x: x <= 0)

    def __gt__(self, other: Any) -> bool:
        return not self <= other

    def __ge__(self, other: Any) -> bool:
        return not self < other

    def __eq__(self, other: object) -> bool:
        return self <= other and self >= other

    def __bool__(self) -> bool:
        return self != 0

    __hash__ = None  # type: ignore[assignment]


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(base, float) and isinstance(exponent, int) and abs(exponent) <= 16:
        return Fraction(base) ** exponent
    try:
        return Fraction(math.pow(base, exponent))
    except OverflowError:
        return _HUGE


UNKNOWN = Span(0, -_HUGE, _HUGE, 0, END)


def ranges(function: Callable[[Any], Any]) -> Iterator[tuple[int, Any]]:
    """Cut the levels into ranges in each of which `function` of the level takes the same branches.

    Yield the first level of each, with what `function` returns for it. That is UNKNOWN where the function is not
    defined, and for the last range if the branches keep changing.
    """

    def attempt(first: int, last: int) -> list[Any]:
        try:
            return [function(Span(1, 0, 0, first, last) if last > first else first)]
        except _UndecidedError:
            return []
        except ArithmeticError:
            return [UNKNOWN]

    first = 0
    for _ in range(_MOST_RANGES):
        if whole := attempt(first, END):
            yield first, whole[0]
            return
        good, step = first, 1
        while attempt(first, first + step):
            good, step = first + step, 2 * step
        bad = first + step
        while bad - good > 1:
            good, bad = (middle, bad) if attempt(first, middle := (good + bad) // 2) else (good, middle)
        yield first, attempt(first, good)[0]
        first = bad
    yield first, UNKNOWN
