"""The parts (alpha, moves, exits) that phase-type laws and their signed relatives share, in either kind of time."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import (
    EPS,
    ROW_SUM_TOLERANCE,
    Array,
    as_square,
    as_vector,
    generator_of,
    off_diagonal,
    require_nonnegative,
)
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution, Measure
from analytic.distributions.integrals import end_of_tail
from analytic.numerics import mmatrix
from analytic.numerics.graphs import reachable

MOST_PHASES = 1500  # a round limit on the size of dense matrices


class Representation(Distribution):
    """A walk that starts by `alpha`, goes on by `moves` and ends by `exits`. With the chance `atom` it never starts.

    `exits` and `atom` are kept beside the rest, not derived from it, so that no later step has to subtract.
    In continuous time `moves` has zeros on its diagonal.
    """

    signed: ClassVar[bool] = True  # whether entries may be negative

    def _read(self, alpha: ArrayLike, matrix: ArrayLike, key: str) -> None:
        """Check and keep a user's parameters."""
        full = as_square(matrix, key)
        if len(full) > MOST_PHASES:
            raise InvalidModelError(key, f"has {len(full)} phases, and the limit is {MOST_PHASES}")
        self.alpha = as_vector(alpha, "alpha", len(full), signed=self.signed)
        self.moves = full.copy() if self.discrete else off_diagonal(full)
        self.atom = _atom(self.alpha)
        self.alpha = self.alpha if self.atom else self.alpha / math.fsum(self.alpha)
        self.exits = np.array([math.fsum([float(self.discrete), *-row]) for row in full])
        size = np.abs(full).max(axis=1)
        self.exits[np.abs(self.exits) <= 2 * EPS * size] = 0.0
        if not self.signed:
            require_nonnegative(self.moves, key)
            if (wrong := self.exits < -ROW_SUM_TOLERANCE * size).any():
                row = int(wrong.argmax())
                total = f"{self.discrete - self.exits[row]:.12g}, above {self.discrete:d}"
                transposed = (full.sum(axis=0) <= self.discrete + ROW_SUM_TOLERANCE * size).all()
                hint = "; no column does, so it may be transposed" * bool(transposed)
                raise InvalidModelError(key, f"row {row} sums to {total}{hint}")
            self.exits = self.exits.clip(min=0)
            if not (ending := reachable(self.moves.T, self.exits > 0)).all():
                raise InvalidModelError(key, f"from phase {ending.argmin()} the time never ends")

    @classmethod
    def of_parts(cls, alpha: Array, moves: Array, exits: Array, atom: float = 0.0) -> Self:
        """Return the law with these parts, which are described in the class and are not checked here."""
        law = cls.__new__(cls)
        law.alpha, law.moves, law.exits, law.atom = alpha, moves if cls.discrete else off_diagonal(moves), exits, atom
        return law

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, mean={self.mean():.6g})"

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.alpha)

    def restarted(self, weights: Array) -> Self:
        """The same walk, started in proportion to `weights`."""
        return self.of_parts(weights / weights.sum(), self.moves, self.exits)

    def trimmed(self) -> Self:
        """The same law without the phases that it never enters."""
        used = reachable(self.moves, self.alpha != 0)
        if used.all():
            return self
        return self.of_parts(self.alpha[used], self.moves[np.ix_(used, used)], self.exits[used], self.atom)

    def phase_times(self) -> Array:
        """The mean time spent in each phase."""
        return np.asarray(self.alpha @ self.fundamental)

    @cached_property
    def fundamental(self) -> Array:
        """The mean time in phase j from phase i: (-T)^-1, or (I - T)^-1 in discrete time."""
        return self.resolvent(0.0)

    def resolvent(self, killing: float) -> Array:
        """The mean time in phase j from phase i, for a walk that is also stopped at the rate `killing`."""
        if self.signed or killing < 0:
            return np.linalg.inv(-generator_of(self.moves, self.exits + killing))
        return mmatrix.inverse(self.moves, self.exits + killing)

    def resolved(self, killing: Array, vector: Array) -> Array:
        """alpha resolvent(s) vector, for each s in `killing`. Complex s share a Schur form, at O(order^2) each."""
        if not np.iscomplexobj(killing):
            return np.array([self.alpha @ self.resolvent(s) @ vector for s in killing])
        triangle, basis = self._schur
        right, columns = basis.conj().T @ vector, np.zeros((self.order, len(killing)), dtype=complex)
        for k in reversed(range(self.order)):
            columns[k] = (right[k] + triangle[k, k + 1 :] @ columns[k + 1 :]) / (killing - triangle[k, k])
        return np.asarray(self.alpha @ basis @ columns)

    @cached_property
    def _schur(self) -> Any:
        return scipy.linalg.schur(generator_of(self.moves, self.exits), output="complex")

    @cached_property
    def absorbing(self) -> Array:
        """The moves with the end as one more state, the last."""
        return np.block([[self.moves, self.exits[:, None]], [np.zeros(self.order), float(self.discrete)]])

    @abstractmethod
    def walk(self, t: Array) -> Array:
        """The law of the state, the end included, with a row for each t."""

    def phase_at(self, t: float) -> Array:
        """P(X > t, phase at t)."""
        return np.asarray(self.walk(np.array([float(t)]))[0, :-1])

    def below(self, t: Array) -> Array:
        return self.walk(t)[:, -1]

    def above(self, t: Array) -> Array:
        return np.asarray(self.walk(t)[:, :-1].sum(axis=1))

    def excess(self, t: Array) -> Array:
        return super().excess(t) if len(t) > 1000 else self.walk(t)[:, :-1] @ self.fundamental.sum(axis=1)

    @cached_property
    def landmarks(self) -> Array:
        finest = 0.25 / float(np.abs(generator_of(self.moves, self.exits)).max())
        return np.array([finest, self.mean(), end_of_tail(self, self.mean())])

    @property
    def accuracy(self) -> float:
        return (8 + self.order) * EPS

    @property
    def reruns(self) -> int:  # type: ignore[override]
        """Only signed entries can cancel, so only they need reruns for the error estimate."""
        return 3 * self.signed

    def disturbed(self, disturbance: Disturbance) -> Self:
        alpha, moves, exits = map(disturbance.digits, (self.alpha, self.moves, self.exits))
        return self.of_parts(alpha, moves, exits, self.atom)

    def _error_scale(self, measure: Measure, *arguments: float) -> float:
        if self.signed and measure == "pdf" and arguments[0] >= 0:  # it may touch zero
            return float(np.abs(self.phase_at(max(0, arguments[0] - self.discrete))) @ np.abs(self.exits))
        return super()._error_scale(measure, *arguments)

    def _require_a_law(self, key: str, times: Array) -> None:
        """Signed parameters need not describe a law. No finite test decides that, so look at many times."""
        states = self.walk(times)[:, :-1]
        density = states @ self.exits
        if (wrong := density < -1e-9 * (np.abs(states) @ np.abs(self.exits))).any():
            at, value = times[wrong.argmax()] + self.discrete, density[wrong.argmax()]
            raise InvalidModelError(key, f"with this alpha, gives the negative density {value:.3g} at {at:.6g}")


def _atom(alpha: Array) -> float:
    """What `alpha` leaves to an atom at zero. Less than 0.002, a round choice, is taken for a slip in typing."""
    atom = math.fsum([1.0, *-alpha])
    if abs(atom) <= ROW_SUM_TOLERANCE:
        return 0.0
    if not 2e-3 < atom < 1:
        advice = "it must sum to 1, or to clearly less for an atom at zero"
        raise InvalidModelError("alpha", f"sums to {1 - atom:.12g}, which is off by {abs(atom):.1e}; {advice}")
    return atom
