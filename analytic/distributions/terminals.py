"""Phase-type laws with several ways to end, and the conditional laws that they give."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_matrix, require_diagonal, require_nonnegative, require_whole
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.matrix.representation import MOST_PHASES, Representation
from analytic.distributions.operations import markov_form, race


class MultiTerminal:
    """A continuous phase-type walk that ends in one of several absorbing states, its terminals.

    Args:
        alpha: The law of the first phase. It sums to 1.
        generator: The transient block T.
        exits: exits[i, k] is the rate from phase i to terminal k. Each row of [T, exits] sums to zero.

    Attributes:
        time: The law of the time until the walk ends.
        probabilities: The chance of each terminal, alpha (-T)^-1 exits.

    Raises:
        InvalidModelError: If the arguments do not describe such a walk.
    """

    def __init__(self, alpha: ArrayLike, generator: ArrayLike, exits: ArrayLike) -> None:
        self.time = PhaseType(alpha, generator)
        self._exits = as_matrix(exits, "exits")
        require_nonnegative(self._exits, "exits")
        if len(self._exits) != self.time.order or self.time.atom:
            raise InvalidModelError("exits", f"must have {self.time.order} rows, and alpha must sum to 1")
        outflow = self.time.moves.sum(axis=1) + self._exits.sum(axis=1)
        require_diagonal(self.time.generator.diagonal(), outflow, "continuous", "generator")
        self.probabilities: Array = self.time.phase_times() @ self._exits

    def __repr__(self) -> str:
        return f"MultiTerminal(order={self.time.order}, terminals={len(self.probabilities)})"

    def given(self, terminal: int) -> Distribution:
        """The law of the time, given the terminal's number. Raises InvalidModelError if it is never reached."""
        if require_whole(terminal, "terminal") >= len(self.probabilities):
            raise InvalidModelError("terminal", f"must be from 0 to {len(self.probabilities) - 1}")
        return _conditioned(self.time, self._exits[:, terminal], 0.0, "terminal")


def given_less(x: Distribution, y: Distribution) -> Distribution:
    """The law of X given X < Y. It is of phase type, on the pairs of their phases.

    Args:
        x: The phase-type law of X.
        y: That of an independent Y, in the same kind of time.

    Raises:
        InvalidModelError: If the laws are of other kinds or too large, or 0 < X < Y is impossible.
    """
    x, y = _pair(x, y)
    moves, x_ends, y_ends, tie = race(x, y)
    wins = x_ends.sum(axis=1)
    both = x.of_parts(np.kron(x.alpha, y.alpha), moves, wins + y_ends.sum(axis=1) + tie)
    return _conditioned(both, wins, x.atom * y.alpha.sum(), "of")


def given_greater(x: Distribution, y: Distribution) -> Distribution:
    """The law of X given X > Y. It is of phase type, on the pairs of their phases and then the phases of X alone.

    Args:
        x: The phase-type law of X.
        y: That of an independent Y, in the same kind of time.

    Raises:
        InvalidModelError: If the laws are of other kinds or too large, or X > Y is impossible.
    """
    x, y = _pair(x, y)
    together, x_ends, y_ends, tie = race(x, y)
    moves = scipy.linalg.block_diag(together, x.moves)
    moves[: len(together), len(together) :] = y_ends
    alpha = np.r_[np.kron(x.alpha, y.alpha), y.atom * x.alpha]
    walk = x.of_parts(alpha, moves, np.r_[x_ends.sum(axis=1) + tie, x.exits])
    return _conditioned(walk, np.r_[0 * tie, x.exits], 0.0, "of")


def _pair(x: Distribution, y: Distribution) -> tuple[Representation, Representation]:
    first, second = markov_form(x), markov_form(y)
    if first is None or second is None or type(first) is not type(second):
        raise InvalidModelError("of", "must be two phase-type laws, both continuous or both discrete")
    if first.order * (second.order + 1) > MOST_PHASES:
        raise InvalidModelError("of", f"together these have more than {MOST_PHASES} phases")
    return first, second


def _conditioned(walk: Representation, exits: Array, atom: float, key: str) -> Distribution:
    """The law of the walk's time, given that it ends by `exits`. `atom` is the chance of doing so at time zero.

    This is Doob's transform. If h[i] is the chance of ending that way from phase i, the move from i to j is multiplied
    by h[j] / h[i], and the result is of phase type again.
    """
    chance = walk.fundamental @ exits
    total, kept = float(walk.alpha @ chance) + atom, chance > 0
    if not total > atom:
        raise InvalidModelError(key, "the condition never holds at a positive time")
    h = chance[kept]
    moves = walk.moves[np.ix_(kept, kept)] * h / h[:, None]
    return walk.of_parts(walk.alpha[kept] * h / total, moves, exits[kept] / h, atom / total)
