"""What every law of a non-negative time can do, and the three laws that its own methods derive from it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS, Array, require_number, require_whole
from analytic.core.ensemble import Disturbance, Ensemble, Outcome
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value
from analytic.distributions.integrals import TIE, EventCount, Integrals

Measure = Literal["moment", "factorial_moment", "scv", "cdf", "sf", "pdf", "lst"]


class Distribution(Integrals):
    """The law of a non-negative random time X, with the interface of scipy.stats.

    A function of a time t, a probability q or a point s takes a number or an array, and returns the same shape. The
    order of a moment must be a whole number, or InvalidModelError is raised. `checked` gives a value with its error.

    Attributes:
        method: The name of the method that computes the values.
        discrete: Whether all the mass is in atoms.
        tail_index: Moments of this order and above are infinite.
    """

    reruns = 0  # of the error estimate; only formulas that may cancel need any

    def pdf(self, t: ArrayLike) -> Any:
        """The density of the continuous part; for a discrete law, the mass at t."""
        return _evaluate(t, self.mass_at if self.discrete else self.density, 0.0, 0.0)

    def cdf(self, t: ArrayLike) -> Any:
        """P(X <= t)."""
        return _evaluate(t, self.below, 0.0, 1.0)

    def sf(self, t: ArrayLike) -> Any:
        """P(X > t), never computed as 1 - cdf."""
        return _evaluate(t, self.above, 1.0, 0.0)

    def hazard(self, t: ArrayLike) -> Any:
        """The failure rate, pdf(t) / P(X >= t). It is NaN where that probability is zero."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.divide(self.pdf(t), self.sf(t) + (self.pdf(t) if self.discrete else 0))

    def ppf(self, q: ArrayLike) -> Any:
        """The least t with cdf(t) >= q. Raises InvalidModelError unless 0 <= q <= 1."""
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """The least t with sf(t) <= q. Raises InvalidModelError unless 0 <= q <= 1."""
        return self._quantile(q, upper=True)

    def moment(self, order: int) -> float:
        """E(X**order), which may be infinite."""
        if require_whole(order, "order") >= self.tail_index:
            return math.inf
        with np.errstate(over="ignore"):
            return float(self._moment(int(order))) if order else 1.0

    def factorial_moment(self, order: int) -> float:
        """E(X (X - 1) ... (X - order + 1))."""
        if require_whole(order, "order") >= self.tail_index:
            return math.inf
        coefficients = np.polynomial.polynomial.polyfromroots(range(order))
        return math.fsum(c * self.moment(k) for k, c in enumerate(coefficients))

    def mean(self) -> float:
        """E(X), which may be infinite."""
        return self._mean

    def var(self) -> float:
        """The variance, which may be infinite."""
        return self._variance() if self.tail_index > 2 else math.inf

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def scv(self) -> float:
        """The squared coefficient of variation, var / mean**2. Raises DeclinedError if the mean is 0 or infinite."""
        if not 0 < self.mean() < math.inf:
            raise DeclinedError(f"a law with the mean {self.mean()} has no coefficient of variation")
        return self.var() / self.mean() / self.mean()

    def lst(self, s: ArrayLike) -> Any:
        """E(exp(-s X)), for real or complex s. It is infinite where the integral diverges."""
        points = np.asarray(s, dtype=complex if np.iscomplexobj(s) else float)
        flat, result = points.ravel(), np.ones(points.size, dtype=points.dtype)
        diverges = (flat.real < 0) & (flat.real <= -self.decay if (flat.real < 0).any() else False)
        result[diverges] = np.inf
        if (inside := ~diverges & (flat != 0)).any():
            result[inside] = self.transform(flat[inside])
        return result.reshape(points.shape)[()]

    def checked(self, measure: Measure, *arguments: float) -> Value:
        """Return one value with an estimate of its absolute error, as in `checked("sf", 30)`.

        Args:
            measure: The name of the function.
            arguments: Its argument, if it takes one: an order, a time or a real point s.

        Raises:
            DeclinedError: If the value is infinite, or has fewer than three sure digits.
        """

        def read(law: Distribution) -> float:
            if math.isinf(value := float(getattr(law, measure)(*arguments))):
                raise DeclinedError("the value is infinite, or too large for floating point")
            return value

        order = 1 + arguments[0] if measure.endswith("moment") else 1
        return self._ensemble.value(read, order, self._error_scale(measure, *arguments))

    def scaled(self, factor: float) -> "Distribution":
        """The law of factor * X. Raises InvalidModelError unless the factor is positive."""
        return Scaled(self, require_number(factor, "factor", positive=True))

    def residual(self, age: float) -> "Distribution":
        """The law of X - age, given X > age. Raises InvalidModelError unless P(X > age) exceeds 1e-250."""
        if not self.sf(require_number(age, "age")) > 1e-250:
            raise InvalidModelError("age", f"the chance of lasting beyond {age:g} is zero, or too small to divide by")
        markov = self.phase_type()
        return Residual(self, age) if markov is None else markov.restarted(markov.phase_at(age))

    def equilibrium(self) -> "Distribution":
        """The law with the density sf / mean: the time to the next renewal, seen from a random instant.

        Raises InvalidModelError unless the mean is positive and finite.
        """
        if not 0 < self.mean() < math.inf:
            raise InvalidModelError("of", f"an equilibrium law needs a positive, finite mean, not {self.mean()}")
        markov = self.phase_type()
        return Equilibrium(self) if markov is None else markov.restarted(markov.phase_times())

    def phase_type(self) -> Any:
        """The same law as a `PhaseType`, if it is known to be one, and otherwise None. Never an approximation."""
        return None

    def disturbed(self, disturbance: Disturbance) -> Self:
        """A copy with its numbers changed by `disturbance`, for the error estimate; by default the law itself."""
        return self

    @cached_property
    def _ensemble(self) -> Ensemble["Distribution"]:
        return Ensemble.of(self.method, Outcome, self, self.reruns)

    @cached_property
    def _mean(self) -> float:
        return self.moment(1)

    def _variance(self) -> float:
        return max(0.0, self.moment(2) - self.mean() ** 2)

    def _error_scale(self, measure: Measure, *arguments: float) -> float:
        """The size of the terms of which a value is a difference. For the SCV, 4 is a round margin."""
        return 4.0 if measure == "scv" else 0.0

    def _quantile(self, q: ArrayLike, *, upper: bool) -> Any:
        """Find quantiles of the cdf, or with `upper` of the tail, by bisection.

        Positive doubles are ordered as their bit patterns are, so bisecting those integers reaches the last digit in 64
        steps at any scale. Each comparison uses the smaller of cdf and sf, which has the more digits, and allows it
        four roundings so that a step of a discrete law is not missed.
        """
        given = np.asarray(q, dtype=float)
        if not ((given >= 0) & (given <= 1)).all():
            raise InvalidModelError("q", "must lie between 0 and 1")
        flat = given.ravel()
        in_upper_tail, small = (flat < 0.5) if upper else (flat > 0.5), np.minimum(flat, 1 - flat)
        end = self.landmarks.max()
        low, high = np.full(len(flat), -1), np.full(len(flat), end).view(np.int64)
        while (unsettled := high - low > 1).any():
            middle = np.where(unsettled, low + (high - low) // 2, high)
            t, reached = middle.view(float), np.empty(len(flat), dtype=bool)
            reached[in_upper_tail] = self.sf(t[in_upper_tail]) <= small[in_upper_tail] * (1 + 4 * EPS)
            reached[~in_upper_tail] = self.cdf(t[~in_upper_tail]) >= np.maximum(
                small[~in_upper_tail] * (1 - 4 * EPS), 1e-320
            )
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        result = high.view(float)
        if len(points := self.atoms[0]):
            nearest = np.r_[points, np.inf][np.searchsorted(points, result)]
            result = np.where(nearest <= result * (1 + 2 * TIE), nearest, result)
        # A law counts as unbounded if its last landmark is no break, and lies far out in a negligible tail.
        unbounded = self.sf(0.4 * end) < 1e-30 and not (len(self.breaks) and self.breaks.max() >= end)
        result[(small == 0) & in_upper_tail & unbounded] = np.inf
        result[(small == 0) & ~in_upper_tail & (not len(self.breaks))] = 0.0
        return result.reshape(given.shape)[()]


def _evaluate(t: ArrayLike, function: Callable[[Array], Array], negative: float, infinite: float) -> Any:
    """Apply `function` to the finite times t >= 0. Negative and infinite times get the two given values."""
    times = np.asarray(t, dtype=float)
    flat = times.ravel()
    result = np.where(flat < 0, negative, np.where(flat == np.inf, infinite, np.nan))
    if (inside := (flat >= 0) & (flat < np.inf)).any():
        result[inside] = function(flat[inside])
    return result.reshape(times.shape)[()]


class _Derived(Distribution):
    """A law that is defined by one other law. Its accuracy is that of the other, with a round margin."""

    def __init__(self, law: Distribution) -> None:
        self._law = law
        self.discrete, self.tail_index = law.discrete, law.tail_index

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._law!r})"

    @property
    def decay(self) -> float:
        return self._law.decay

    @property
    def accuracy(self) -> float:
        return 1e-13 + 2 * self._law.accuracy


