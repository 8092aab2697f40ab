"""Matrix-geometric and discrete phase-type laws on 0, 1, 2, ...: P(X > k) = alpha T**k 1."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.integrals import TIE
from analytic.distributions.matrix.representation import Representation
from analytic.numerics.perron import spectral_radius
from analytic.numerics.powers import Powers
from analytic.numerics.special import raw_moment

_MOST_ATOMS = 2_000_000  # a round limit on memory


class _Discrete(Representation):
    """The formulas of the method `matrix_powers`, for the pair (alpha, T) with the exit chances e = 1 - T 1.

    P(X = k) = alpha T**(k - 1) e for k >= 1. Powers are found by squaring, at a cost of O(order^3 log k).
    """

    method = "matrix_powers"
    discrete = True

    @property
    def matrix(self) -> Array:
        """T, the transient block."""
        return self.moves.copy()

    def pgf(self, z: ArrayLike) -> Any:
        """The generating function E(z**X), for a real or complex number or array z."""
        points = np.asarray(z)
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(points == 0, 1, points).astype(float if (points == abs(points)).all() else complex))
        values = np.where(points == 0, self.atom, self.lst(-logs))
        return (values if np.iscomplexobj(z) else values.real)[()]

    def factorial_moment(self, order: int) -> float:
        """E(X (X - 1) ... (X - order + 1)), which is order! alpha (I - T)**-order T**(order - 1) 1."""
        row = self.alpha
        for k in range(1, require_whole(order, "order") + 1):
            row = k * (row @ self.moves if k > 1 else row) @ self.fundamental
        return float(row.sum()) if order else 1.0

    def _moment(self, order: int) -> float:
        return raw_moment([self.factorial_moment(k) for k in range(order + 1)])

    def residual(self, age: float) -> Distribution:
        general = super().residual(age)
        return self.restarted(self.phase_at(age)) if float(age).is_integer() else general

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self.absorbing, stochastic=True)

    def walk(self, t: Array) -> Array:
        return self._powers.apply_each(np.r_[self.alpha, self.atom], np.floor(t + np.minimum(t * TIE, 1e-3)))

    def density(self, t: Array) -> Array:
        return np.zeros(len(t))

    def mass_at(self, t: Array) -> Array:
        steps = np.round(t)
        masses = np.where(steps > 0, self.walk(np.maximum(steps - 1, 0))[:, :-1] @ self.exits, self.atom)
        return np.where(np.abs(t - steps) <= TIE * t, masses, 0.0)

    def excess(self, t: Array) -> Array:
        states = self.walk(np.floor(t))[:, :-1]
        return np.asarray(states @ self.fundamental.sum(axis=1) - t % 1 * states.sum(axis=1))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        if self.landmarks.max() > _MOST_ATOMS:
            raise DeclinedError(f"the law has more than {_MOST_ATOMS} points")
        points = np.arange(self.landmarks.max() + 1)
        masses = self.mass_at(points)
        return points[masses > 0], masses[masses > 0]

    def transform(self, s: Array) -> Array:
        return self.atom + self.resolved(self._killing(s), self.exits)

    atom_transform = transform

    def tail_transform(self, s: Array) -> Array:
        return np.asarray(self.resolved(self._killing(s), np.ones(self.order)) * self._killing(s) / s)

    @staticmethod
    def _killing(s: Array) -> Array:
        """exp(s) - 1, the killing at which the resolvent is (exp(s) I - T)^-1. It is capped short of overflow."""
        return np.asarray(scipy.special.expm1(s - np.maximum(s.real - 700, 0)))


class MatrixGeometric(_Discrete):
    """A law on 0, 1, 2, ... with P(X > k) = alpha T**k 1, where the entries may have either sign.

    Args:
        alpha: A row vector. What it lacks to sum to 1 is the mass at zero.
        matrix: The square matrix T.

    Raises:
        InvalidModelError: If an eigenvalue of T is not inside the unit circle, or a mass on a grid of k is negative.
    """

    def __init__(self, alpha: ArrayLike, matrix: ArrayLike) -> None:
        self._read(alpha, matrix, "matrix")
        if not np.abs(np.linalg.eigvals(self.moves)).max() < 1:
            raise InvalidModelError("matrix", "has an eigenvalue on or outside the unit circle")
        # Round choices: look until the tail is near exp(-40), at each of the first 5000 steps and 2000 spread ones.
        far = np.geomspace(1, self.order + (40 + 3 * self.order) / self.decay, 2000).round()
        self._require_a_law("matrix", np.union1d(np.arange(min(far[-1] + 1, 5000)), far))

    @cached_property
    def decay(self) -> float:
        radius = float(np.abs(np.linalg.eigvals(self.trimmed().moves)).max())
        return -math.log(radius) if radius else math.inf


class DiscretePhaseType(_Discrete):
    """The number of steps until a Markov chain leaves its transient states: P(X > k) = alpha T**k 1.

    Args:
        alpha: The law of the first phase. What it lacks to sum to 1 is the mass at zero, which must exceed 0.002.
        matrix: T, the block of the transition matrix among the transient states.

    Raises:
        InvalidModelError: If an entry is negative, a row sums to more than 1, or from some phase the time never ends.
    """

    signed = False

    def __init__(self, alpha: ArrayLike, matrix: ArrayLike) -> None:
        self._read(alpha, matrix, "matrix")

    @cached_property
    def decay(self) -> float:
        law = self.trimmed()
        odds = spectral_radius(law.moves @ law.fundamental)
        return math.log1p(1 / odds) if odds else math.inf
