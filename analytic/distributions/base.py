"""What every law of a non-negative time can do, and how it is done when no formula is known."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.errors import DeclinedError, InvalidModelError
from analytic.numerics.arrays import EPS, Array, require_number, require_whole
from analytic.numerics.panels import Panels, gauss_rule
from analytic.value import Value, spread

if TYPE_CHECKING:
    from analytic.distributions.continuous import PhaseType

Measure = Literal["moment", "scv", "cdf", "sf", "pdf", "lst"]

TIE = 1e-12  # times this close, relatively, are the same time: three times 0.1 is 0.3
_MOST_BREAKS = 5000


@dataclass(frozen=True)
class EventCount:
    """The law of the number N of Poisson events during a random time.

    `head` has P(N = n) for n below its length. `rest` is the chance of a larger n, and `rest_total` is E(N) over those.
    """

    head: Array
    rest: float
    rest_total: float


class Distribution(ABC):
    """The law of a non-negative random time. Its functions take numbers or arrays, as those of scipy.stats do.

    `checked` gives a value with its error. `method` says how values are computed.
    A subclass states `density`, `below` and `above`; whatever else it leaves out is found by quadrature.
    """

    method = "quadrature"
    discrete = False  # all the mass is in atoms
    tail_index = math.inf  # moments of this order and above are infinite

    def pdf(self, t: ArrayLike) -> Any:
        """The density of the continuous part; for a discrete law, the mass at t."""
        return _at(t, self.mass_at if self.discrete else self.density, 0.0, 0.0)

    def cdf(self, t: ArrayLike) -> Any:
        """P(X <= t)."""
        return _at(t, self.below, 0.0, 1.0)

    def sf(self, t: ArrayLike) -> Any:
        """P(X > t), never computed as 1 - cdf."""
        return _at(t, self.above, 1.0, 0.0)

    def hazard(self, t: ArrayLike) -> Any:
        """pdf / P(X >= t). It is NaN where that probability is zero."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.divide(self.pdf(t), self.sf(t) + (self.pdf(t) if self.discrete else 0))

    def ppf(self, q: ArrayLike) -> Any:
        """The least t with cdf(t) >= q."""
        return self._quantile(q, upper=False)

    def isf(self, q: ArrayLike) -> Any:
        """The least t with sf(t) <= q."""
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
        return self._mean

    def var(self) -> float:
        return self._variance() if self.tail_index > 2 else math.inf

    def std(self) -> float:
        return math.sqrt(self.var())

    def scv(self) -> float:
        """The squared coefficient of variation."""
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
        """One value with its error, as in `checked("sf", 30)`. Raises DeclinedError if that is not small."""
        results = [float(getattr(law, measure)(*arguments)) for law in (self, *self.shadows)]
        if math.isinf(results[0]):
            raise DeclinedError("the value is infinite, or too large for floating point")
        order = arguments[0] if measure == "moment" else 0
        return spread(results, self.accuracy * (1 + order), self.method, self._error_scale(measure, *arguments))

    def scaled(self, factor: float) -> "Distribution":
        """The law of factor * X."""
        from analytic.distributions.derived import Scaled

        return Scaled(self, require_number(factor, "factor", positive=True))

    def residual(self, age: float) -> "Distribution":
        """The law of X - age, given X > age."""
        from analytic.distributions.derived import Residual

        if not self.sf(require_number(age, "age")) > 1e-250:
            raise InvalidModelError("age", f"the chance of lasting beyond {age:g} is zero, or too small to divide by")
        markov = self.phase_type()
        return Residual(self, age) if markov is None else markov.restarted(markov.phase_at(age))

    def equilibrium(self) -> "Distribution":
        """The law with the density sf / mean: the time to the next renewal, seen from a random instant."""
        from analytic.distributions.derived import Equilibrium

        if not 0 < self.mean() < math.inf:
            raise InvalidModelError("of", f"an equilibrium law needs a positive, finite mean, not {self.mean()}")
        markov = self.phase_type()
        return Equilibrium(self) if markov is None else markov.restarted(markov.phase_times())

    def phase_type(self) -> "PhaseType | None":
        """The same law as a continuous phase-type law, if it is known to be one. Never an approximation."""
        return None

    # The rest is what the methods of this package work with. Times are flat arrays, finite and not negative.

    @abstractmethod
    def density(self, t: Array) -> Array:
        """The density of the continuous part."""

    @abstractmethod
    def below(self, t: Array) -> Array:
        """P(X <= t)."""

    @abstractmethod
    def above(self, t: Array) -> Array:
        """P(X > t)."""

    @property
    @abstractmethod
    def decay(self) -> float:
        """The exponential rate at which the tail falls: 0 if it is heavy, and inf if it falls faster than any."""

    @property
    @abstractmethod
    def landmarks(self) -> Array:
        """Positive times that outline the law: the least is its finest scale, and nothing lies beyond the greatest."""

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The points that have a mass of their own, in rising order, and those masses."""
        return np.empty(0), np.empty(0)

    @property
    def breaks(self) -> Array:
        """The times at which the law is not smooth."""
        return self.atoms[0]

    @property
    def accuracy(self) -> float:
        """The relative error of an ordinary value, beyond what `shadows` show."""
        return 1e-13 + (0 if self.discrete else 8 * abs(self.density_panels.integral + self.atoms[1].sum() - 1))

    @property
    def shadows(self) -> "list[Distribution]":
        """Copies with disturbed parameters, for a law whose formulas may cancel."""
        return []

    def mass_at(self, t: Array) -> Array:
        """P(X = t)."""
        points, masses = self.atoms
        index = np.searchsorted(points, t * (1 - TIE))
        return np.where(np.r_[points, np.inf][index] <= t * (1 + TIE), np.r_[masses, 0.0][index], 0.0)

    def transform(self, s: Array) -> Array:
        """E(exp(-s X))."""
        return self.atom_transform(s) + (0 if self.discrete else self.density_panels.laplace(s))

    def atom_transform(self, s: Array) -> Array:
        """What the atoms add to the transform."""
        return over_points(lambda x: np.exp(-np.outer(s, x)), *self.atoms, len(s))

    def tail_transform(self, s: Array) -> Array:
        """(1 - transform(s)) / s, the transform of the tail, without that subtraction."""
        return self.tail_panels.laplace(s)

    def excess(self, t: Array) -> Array:
        """E(max(X - t, 0))."""
        return self.tail_panels.integral_from(t)

    def events(self, rate: float, count: int) -> EventCount:
        """The number of events of a Poisson process during this time, with `count` terms in its head."""
        points, masses = self.atoms
        if not self.discrete:
            ripples = np.arange(0, math.sqrt(count) + 20, 1.5) ** 2 / rate  # each Poisson weight is resolved
            edges = self.density_panels.edges
            nodes, weights = (x.ravel() for x in gauss_rule(np.union1d(edges, ripples[ripples < edges[-1]])))
            points, masses = np.r_[points, nodes], np.r_[masses, weights * self.density(nodes)]
        means, n = rate * points, np.arange(count)[:, None]
        near = means < count + 40 * math.sqrt(count) + 800
        head = over_points(
            lambda x: np.exp(scipy.special.xlogy(n, x) - x - scipy.special.gammaln(n + 1)),
            means[near],
            masses[near],
            count,
        )
        rest, total = (
            masses @ scipy.special.gammainc(count, means),
            (masses * means) @ scipy.special.gammainc(count - 1, means),
        )
        return EventCount(head, float(rest), float(total))

    @cached_property
    def density_panels(self) -> Panels:
        return Panels.fit(self.density, self._outline, 1.0)

    @cached_property
    def tail_panels(self) -> Panels:
        return Panels.fit(self.above, self._outline, float(np.median(self.landmarks)))

    @cached_property
    def _outline(self) -> Array:
        if len(self.breaks) > _MOST_BREAKS:
            raise DeclinedError(f"a law with more than {_MOST_BREAKS} atoms or kinks is not integrated numerically")
        least, most = self.landmarks.min(), self.landmarks.max()
        octaves = np.geomspace(least, most, 2 + int(math.log2(most) - math.log2(least)))
        smooth = np.unique(np.r_[self.landmarks, octaves[1:-1]])
        edges = np.unique(np.r_[0.0, self.breaks[self.breaks < most], smooth])
        return np.asarray(edges[np.r_[np.diff(edges) > 10 * TIE * edges[1:], True]])

    @cached_property
    def _mean(self) -> float:
        return self.moment(1)

    def _moment(self, order: int) -> float:
        """The integral of order * t**(order - 1) * sf(t)."""
        nodes, weights = gauss_rule(self.tail_panels.edges)
        tail = self.tail_panels(nodes.ravel()).reshape(nodes.shape).clip(min=1e-320)
        parts = np.exp(np.log(tail) + np.log(weights) + (order - 1) * np.log(nodes)).sum(axis=1)
        if tail[-1, -1] < 1e-250 and parts[tail[:, -1] < 1e-250].sum() > 1e-14 * parts.sum():
            raise DeclinedError(f"moment {order} converges too slowly for numerical integration")
        return order * math.fsum(parts)

    def _variance(self) -> float:
        return max(0.0, self.moment(2) - self.mean() ** 2)

    def _error_scale(self, measure: Measure, *arguments: float) -> float:
        """The size of the terms of which a value is a difference."""
        return 4.0 if measure == "scv" else 0.0

    def _quantile(self, q: ArrayLike, *, upper: bool) -> Any:
        """Bisect on the bits of a double, always comparing in the tail that is the smaller."""
        given = np.asarray(q, dtype=float)
        if not ((given >= 0) & (given <= 1)).all():
            raise InvalidModelError("q", "must lie between 0 and 1")
        flat = given.ravel()
        high_side, small = (flat < 0.5) if upper else (flat > 0.5), np.minimum(flat, 1 - flat)
        end = self.landmarks.max()
        low, high = np.full(len(flat), -1), np.full(len(flat), end).view(np.int64)
        while (open_ := high - low > 1).any():
            middle = np.where(open_, low + (high - low) // 2, high)
            t, reached = middle.view(float), np.empty(len(flat), dtype=bool)
            reached[high_side] = self.sf(t[high_side]) <= small[high_side] * (1 + 4 * EPS)
            reached[~high_side] = self.cdf(t[~high_side]) >= np.maximum(small[~high_side] * (1 - 4 * EPS), 1e-320)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        result = high.view(float)
        if len(points := self.atoms[0]):
            nearest = np.r_[points, np.inf][np.searchsorted(points, result)]
            result = np.where(nearest <= result * (1 + 2 * TIE), nearest, result)
        unbounded = self.sf(0.4 * end) < 1e-30 and not (len(self.breaks) and self.breaks.max() >= end)
        result[(small == 0) & high_side & unbounded] = np.inf
        result[(small == 0) & ~high_side & (not len(self.breaks))] = 0.0
        return result.reshape(given.shape)[()]


def over_points(table: Callable[[Array], Array], points: Array, masses: Array, rows: int) -> Array:
    """table(points) @ masses, for a table with that many rows, a slice at a time."""
    step = max(1, 1_000_000 // max(rows, 1))
    parts = (table(points[k : k + step]) @ masses[k : k + step] for k in range(0, len(points), step))
    return np.asarray(sum(parts, start=np.zeros(rows)))


def reach(law: Distribution, start: float) -> float:
    """A time, found by doubling `start`, beyond which the tail has underflowed."""
    while start < 1e290 and law.above(np.array([start]))[0] > 1e-300:
        start *= 2
    return start


def _at(t: ArrayLike, function: Callable[[Array], Array], negative: float, infinite: float) -> Any:
    times = np.asarray(t, dtype=float)
    flat = times.ravel()
    result = np.where(flat < 0, negative, np.where(flat == np.inf, infinite, np.nan))
    if (inside := (flat >= 0) & (flat < np.inf)).any():
        result[inside] = function(flat[inside])
    return result.reshape(times.shape)[()]