class Scaled(_Derived):
    """The law of factor * X."""

    def __init__(self, law: Distribution, factor: float) -> None:
        super().__init__(law)
        self.method, self._factor = law.method, factor

    def density(self, t: Array) -> Array:
        return self._law.density(t / self._factor) / self._factor

    def below(self, t: Array) -> Array:
        return self._law.below(t / self._factor)

    def above(self, t: Array) -> Array:
        return self._law.above(t / self._factor)

    def excess(self, t: Array) -> Array:
        return self._law.excess(t / self._factor) * self._factor

    def transform(self, s: Array) -> Array:
        return self._law.transform(s * self._factor)

    def tail_transform(self, s: Array) -> Array:
        return self._law.tail_transform(s * self._factor) * self._factor

    def events(self, rate: float, count: int) -> EventCount:
        return self._law.events(rate * self._factor, count)

    @property
    def decay(self) -> float:
        return self._law.decay / self._factor

    @property
    def landmarks(self) -> Array:
        return self._law.landmarks * self._factor

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._law.atoms[0] * self._factor, self._law.atoms[1]

    @property
    def breaks(self) -> Array:
        return self._law.breaks * self._factor

    def _moment(self, order: int) -> float:
        return float(self._law.moment(order) * np.float64(self._factor) ** order)


