"""What every arrival process can tell about itself in the long run."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Literal

from analytic.core.arrays import Array, require_number, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value, trusted
from analytic.numerics.laplace import invert_laplace

Measure = Literal[
    "rate",
    "moment",
    "scv",
    "lag_correlation",
    "count_mean",
    "count_variance",
    "p_count",
    "joint_moment",
    "renewal_function",
    "renewal_density",
]


class Process(ABC):
    """A stationary stream of jobs. Jobs that come at the same instant are one batch.

    A *gap* is the time between two batches. N(t) is the number of jobs in (0, t], from an arbitrary instant.
    Each measure raises DeclinedError rather than give fewer than three sure digits; `checked` adds its error.
    """

    method: str

    def rate(self) -> float:
        """The mean number of jobs in unit time."""
        return self.checked("rate").value

    def moment(self, order: int) -> float:
        """E(gap**order)."""
        return self.checked("moment", order).value

    def scv(self) -> float:
        """The squared coefficient of variation of a gap."""
        return self.checked("scv").value

    def lag_correlation(self, lag: int) -> float:
        """The correlation of two gaps that are `lag` apart."""
        return self.checked("lag_correlation", lag).value

    def count_mean(self, t: float) -> float:
        """E N(t)."""
        return self.checked("count_mean", t).value

    def count_variance(self, t: float) -> float:
        """Var N(t)."""
        return self.checked("count_variance", t).value

    def p_count(self, n: int, t: float) -> float:
        """P(N(t) = n).

        Args:
            n: A whole number of jobs.
            t: The length of the interval, 0 or more.
        """
        return self.checked("p_count", n, t).value

    def index_of_dispersion(self, t: float = math.inf) -> float:
        """Var N(t) / E N(t) for a positive t; by default its limit for large t. It is 1 for a Poisson process."""
        if t == math.inf:
            return self._dispersion()
        return self.count_variance(require_number(t, "t", positive=True)) / self.count_mean(t)

    def checked(self, measure: Measure, *arguments: float) -> Value:
        """Return one value with an estimate of its absolute error, as in `checked("p_count", 3, 2.5)`.

        Args:
            measure: The name of one of the measures above, other than the index of dispersion.
            arguments: The arguments of that measure.

        Raises:
            InvalidModelError: If the measure is unknown, or an argument is out of range.
            DeclinedError: If no method is known for it, or it has fewer than three sure digits.
        """
        if measure in ("moment", "lag_correlation", "p_count"):
            arguments = require_whole(arguments[0], "the first argument"), *arguments[1:]
        elif measure not in ("rate", "scv", "count_mean", "count_variance"):
            raise InvalidModelError("measure", f"a process has no measure {measure!r}")
        if measure in ("count_mean", "count_variance", "p_count") and require_number(arguments[-1], "t") == 0:
            return Value(float(measure == "p_count" and arguments[0] == 0), 0.0)
        if measure == "count_mean":
            rate = self._value("rate")
            return trusted(rate.value * arguments[0], rate.error * arguments[0], self.method)
        return self._value(measure, *arguments)

    def markov(self) -> Any:
        """The same process as a `BMAP`, if it is known to be one, and otherwise None. Never an approximation."""
        return None

    def by_inversion(self, measure: Measure, *arguments: float) -> Value:
        """Return the variance or a probability of N(t) with its error, by inverting its Laplace transform in t.

        Args:
            measure: "count_variance" or "p_count".
            arguments: t, or n and t. The time must be positive.

        Raises:
            DeclinedError: For other measures, an unknown transform, or fewer than three sure digits.
        """
        if measure not in ("count_variance", "p_count") or not arguments[-1] > 0:
            raise DeclinedError("inversion gives the variance and the law of the count at positive times")
        t = arguments[-1]
        transform = partial(self._count_transform, int(arguments[0])) if len(arguments) > 1 else None
        found = invert_laplace(
            transform or self._variance_transform, t, nonnegative=True, resolution=self._oscillation_period(t)
        )
        return trusted(found.value, found.error + 1e-12 * abs(found.value), "laplace_inversion")

    @abstractmethod
    def _value(self, measure: Measure, *arguments: float) -> Value:
        """Compute a measure other than `count_mean`, for arguments that have been checked."""

    @abstractmethod
    def _dispersion(self) -> float:
        """The limit of Var N(t) / E N(t)."""

    def _variance_transform(self, s: Array) -> Array:
        """The Laplace transform in t of Var N(t)."""
        raise DeclinedError("the transform of this process is not known")

    def _count_transform(self, n: int, s: Array) -> Array:
        """The Laplace transform in t of P(N(t) = n)."""
        raise DeclinedError("the transform of this process is not known")

    def _oscillation_period(self, t: float) -> float | None:
        """The shortest period with which the counts still oscillate at time t, or None. Inversion must resolve it."""
        return None
