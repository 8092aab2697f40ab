"""Matrix-exponential and phase-type laws: P(X > t) = alpha exp(T t) 1."""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, generator_of, require_number, require_whole
from analytic.core.errors import InvalidModelError
from analytic.distributions.integrals import EventCount
from analytic.distributions.matrix.representation import Representation
from analytic.numerics.perron import spectral_radius
from analytic.numerics.propagator import Propagator


class _Continuous(Representation):
    """The formulas of the method `uniformization`, for the pair (alpha, T) with the exit rates e = -T 1.

        P(X > t) = alpha exp(T t) 1          density = alpha exp(T t) e
        E(X**k) = k! alpha (-T)^-k 1         E exp(-s X) = atom + alpha (s I - T)^-1 e

    The exponential is a Poisson mixture of powers over a short step, which is then squared. The cost is O(order^3) for
    each squaring, and so grows only with the logarithm of t times the fastest rate.
    """

    method = "uniformization"

    @property
    def generator(self) -> Array:
        """T, the transient block."""
        return generator_of(self.moves, self.exits)

    def scaled(self, factor: float) -> Self:
        factor = require_number(factor, "factor", positive=True)
        return self.of_parts(self.alpha, self.moves / factor, self.exits / factor, self.atom)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.absorbing)

    def walk(self, t: Array) -> Array:
        slices = np.array_split(t, 1 + len(t) // 20_000)
        return np.vstack([self._propagator.law(np.r_[self.alpha, self.atom], part) for part in slices])

    def density(self, t: Array) -> Array:
        return np.asarray(self.walk(t)[:, :-1] @ self.exits)

    @property
    def atoms(self) -> tuple[Array, Array]:
        return (np.zeros(1), np.array([self.atom])) if self.atom else super().atoms

    def transform(self, s: Array) -> Array:
        return self.atom + self.resolved(s, self.exits)

    def tail_transform(self, s: Array) -> Array:
        return self.resolved(s, np.ones(self.order))

    def events(self, rate: float, count: int) -> EventCount:
        """With R = (rate I - T)^-1, the chance of n events is alpha (rate R)**n R exits, plus the atom for n = 0."""
        resolvent, rows = self.resolvent(rate), [self.alpha]
        for _ in range(count):
            rows.append(rate * rows[-1] @ resolvent)
        head, rest = np.array(rows[:-1]) @ (resolvent @ self.exits), float(rows[-1].sum())
        head[0] += self.atom
        return EventCount(head.clip(min=0), rest, count * rest + rate * float((rows[-1] @ self.fundamental).sum()))

    def _moment(self, order: int) -> float:
        row = self.alpha
        for k in range(1, order + 1):
            row = k * row @ self.fundamental
        return float(row.sum())


class MatrixExponential(_Continuous):
    """A law with P(X > t) = alpha exp(T t) 1, where the entries may have either sign. Its transform is rational.

    Args:
        alpha: A row vector. What it lacks to sum to 1 is an atom at zero.
        generator: The square matrix T.

    Raises:
        InvalidModelError: If an eigenvalue of T has no negative real part, or the density is negative on a fine grid.
    """

    def __init__(self, alpha: ArrayLike, generator: ArrayLike) -> None:
        self._read(alpha, generator, "generator")
        roots = np.linalg.eigvals(self.generator)
        if not roots.real.max() < 0:
            raise InvalidModelError("generator", "has an eigenvalue whose real part is not negative")
        # Round choices: look until the tail is near exp(-40), with up to 20 points in the fastest time scale.
        fastest, end = np.abs(roots).max(), (40 + 3 * self.order) / self.decay
        even = np.linspace(0, end, int(min(20_000, 20 * fastest * end)))
        self._require_a_law("generator", np.union1d(even, np.geomspace(1e-3 / fastest, end, 2000)))

    @cached_property
    def decay(self) -> float:
        return -float(np.linalg.eigvals(self.trimmed().generator).real.max())


class PhaseType(_Continuous):
    """The time until a continuous-time Markov chain leaves its transient states: P(X > t) = alpha exp(T t) 1.

    Nothing is subtracted in computing it, so both tails keep their digits.

    Args:
        alpha: The law of the first phase. What it lacks to sum to 1 is an atom at zero, which must exceed 0.002.
        generator: T, the block of the generator among the transient states.

    Raises:
        InvalidModelError: If a rate is negative, a row sums to more than 0, or from some phase the time never ends.

    >>> round(float(PhaseType([1, 0], [[-0.3, 0.3], [0, -0.3]]).sf(30)), 10)
    0.001234098
    """

    signed = False

    def __init__(self, alpha: ArrayLike, generator: ArrayLike) -> None:
        self._read(alpha, generator, "generator")

    def phase_type(self) -> "PhaseType":
        return self

    def time_in_phase(self, phase: int) -> "PhaseType":
        """The law of the total time spent in one phase: zero if it is never entered, and else exponential.

        Raises InvalidModelError if there is no such phase, or it cannot be entered.
        """
        if require_whole(phase, "phase") >= self.order or not self.phase_times()[phase]:
            raise InvalidModelError("phase", f"must be one of the phases 0 to {self.order - 1} that can be entered")
        stay = self.fundamental[phase, phase]
        entered = min(1.0, self.phase_times()[phase] / stay)
        return PhaseType.of_parts(np.array([entered]), np.zeros((1, 1)), np.array([1 / stay]), 1 - entered)

    @cached_property
    def decay(self) -> float:
        radius = spectral_radius(self.trimmed().fundamental)
        return 1 / radius if radius else math.inf
