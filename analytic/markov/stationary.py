"""The stationary law of a finite chain: GTH, the power method and Gauss-Seidel."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS, Array, Time
from analytic.core.errors import InvalidModelError, NotConvergedError
from analytic.core.value import UNDERFLOW
from analytic.markov.matrix import rates_of
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled
from analytic.numerics.graphs import closed_classes

_TOLERANCE = 16 * EPS  # a round margin above the rounding errors of one sweep
# Round limits on work.
_MAX_ITERATIONS = 1_000_000
_MAX_OPERATIONS = 300_000_000


@dataclass(frozen=True)
class StationaryLaw:
    """The stationary law of a finite chain, and how it was found.

    Attributes:
        probabilities: The probability of each state.
        method: The name of the method.
        iterations: The number of sweeps, which is 0 for GTH.
        residual: The sum of |flow in - flow out| over the states, relative to the total flow.
        error: An estimate of the relative error of each probability.
        history: The greatest change of a probability in each sweep.
    """

    probabilities: Array
    method: str
    iterations: int
    residual: float
    error: float
    history: Array = field(repr=False)


def solve_stationary(matrix: ArrayLike, *, method: str = "gth", time: Time = "continuous") -> StationaryLaw:
    """Solve p Q = 0 (or p P = p) with p 1 = 1. Transient states get probability zero.

    `gth` censors out one state after another, and takes each pivot as the sum of the rates out of its state. Nothing is
    subtracted, so every entry is exact to rounding. It costs O(n^3) for n states.

    `power` repeats p <- p (I + Q / c). Here c is 1.1 times the greatest rate out of a state: any factor above 1 keeps
    the iteration from being periodic.

    `gauss_seidel` sets each p_j in turn to (the flow into j) / (the rate out of j), using the newest values.

    A sweep of either iteration costs one operation for each transition, and convergence is linear. Each runs from two
    different starts, whose difference enters the error.

    Args:
        matrix: A generator Q, or in discrete time a transition matrix P, for which Q = P - I.
        method: "gth", "power" or "gauss_seidel".
        time: "continuous" or "discrete".

    Returns:
        The law, with its residual and its error.

    Raises:
        InvalidModelError: The matrix is malformed or has several closed classes, or the method is unknown.
        NotConvergedError: An iteration reached its cap.
        DeclinedError: The rates are too far apart for floating point.

    References: the lecture.
    """
    return stationary_of_rates(rates_of(matrix, time), method)


def stationary_of_rates(rates: Any, method: str) -> StationaryLaw:
    """`solve_stationary` for checked off-diagonal rates: dense for GTH, dense or sparse for the iterations."""
    if method == "gth":
        law, history, error = mmatrix.stationary(rates, "matrix"), np.empty(0), 4 * EPS * len(rates)
    elif method in ("power", "gauss_seidel"):
        law, history, error = _iterate(scipy.sparse.csr_array(rates), method)
    else:
        raise InvalidModelError("method", f"must be gth, power or gauss_seidel, not {method!r}")
    outflow = law * rates.sum(axis=1)
    residual = np.abs(law @ rates - outflow).sum() / (outflow.sum() or 1.0)
    return StationaryLaw(law, method, len(history), float(residual), error, history)


def _iterate(rates: Any, method: str) -> tuple[Array, Array, float]:
    """Iterate from two different starts: a slow mode can stall one run, but not make the two meet."""
    closed = closed_classes(rates)
    if len(closed) > 1:
        raise InvalidModelError("matrix", "has several closed classes, so the stationary law is not unique")
    states = closed[0]
    law = np.zeros(rates.shape[0])
    if len(states) == 1:
        law[states] = 1.0
        return law, np.empty(0), 0.0
    inner = rates[states][:, states]
    incoming, outflow = inner.T.tocsr(), inner.sum(axis=1)
    cap = max(100, min(_MAX_ITERATIONS, _MAX_OPERATIONS // (inner.nnz + 4 * len(states))))
    runs = [np.ones(len(states)), np.random.default_rng(0).exponential(size=len(states))]
    history = np.empty(cap)
    for run in runs:
        count = _sweeps(incoming.indptr, incoming.indices, incoming.data, outflow, run, method == "power", history)
        if count < 0:
            raise NotConvergedError(f"{method} did not converge in {cap} iterations: the chain mixes too slowly")
    law[states] = runs[0]
    gap = (np.abs(runs[0] - runs[1]) / (runs[0] + UNDERFLOW)).max()
    return law, history[:count].copy(), float(4 * gap + _TOLERANCE * count)


@compiled
def _sweeps(
    starts: Array, sources: Array, rates: Array, outflow: Array, law: Array, power: bool, history: Array
) -> int:
    """Improve `law` in place until no entry changes. Return the number of sweeps, or -1 at the cap."""
    clock = 1.1 * outflow.max()
    law /= law.sum()
    for sweep in range(len(history)):
        old = law.copy()
        known = old if power else law
        for state in range(len(law)):
            inflow = 0.0
            for k in range(starts[state], starts[state + 1]):
                inflow += known[sources[k]] * rates[k]
            if power:
                law[state] = (inflow + old[state] * (clock - outflow[state])) / clock
            else:
                law[state] = inflow / outflow[state]
        total = law.sum()
        settled, change = True, 0.0
        for state in range(len(law)):
            law[state] /= total
            step = abs(law[state] - old[state])
            change = max(change, step)
            settled &= step <= _TOLERANCE * (law[state] + UNDERFLOW)
        history[sweep] = change
        if settled:
            return sweep + 1
    return -1
