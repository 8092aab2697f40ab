"""A MAP with a given law of its gaps and given correlations between them."""

from collections.abc import Iterator

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_vector
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.operations import require_phase_type
from analytic.numerics.graphs import classes
from analytic.processes.bmap import MAP

_MOST_PHASES = 20  # a round limit on work: there are order**2 unknowns


def match_correlation(law: Distribution, correlations: ArrayLike) -> MAP:
    """Return a MAP whose gaps have a given phase-type law, and given correlations.

    Take D0 = T from the law (alpha, T), and D1[i, j] = exits[i] Z[i, j] for a stochastic matrix Z. That the next gap
    starts by alpha again is linear in Z, and so is the correlation at lag 1. Two linear programmes find its extremes,
    and the Z of one is mixed with Z = 1 alpha, which gives independent gaps. The range depends on the representation of
    the law, so several are tried.

    Args:
        law: A continuous phase-type law of at most 20 phases, with no atom at zero.
        correlations: Those at the lags 1, 2, ... The first is met exactly, and the others as nearly as a local search
            in least squares can.

    Raises:
        InvalidModelError: If the law is not as described.
        DeclinedError: If no representation reaches the first correlation. The message gives the range that they do.
    """
    wanted, markov = as_vector(correlations, "correlations", signed=True), require_phase_type(law, "law").trimmed()
    if markov.atom or markov.order > _MOST_PHASES:
        raise InvalidModelError("law", f"must have no atom at zero, and at most {_MOST_PHASES} phases")
    lowest = highest = 0.0
    for form in _representations(markov.scaled(1 / markov.mean())):
        size, exits = form.order, form.exits
        # The unknown is the matrix of chances Z[i, j] that the gap after an end in phase i starts in phase j.
        row_sums, next_start = np.kron(np.eye(size), np.ones(size)), np.kron(form.phase_times() * exits, np.eye(size))
        conditions = np.vstack([row_sums, next_start])
        sums = np.r_[np.ones(size), form.alpha]
        lag_one = np.kron(form.phase_times() @ form.fundamental * exits, form.fundamental.sum(axis=1) - 1) / form.var()
        independent = np.tile(form.alpha, size)
        low, high = (scipy.optimize.linprog(sign * lag_one, A_eq=conditions, b_eq=sums).x for sign in (1, -1))
        if low is None or high is None:
            continue
        lowest, highest, extreme = (
            min(lowest, lag_one @ low),
            max(highest, lag_one @ high),
            high if wanted[0] > 0 else low,
        )
        if wanted[0] == 0 or abs(wanted[0]) < abs(lag_one @ extreme) * (1 + 1e-12):
            chances = independent + (wanted[0] and wanted[0] / (lag_one @ extreme)) * (extreme - independent)
            if len(wanted) > 1:
                chances = _fit_further_lags(form, chances, np.vstack([conditions[:-1], lag_one]), wanted)
            chances = chances.reshape(size, size).clip(min=0)
            rates = exits[:, None] * chances / chances.sum(axis=1, keepdims=True)
            return MAP(form.moves / markov.mean(), rates / markov.mean())
    raise DeclinedError(
        f"with this law, the correlation at lag 1 reaches from {lowest:.4g} to {highest:.4g}, not {wanted[0]:.4g}"
    )


def _representations(law: PhaseType) -> Iterator[PhaseType]:
    """Yield the law as given, and then, if it is acyclic, its representations as stages in a row.

    In each of those, the walk ends after any stage but the last with one and the same chance, taken from a round grid.
    The starting vector is fitted to the tail, and the representation is used only if it fits to rounding.
    """
    yield law
    if any(len(states) > 1 for states, _ in classes(law.moves)):
        return
    rates = np.sort(-law.generator.diagonal())
    times = np.r_[0, np.geomspace(0.1 / rates[-1], 5 / rates[0], 5 * law.order)]
    for ending in np.linspace(1, 0.05, 20):
        moves, exits = np.diag((1 - ending) * rates[:-1], k=1), np.r_[ending * rates[:-1], rates[-1]]
        tails = np.column_stack([PhaseType.of_parts(start, moves, exits).sf(times) for start in np.eye(law.order)])
        alpha, miss = scipy.optimize.nnls(tails, law.sf(times))
        if miss < 1e-12:
            yield PhaseType.of_parts(alpha / alpha.sum(), moves, exits)


def _fit_further_lags(form: PhaseType, chances: Array, conditions: Array, wanted: Array) -> Array:
    """Move Z towards the wanted correlations, holding `conditions` @ Z. Return it unchanged if the search fails."""

    def misfit(z: Array) -> float:
        embedded = form.fundamental @ (form.exits[:, None] * z.reshape(form.order, -1))
        row, total = form.phase_times(), 0.0
        for correlation in wanted:
            row = row @ embedded
            total += (row @ (form.fundamental.sum(axis=1) - 1) / form.var() - correlation) ** 2
        return total

    held = scipy.optimize.LinearConstraint(conditions, conditions @ chances, conditions @ chances)
    bounds = scipy.optimize.Bounds(0, 1)
    found = scipy.optimize.minimize(misfit, chances, method="SLSQP", bounds=bounds, constraints=held, tol=1e-18)
    better = found.fun < misfit(chances) and np.abs(conditions @ (found.x - chances)).max() < 1e-10
    return np.asarray(found.x) if better else chances
