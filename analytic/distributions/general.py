"""Laws that are not given by matrices."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS, Array, as_vector, require_number
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution, Measure
from analytic.distributions.integrals import TIE, EventCount, end_of_tail, over_points
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.matrix.representation import MOST_PHASES
from analytic.numerics.special import log_gamma_ratio, lower_gamma


def exp_ratio(z: Array) -> Array:
    """(1 - exp(-z)) / z, without cancellation near z = 0, where it is 1."""
    return np.where(z == 0, 1, -scipy.special.expm1(-z) / np.where(z == 0, 1, z))


class Atoms(Distribution):
    """A law on finitely many points. Points that tie are merged."""

    method = "closed_form"
    discrete = True
    decay = math.inf

    def __init__(self, points: Array, masses: Array) -> None:
        order = np.argsort(points)
        points, masses = points[order][masses[order] > 0], masses[order][masses[order] > 0]
        firsts = np.flatnonzero(np.r_[True, np.diff(points) > TIE * points[1:]])
        self._points, self._masses = points[firsts], np.add.reduceat(masses, firsts) / math.fsum(masses)

    def __repr__(self) -> str:
        return f"Atoms(points={len(self._points)}, mean={self.mean():.6g})"

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._points, self._masses

    @property
    def accuracy(self) -> float:
        return (4 + len(self._points)) * EPS

    @cached_property
    def landmarks(self) -> Array:
        positive = self._points[self._points > 0]
        return np.quantile(positive, [0, 0.5, 1]) if len(positive) else np.array([1e-300])

    def scaled(self, factor: float) -> "Atoms":
        return Atoms(self._points * require_number(factor, "factor", positive=True), self._masses)

    def density(self, t: Array) -> Array:
        return np.zeros(len(t))

    def below(self, t: Array) -> Array:
        return np.asarray(np.r_[0.0, self._masses.cumsum()[:-1], 1.0][self._atoms_up_to(t)])

    def above(self, t: Array) -> Array:
        return np.asarray(np.r_[1.0, self._masses[:0:-1].cumsum()[::-1], 0.0][self._atoms_up_to(t)])

    def excess(self, t: Array) -> Array:
        moments = np.r_[(self._masses * self._points)[::-1].cumsum()[::-1], 0.0]
        return np.asarray(moments[self._atoms_up_to(t)] - t * self.above(t))

    def tail_transform(self, s: Array) -> Array:
        return over_points(lambda x: exp_ratio(np.outer(s, x)) * x, *self.atoms, len(s))

    def _atoms_up_to(self, t: Array) -> Array:
        """The number of atoms at or before each t."""
        return np.searchsorted(self._points, t * (1 + TIE), side="right")

    def _moment(self, order: int) -> float:
        return float(self._masses @ self._points**order)

    def _variance(self) -> float:
        return float(self._masses @ (self._points - self.mean()) ** 2)


class _ScipyFamily(Distribution):
    """A family of scipy.stats, with a scale parameter. Raw moments come from closed forms."""

    method = "closed_form"
    _family: str

    def __init__(self, shape: float, scale: float) -> None:
        self._shape = require_number(shape, "shape", positive=True)
        self._scale = require_number(scale, "scale", positive=True)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self._shape:g}, scale={self._scale:g})"

    def scaled(self, factor: float) -> Distribution:
        return type(self)(self._shape, self._scale * require_number(factor, "factor", positive=True))

    def _scipy(self, function: str, *arguments: Any) -> Any:
        from scipy import stats  # slow to import, and most models never need it

        with np.errstate(all="ignore"):
            return getattr(getattr(stats, self._family), function)(*arguments, self._shape, scale=self._scale)

    def density(self, t: Array) -> Array:
        return np.asarray(np.nan_to_num(self._scipy("pdf", t), posinf=np.inf))

    def below(self, t: Array) -> Array:
        return np.asarray(self._scipy("cdf", t))

    def above(self, t: Array) -> Array:
        return np.asarray(self._scipy("sf", t))

    @cached_property
    def landmarks(self) -> Array:
        tails = np.array([1e-3, 0.1, 0.5])
        marks = np.r_[self._scipy("ppf", tails), self._scipy("isf", np.r_[tails, 1e-8, 1e-30])].clip(1e-290, 1e290)
        return np.asarray(np.r_[marks, end_of_tail(self, marks.max())])

    @property
    def accuracy(self) -> float:
        """A narrow law magnifies the rounding of its argument. The factor 32 is a round margin."""
        return 32 * EPS * (1 + self._shape + 1 / self._shape)

    def _variance(self) -> float:
        return float(self._scipy("var"))


class Gamma(_ScipyFamily):
    """The gamma law. With a whole shape it is an Erlang law, and so of phase type."""

    _family = "gamma"

    @property
    def decay(self) -> float:
        return 1 / self._scale

    def phase_type(self) -> PhaseType | None:
        if not self._shape.is_integer() or self._shape > MOST_PHASES:
            return None
        stages = np.eye(int(self._shape) + 1, k=1)[:-1] / self._scale
        return PhaseType.of_parts(np.eye(1, len(stages))[0], stages[:, :-1], stages[:, -1].copy())

    def below(self, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return lower_gamma(self._shape, np.maximum(t, 0) / self._scale)

    def transform(self, s: Array) -> Array:
        return np.asarray(np.exp(-self._shape * scipy.special.log1p(self._scale * s)))

    def tail_transform(self, s: Array) -> Array:
        return np.asarray(-scipy.special.expm1(-self._shape * scipy.special.log1p(self._scale * s)) / s)

    def events(self, rate: float, count: int) -> EventCount:
        """The number of Poisson events during a gamma time is negative binomial."""
        odds, n = rate * self._scale, np.arange(1, count)
        steps = np.log((self._shape + n - 1) / n * (odds / (1 + odds)))
        head = np.exp(np.r_[0.0, steps.cumsum()] - self._shape * math.log1p(odds))
        rest, biased = scipy.special.betainc([count, count - 1], [self._shape, self._shape + 1], odds / (1 + odds))
        return EventCount(head, float(rest), float(self._shape * odds * biased))

    def _moment(self, order: int) -> float:
        return float(np.prod((self._shape + np.arange(order)) * self._scale))


class Weibull(_ScipyFamily):
    """The law with P(X > t) = exp(-(t / scale)**shape)."""

    _family = "weibull_min"

    @property
    def decay(self) -> float:
        return 0.0 if self._shape < 1 else 1 / self._scale if self._shape == 1 else math.inf

    def _moment(self, order: int) -> float:
        return float(np.exp(order * math.log(self._scale) + scipy.special.gammaln(1 + order / self._shape)))

    def _variance(self) -> float:
        return -self.moment(2) * math.expm1(-log_gamma_ratio(1 / self._shape))


class Pareto(_ScipyFamily):
    """The law with P(X > t) = (scale / t)**shape, from `scale` up."""

    _family = "pareto"
    decay = 0.0

    def __init__(self, shape: float, scale: float) -> None:
        super().__init__(shape, scale)
        self.tail_index = self._shape

    @property
    def breaks(self) -> Array:
        return np.array([self._scale])

    def below(self, t: Array) -> Array:
        return np.asarray(-np.expm1(-self._shape * np.log1p(np.maximum(t - self._scale, 0) / self._scale)))

    def _moment(self, order: int) -> float:
        return float(self._shape / (self._shape - order) * np.float64(self._scale) ** order)


class Lognormal(_ScipyFamily):
    """The law of exp(mu + sigma Z) for a standard normal Z. The shape is sigma, and the scale is exp(mu)."""

    _family = "lognorm"
    decay = 0.0

    def _moment(self, order: int) -> float:
        return float(np.exp(order * math.log(self._scale) + (order * self._shape) ** 2 / 2))

    def _variance(self) -> float:
        return -self.moment(2) * math.expm1(-self._shape * self._shape)


class Uniform(Distribution):
    """The uniform law between `low` and `high`."""

    method = "closed_form"
    decay = math.inf
    accuracy = 8 * EPS

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high = require_number(low, "low"), require_number(high, "high")
        if not high > low:
            raise InvalidModelError("high", f"must be above low, {low:g}")
        self._width = self._high - self._low

    def __repr__(self) -> str:
        return f"Uniform({self._low:g}, {self._high:g})"

    def scaled(self, factor: float) -> Distribution:
        return Uniform(self._low * require_number(factor, "factor", positive=True), self._high * factor)

    @property
    def breaks(self) -> Array:
        return np.array([self._low, self._high])

    @property
    def landmarks(self) -> Array:
        return np.array([self.mean(), self._high])

    def density(self, t: Array) -> Array:
        return np.asarray(((t >= self._low) & (t <= self._high)) / self._width)

    def below(self, t: Array) -> Array:
        return np.asarray(((t - self._low) / self._width).clip(0, 1))

    def above(self, t: Array) -> Array:
        return np.asarray(((self._high - t) / self._width).clip(0, 1))

    def transform(self, s: Array) -> Array:
        return np.asarray(np.exp(-s * self._low) * exp_ratio(s * self._width))

    def _moment(self, order: int) -> float:
        powers = np.arange(order + 1)
        return float((self._low**powers * self._high ** powers[::-1]).mean())

    def _variance(self) -> float:
        return self._width**2 / 12

    def _error_scale(self, measure: Measure, *arguments: float) -> float:
        return 0.0


def empirical(values: ArrayLike) -> Distribution:
    """The law that gives each of `values` the same chance. Raises InvalidModelError if one is negative."""
    points = as_vector(values, "values")
    return Atoms(points, np.ones(len(points)))
