"""Laws made from one other law, of any kind."""

import math
from functools import cached_property

import numpy as np

from analytic.distributions.base import TIE, Distribution, EventCount
from analytic.numerics.arrays import Array


class _Derived(Distribution):
    def __init__(self, law: Distribution, parameter: float = 0.0) -> None:
        self._law, self._parameter = law, parameter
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
        super().__init__(law, factor)
        self.method = law.method

    def density(self, t: Array) -> Array:
        return self._law.density(t / self._parameter) / self._parameter

    def below(self, t: Array) -> Array:
        return self._law.below(t / self._parameter)

    def above(self, t: Array) -> Array:
        return self._law.above(t / self._parameter)

    def excess(self, t: Array) -> Array:
        return self._law.excess(t / self._parameter) * self._parameter

    def transform(self, s: Array) -> Array:
        return self._law.transform(s * self._parameter)

    def tail_transform(self, s: Array) -> Array:
        return self._law.tail_transform(s * self._parameter) * self._parameter

    def events(self, rate: float, count: int) -> EventCount:
        return self._law.events(rate * self._parameter, count)

    @property
    def decay(self) -> float:
        return self._law.decay / self._parameter

    @property
    def landmarks(self) -> Array:
        return self._law.landmarks * self._parameter

    @property
    def atoms(self) -> tuple[Array, Array]:
        return self._law.atoms[0] * self._parameter, self._law.atoms[1]

    @property
    def breaks(self) -> Array:
        return self._law.breaks * self._parameter

    def _moment(self, order: int) -> float:
        return float(self._law.moment(order) * np.float64(self._parameter) ** order)


class Residual(_Derived):
    """The law of X - age, given X > age."""

    @cached_property
    def _survival(self) -> float:
        return float(self._law.sf(self._parameter))

    def density(self, t: Array) -> Array:
        return self._law.density(t + self._parameter) / self._survival

    def below(self, t: Array) -> Array:
        points, masses = self.atoms
        passed = np.r_[0.0, masses.cumsum()][np.searchsorted(points, t + TIE * (t + self._parameter), side="right")]
        return np.asarray(passed + (0 if self.discrete else self.density_panels.integral_to(t)))

    def above(self, t: Array) -> Array:
        return self._law.above(t + self._parameter) / self._survival

    @property
    def landmarks(self) -> Array:
        return self._later(self._law.landmarks)

    @property
    def atoms(self) -> tuple[Array, Array]:
        points = self._later(self._law.atoms[0])
        return points, self._law.atoms[1][len(self._law.atoms[1]) - len(points) :] / self._survival

    @property
    def breaks(self) -> Array:
        return self._later(self._law.breaks)

    def _later(self, times: Array) -> Array:
        return np.asarray(times[times > self._parameter * (1 + TIE)] - self._parameter)


class Equilibrium(_Derived):
    """The law with the density P(X > t) / E(X)."""

    def __init__(self, law: Distribution) -> None:
        super().__init__(law, law.mean())
        self.discrete, self.tail_index = False, law.tail_index - 1

    def density(self, t: Array) -> Array:
        return self._law.above(t) / self._parameter

    def below(self, t: Array) -> Array:
        return self._law.tail_panels.integral_to(t) / self._parameter

    def above(self, t: Array) -> Array:
        return np.maximum(self._law.excess(t), 0) / self._parameter

    def transform(self, s: Array) -> Array:
        return self._law.tail_transform(s) / self._parameter

    @property
    def landmarks(self) -> Array:
        return self._law.landmarks

    @property
    def breaks(self) -> Array:
        return self._law.breaks

    @property
    def accuracy(self) -> float:
        """A very heavy tail has mass beyond the range of doubles."""
        lost = abs(float(self._law.excess(np.zeros(1))[0]) / self._parameter - 1)
        return super().accuracy + (lost if math.isfinite(self.tail_index) else 0.0)

    def _moment(self, order: int) -> float:
        return self._law.moment(order + 1) / ((order + 1) * self._parameter)
