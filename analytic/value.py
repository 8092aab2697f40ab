"""A computed number with its error, and the rule for when it is too uncertain to be given."""

import math
from dataclasses import dataclass

from analytic.errors import DeclinedError

WORST_RELATIVE_ERROR = 1e-3
UNDERFLOW = 1e-290  # near the end of the range of doubles, only absolute accuracy is promised


@dataclass(frozen=True)
class Value:
    """A number and an estimate of its absolute error."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"Value({self.value!r} +- {self.error:.1e})"


def trusted(value: float, error: float, method: str) -> Value:
    """Return the pair, or decline if fewer than three digits of it are sure."""
    if not (math.isfinite(value) and math.isfinite(error)):
        raise DeclinedError(f"{method} leaves the range of floating-point numbers")
    if error > WORST_RELATIVE_ERROR * abs(value) + 2 * UNDERFLOW:
        raise DeclinedError(f"{method} cannot be trusted here: fewer than three digits are sure (error {error:.0e})")
    return Value(float(value), float(error))


@dataclass(frozen=True)
class Invariant:
    """An identity that a right solution satisfies: `value` equals `reference` within `tolerance`."""

    name: str
    value: float
    reference: float
    tolerance: float
