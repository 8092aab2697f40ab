"""Canonical forms of acyclic phase-type laws, and how regular a law of a given order can be."""

from fractions import Fraction
from typing import Literal

import numpy as np

from analytic.core.arrays import Array, Time, off_diagonal, require_number, require_time, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.representation import Representation
from analytic.distributions.operations import R, markov_form
from analytic.numerics.graphs import classes

_MOST_PHASES = 60  # a round limit on the work in exact fractions


def least_scv(order: int, mean: float | None = None, *, time: Time = "continuous") -> float:
    """The least squared coefficient of variation (SCV) of a phase-type law of this order.

    It is 1 / order in continuous time, reached by the Erlang law alone. In discrete time it is 1 / order - 1 / mean if
    mean >= order, and otherwise f (1 - f) / mean**2, where f is the fractional part of the mean.

    Args:
        order: The number of phases.
        mean: The mean of a law on 1, 2, ...; ignored in continuous time.
        time: "continuous" or "discrete".

    Raises:
        InvalidModelError: If the order, or the mean in discrete time, is below 1.
    """
    require_time(time)
    order = require_whole(order, "order", 1)
    if time == "continuous":
        return 1 / order
    mean = require_number(mean, "mean")
    if mean < 1:
        raise InvalidModelError("mean", f"of a law on 1, 2, ... must be 1 or more, not {mean:g}")
    return mean % 1 * (1 - mean % 1) / mean**2 if mean < order else 1 / order - 1 / mean


def canonical_form(law: Distribution, form: Literal[1, 2, 3] = 1) -> Representation:
    """Rewrite an acyclic phase-type law, continuous or discrete, on stages in a row.

    With the rates of leaving the phases sorted so that r_1 >= r_2 >= ..., such a law is a mixture over k of the sum of
    k stages with the rates r_1, ..., r_k. The three forms are three ways to draw that mixture. Finding its weights
    takes O(order^3) operations on exact fractions.

    Args:
        law: A phase-type law that never returns to a phase that it has left.
        form: With 1, the rates rise along the row; the walk enters it anywhere, and ends after the last stage. With 2,
            the walk starts in the fastest stage, and from there ends or enters the rising row of the others anywhere.
            With 3 (Cox), the rates fall; the walk starts at the head, and may end after any stage.

    Returns:
        The same law, as a `PhaseType` or a `DiscretePhaseType` of the same order.

    Raises:
        InvalidModelError: If the law is not acyclic phase type, or the form is unknown.
        DeclinedError: If it has more than 60 phases.
    """
    markov = markov_form(law)
    if markov is None or any(len(states) > 1 for states, _ in classes(markov.moves)):
        raise InvalidModelError("law", "must be phase type, with no cycle among its phases")
    if form not in (1, 2, 3):
        raise InvalidModelError("form", f"must be 1, 2 or 3, not {form!r}")
    rates, weights = _stages(markov)
    size, head = len(rates), np.eye(1, len(rates))[0] * weights.sum()
    moves, exits = np.zeros((size, size)), np.zeros(size)
    if form == 1:
        return series(type(markov), weights[::-1], rates[::-1], markov.atom)
    if form == 2:
        rates = np.r_[rates[0], rates[:0:-1]]
        moves[1:, 1:] = np.diag(rates[1:-1], k=1)
        exits[-1] = rates[-1]
        moves[0, 1:], exits[0] = rates[0] * weights[:0:-1] / head[0], rates[0] * weights[0] / head[0]
    else:
        longer = weights[::-1].cumsum()[::-1]
        reached = np.where(longer > 0, longer, 1)
        moves, exits = np.diag((rates / reached)[:-1] * longer[1:], k=1), rates * np.where(longer, weights / reached, 1)
    return markov.of_parts(head, moves + np.diag(1 - rates) * markov.discrete, exits, markov.atom)


def series(kind: type[R], alpha: Array, rates: Array, atom: float = 0.0) -> R:
    """The law of stages in a row with these rates, which is entered by `alpha` and left after the last stage."""
    moves = np.diag(rates[:-1], k=1) + np.diag(1 - rates) * kind.discrete
    return kind.of_parts(alpha, moves, np.r_[np.zeros(len(rates) - 1), rates[-1]], atom)


def _stages(law: Representation) -> tuple[Array, Array]:
    """The rates in falling order, and the weight of the sum of the first k stages in the law.

    With v_1 = exits / r_1 and v_(k+1) = (r_k I + T) v_k / r_(k+1), that weight is alpha v_k. The recursion cancels
    heavily, so it runs in exact fractions.
    """
    if law.order > _MOST_PHASES:
        raise DeclinedError(f"canonical forms are found for up to {_MOST_PHASES} phases")
    exact = np.vectorize(Fraction, otypes=[object])
    moves, column, alpha = exact(off_diagonal(law.moves)), exact(law.exits), exact(law.alpha)
    outflow = moves.sum(axis=1) + column
    rates, weights = sorted(outflow, reverse=True), []
    for rate in rates:
        column = column / rate
        weights.append(alpha @ column)
        column = (rate - outflow) * column + moves @ column
    return np.array(rates, dtype=float), np.array(weights, dtype=float)