class Residual(_Derived):
    """The law of X - age, given X > age."""

    def __init__(self, law: Distribution, age: float) -> None:
        super().__init__(law)
        self._age, self._survival = age, float(law.sf(age))

    def density(self, t: Array) -> Array:
        return self._law.density(t + self._age) / self._survival

    def below(self, t: Array) -> Array:
        points, masses = self.atoms
        passed = np.r_[0.0, masses.cumsum()][np.searchsorted(points, t + TIE * (t + self._age), side="right")]
        return np.asarray(passed + (0 if self.discrete else self.density_panels.integral_to(t)))

    def above(self, t: Array) -> Array:
        return self._law.above(t + self._age) / self._survival

    @property
    def landmarks(self) -> Array:
        return self._remaining(self._law.landmarks)

    @property
    def atoms(self) -> tuple[Array, Array]:
        points = self._remaining(self._law.atoms[0])
        return points, self._law.atoms[1][len(self._law.atoms[1]) - len(points) :] / self._survival

    @property
    def breaks(self) -> Array:
        return self._remaining(self._law.breaks)

    def _remaining(self, times: Array) -> Array:
        """How far beyond the age each of the later `times` lies."""
        return np.asarray(times[times > self._age * (1 + TIE)] - self._age)


class Equilibrium(_Derived):
    """The law with the density P(X > t) / E(X)."""

    def __init__(self, law: Distribution) -> None:
        super().__init__(law)
        self.discrete, self.tail_index = False, law.tail_index - 1

    def density(self, t: Array) -> Array:
        return self._law.above(t) / self._law.mean()

    def below(self, t: Array) -> Array:
        return self._law.tail_panels.integral_to(t) / self._law.mean()

    def above(self, t: Array) -> Array:
        return np.maximum(self._law.excess(t), 0) / self._law.mean()

    def transform(self, s: Array) -> Array:
        return self._law.tail_transform(s) / self._law.mean()

    @property
    def landmarks(self) -> Array:
        return self._law.landmarks

    @property
    def breaks(self) -> Array:
        return self._law.breaks

    @property
    def accuracy(self) -> float:
        """Adds the mass that the integral of a very heavy tail misses beyond the range of doubles."""
        lost = abs(float(self._law.excess(np.zeros(1))[0]) / self._law.mean() - 1)
        return super().accuracy + (lost if math.isfinite(self.tail_index) else 0.0)

    def _moment(self, order: int) -> float:
        return self._law.moment(order + 1) / ((order + 1) * self._law.mean())
