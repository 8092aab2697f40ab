"""A computed number with its error, and the rule for when it is too uncertain to be given."""

import math
from dataclasses import dataclass

from analytic.core.errors import DeclinedError

WORST_RELATIVE_ERROR = 1e-3  # a convention: a number is given only if three digits are sure
UNDERFLOW = 1e-290  # near the end of the range of doubles, only absolute accuracy is promised


@dataclass(frozen=True)
class Value:
    """A number and an estimate of its absolute error.

    Attributes:
        value: The number, which `float()` also gives.
        error: How far the true number may lie from it. This is an estimate, and no proven bound.
    """

    value: float
    error: float

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        return f"Value({self.value!r} +- {self.error:.1e})"


def trusted(value: float, error: float, method: str, scale: float = 0.0) -> Value:
    """Return the pair, or decline if fewer than three digits of it are sure.

    A measure for which zero is an ordinary value, such as a correlation, has its digits counted from `scale`.
    """
    if not (math.isfinite(value) and 0 <= error < math.inf):
        raise DeclinedError(f"{method} leaves the range of floating-point numbers")
    if error > WORST_RELATIVE_ERROR * max(abs(value), scale) + 2 * UNDERFLOW:
        raise DeclinedError(f"{method} cannot be trusted here: fewer than three digits are sure (error {error:.0e})")
    return Value(float(value), float(error))


@dataclass(frozen=True)
class Invariant:
    """An identity that a right solution satisfies: `value` equals `reference` within `tolerance`."""

    name: str
    value: float
    reference: float
    tolerance: float


Number = float | Value  # a Value, where a method knows of an error beyond rounding


def as_value(number: Number) -> Value:
    """Return a Value as it is, and a plain number as a Value with no error."""
    return number if isinstance(number, Value) else Value(float(number), 0.0)
