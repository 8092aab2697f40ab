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

_MOST_PHASES = 20


def match_correlation(law: Distribution, correlations: ArrayLike) -> MAP:
    """Return a MAP whose gaps have this phase-type law, and whose correlation at lag 1 is correlations[0].

    Correlations for the lags 2, 3, ... may follow, and are then met as nearly as possible in least squares.
    With D0 fixed, keeping the law and the first correlation are linear conditions on D1. Several representations
    of the law are tried. Raises DeclinedError, with the range that can be reached, if none will do.
    """
    wanted, markov = as_vector(correlations, "correlations", signed=True), require_phase_type(law, "law").trimmed()
    if markov.atom or markov.order > _MOST_PHASES:
        raise InvalidModelError("law", f"must have no atom at zero, and at most {_MOST_PHASES} phases")
    lowest = highest = 0.0
    for form in _forms(markov.scaled(1 / markov.mean())):
        size, exits = form.order, form.exits
        # The unknown is the matrix of chances Z[i, j] that the gap after an end in phase i starts in phase j.
        conditions = np.vstack(
            [np.kron(np.eye(size), np.ones(size)), np.kron(form.phase_times() * exits, np.eye(size))]
        )
        sums = np.r_[np.ones(size), form.alpha]
        gain = np.kron(form.phase_times() @ form.fundamental * exits, form.fundamental.sum(axis=1) - 1) / form.var()
        independent = np.tile(form.alpha, size)
        low, high = (scipy.optimize.linprog(sign * gain, A_eq=conditions, b_eq=sums).x for sign in (1, -1))
        if low is None or high is None:
            continue
        lowest, highest, extreme = min(lowest, gain @ low), max(highest, gain @ high), high if wanted[0] > 0 else low
        if wanted[0] == 0 or abs(wanted[0]) < abs(gain @ extreme) * (1 + 1e-12):
            chances = independent + (wanted[0] and wanted[0] / (gain @ extreme)) * (extreme - independent)
            if len(wanted) > 1:
                chances = _further_lags(form, chances, np.vstack([conditions[:-1], gain]), wanted)
            chances = chances.reshape(size, size).clip(min=0)
            rates = exits[:, None] * chances / chances.sum(axis=1, keepdims=True)
            return MAP(form.moves / markov.mean(), rates / markov.mean())
    raise DeclinedError(
        f"with this law, the correlation at lag 1 reaches from {lowest:.4g} to {highest:.4g}, not {wanted[0]:.4g}"
    )


def _forms(law: PhaseType) -> Iterator[PhaseType]:
    """The law as given; then, if it is acyclic, as stages in a row from each of which it ends with some chance."""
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


def _further_lags(form: PhaseType, chances: Array, conditions: Array, wanted: Array) -> Array:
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
