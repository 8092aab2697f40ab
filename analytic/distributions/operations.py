"""Operations on independent laws. Phase-type laws of one kind of time give a phase-type law."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_probabilities, kronecker_sum
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.combined import Extreme, Mixture, Sum, add_atoms
from analytic.distributions.general import Atoms
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.matrix.discrete import DiscretePhaseType
from analytic.distributions.matrix.representation import MOST_PHASES, Representation

R = TypeVar("R", bound=Representation)


def sum_of(*laws: Distribution) -> Distribution:
    """The law of the sum of one or more independent `laws`. Raises InvalidModelError for any other arguments.

    Phase-type laws are put in series, so their orders add. Other laws, and results of over 1500 phases, are convolved
    numerically.
    """
    parts = _joined(laws, lambda x, y: _sum_of_two(x, y) if x.order + y.order <= MOST_PHASES else None)
    finite = [part for part in parts if isinstance(part, Atoms)]
    shifts = [part for part in parts if part.discrete and not isinstance(part, Atoms)]
    shifts += [Atoms(*reduce(add_atoms, (part.atoms for part in finite)))] if finite else []
    # A Sum tabulates its first part, so the costly ones go there. Atoms are best summed over last.
    others = sorted((part for part in parts if not part.discrete), key=lambda part: part.method == "closed_form")
    total = reduce(Sum, others) if others else shifts.pop()
    return reduce(lambda inner, shift: Sum(shift, inner), shifts, total)


def minimum(*laws: Distribution) -> Distribution:
    """The law of the smallest of one or more independent `laws`. Raises InvalidModelError for any other arguments.

    Phase-type laws of the orders m and n run side by side until one ends, which takes m n phases. For other laws, and
    for results of over 1500 phases, the tails are multiplied.
    """
    return _extreme(laws, largest=False)


def maximum(*laws: Distribution) -> Distribution:
    """The law of the largest of one or more independent `laws`. Raises InvalidModelError for any other arguments.

    Phase-type laws of the orders m and n run side by side, and then the survivor runs alone, which takes m n + m + n
    phases. For other laws, and for results of over 1500 phases, the cdfs are multiplied.
    """
    return _extreme(laws, largest=True)


def mixture(laws: Sequence[Distribution], probabilities: ArrayLike) -> Distribution:
    """The law of a time that follows one of several laws, drawn at random.

    Args:
        laws: One or more laws.
        probabilities: The chance of each. They sum to 1.

    Returns:
        A phase-type law with a diagonal block for each, if all are of that type in one kind of time and have at most
            1500 phases together; otherwise a general law.

    Raises:
        InvalidModelError: If either argument is not as described.
    """
    _require_laws(laws)
    weights = as_probabilities(probabilities, "probabilities", len(laws))
    laws, weights = [law for law, weight in zip(laws, weights, strict=True) if weight], weights[weights > 0]
    parts = [part for law in laws if (part := markov_form(law)) is not None]
    if len(parts) < len(laws) or len({type(p) for p in parts}) > 1 or sum(p.order for p in parts) > MOST_PHASES:
        return Mixture(laws, weights)
    return parts[0].of_parts(
        np.concatenate([weight * part.alpha for weight, part in zip(weights, parts, strict=True)]),
        scipy.linalg.block_diag(*(part.moves for part in parts)),
        np.concatenate([part.exits for part in parts]),
        float(weights @ [part.atom for part in parts]),
    )


def markov_form(law: Distribution) -> Representation | None:
    """The law as a phase-type law in either kind of time, if it is one."""
    return law if isinstance(law, DiscretePhaseType) else law.phase_type()


def _extreme(laws: Sequence[Distribution], *, largest: bool) -> Distribution:
    def join(x: Representation, y: Representation) -> Representation | None:
        if x.order * y.order + largest * (x.order + y.order) > MOST_PHASES:
            return None
        return _maximum_of_two(x, y) if largest else _minimum_of_two(x, y)

    return reduce(partial(Extreme, largest=largest), _joined(laws, join))


def _joined(
    laws: Sequence[Distribution], join: Callable[[Representation, Representation], Representation | None]
) -> list[Distribution]:
    """Merge the phase-type laws of each kind into one, as far as `join` finds the result small enough."""
    _require_laws(laws)
    parts: list[Distribution] = []
    for law in laws:
        for index, earlier in enumerate(parts):
            x, y = markov_form(earlier), markov_form(law)
            if x is not None and y is not None and type(x) is type(y) and (both := join(x, y)) is not None:
                parts[index] = both
                break
        else:
            parts.append(law)
    return parts


def _require_laws(laws: Sequence[object]) -> None:
    if not laws or not all(isinstance(law, Distribution) for law in laws):
        raise InvalidModelError("of", "must be one or more distributions")


def _sum_of_two(x: R, y: R) -> R:
    """The phases of X and then those of Y, which starts when X ends."""
    moves = np.block([[x.moves, np.outer(x.exits, y.alpha)], [np.zeros((y.order, x.order)), y.moves]])
    return x.of_parts(np.r_[x.alpha, x.atom * y.alpha], moves, np.r_[x.exits * y.atom, y.exits], x.atom * y.atom)


def race(x: R, y: R) -> tuple[Array, Array, Array, Array]:
    """Run two phase-type laws side by side, on the pairs (phase of X, phase of Y).

    Returns:
        The moves among the pairs; the rates at which X alone ends, with a column for each phase that Y is left in; the
            same for Y alone; and the chances that both end in one step, which are zero in continuous time.
    """
    x_goes_on, y_goes_on = (law.moves if law.discrete else np.eye(law.order) for law in (x, y))
    moves = np.kron(x.moves, y.moves) if x.discrete else kronecker_sum(x.moves, y.moves)
    tie = np.kron(x.exits, y.exits) * x.discrete
    return moves, np.kron(x.exits[:, None], y_goes_on), np.kron(x_goes_on, y.exits[:, None]), tie


def _minimum_of_two(x: R, y: R) -> R:
    """The pairs of phases, until either law ends."""
    moves, x_ends, y_ends, tie = race(x, y)
    exits = x_ends.sum(axis=1) + y_ends.sum(axis=1) + tie
    return x.of_parts(np.kron(x.alpha, y.alpha), moves, exits, x.atom + x.alpha.sum() * y.atom)


def _maximum_of_two(x: R, y: R) -> R:
    """The pairs of phases, then the phases of Y alone, then those of X alone."""
    together, x_ends, y_ends, tie = race(x, y)
    moves = scipy.linalg.block_diag(together, y.moves, x.moves)
    moves[: len(together), len(together) :] = np.hstack([x_ends, y_ends])
    alpha = np.r_[np.kron(x.alpha, y.alpha), x.atom * y.alpha, y.atom * x.alpha]
    return x.of_parts(alpha, moves, np.r_[tie, y.exits, x.exits], x.atom * y.atom)


def require_phase_type(law: Distribution, key: str) -> PhaseType:
    """The law's continuous phase-type form, or an error that names the argument."""
    markov: PhaseType | None = law.phase_type() if isinstance(law, Distribution) else None
    if markov is None:
        raise InvalidModelError(key, f"must be a continuous phase-type law, not {law!r}")
    return markov
