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
    """The law of the sum."""
    parts = _joined(laws, lambda x, y: _in_series(x, y) if x.order + y.order <= MOST_PHASES else None)
    finite = [part for part in parts if isinstance(part, Atoms)]
    shifts = [part for part in parts if part.discrete and not isinstance(part, Atoms)]
    shifts += [Atoms(*reduce(add_atoms, (part.atoms for part in finite)))] if finite else []
    # A Sum tabulates its first part, so the costly ones go there. Atoms are best summed over last.
    others = sorted((part for part in parts if not part.discrete), key=lambda part: part.method == "closed_form")
    total = reduce(Sum, others) if others else shifts.pop()
    return reduce(lambda inner, shift: Sum(shift, inner), shifts, total)


def minimum(*laws: Distribution) -> Distribution:
    """The law of the smallest."""
    return _extreme(laws, largest=False)


def maximum(*laws: Distribution) -> Distribution:
    """The law of the largest."""
    return _extreme(laws, largest=True)


def mixture(laws: Sequence[Distribution], probabilities: ArrayLike) -> Distribution:
    """One of the laws, drawn with the given probabilities."""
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
        return _later(x, y) if largest else _earlier(x, y)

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


def _in_series(x: R, y: R) -> R:
    moves = np.block([[x.moves, np.outer(x.exits, y.alpha)], [np.zeros((y.order, x.order)), y.moves]])
    return x.of_parts(np.r_[x.alpha, x.atom * y.alpha], moves, np.r_[x.exits * y.atom, y.exits], x.atom * y.atom)


def race(x: R, y: R) -> tuple[Array, Array, Array, Array]:
    """While both run: their moves, those by which X alone ends, those by which Y alone ends, and both ending."""
    x_goes_on, y_goes_on = (law.moves if law.discrete else np.eye(law.order) for law in (x, y))
    moves = np.kron(x.moves, y.moves) if x.discrete else kronecker_sum(x.moves, y.moves)
    tie = np.kron(x.exits, y.exits) * x.discrete
    return moves, np.kron(x.exits[:, None], y_goes_on), np.kron(x_goes_on, y.exits[:, None]), tie


def _earlier(x: R, y: R) -> R:
    moves, x_ends, y_ends, tie = race(x, y)
    exits = x_ends.sum(axis=1) + y_ends.sum(axis=1) + tie
    return x.of_parts(np.kron(x.alpha, y.alpha), moves, exits, x.atom + x.alpha.sum() * y.atom)


def _later(x: R, y: R) -> R:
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
