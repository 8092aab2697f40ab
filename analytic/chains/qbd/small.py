"""All of `solve_qbd` in one compiled call, for blocks so small that the calls to NumPy would be most of the time.

It takes only what is plainly valid, stable and irreducible. All else goes the general way, which names the cause.
Some loops are written out because Numba takes far longer to compile expressions on whole arrays.
"""

import math

import numpy as np

from analytic.core.arrays import EPS, ROW_SUM_TOLERANCE, Array
from analytic.numerics.compiled import compiled
from analytic.numerics.mmatrix import sweep

LARGEST = 24  # phases; a round number that affects speed only

_MAX_STEPS = 64  # a round limit on work


@compiled
def _add(a: Array, b: Array, factor: float) -> Array:
    """Return a + factor b."""
    result = a.copy()
    for i, j in np.ndindex(a.shape):
        result[i, j] += factor * b[i, j]
    return result


@compiled
def _inverse(rates: Array, slack: Array) -> Array:
    """Do `mmatrix.inverse` in place. A singular matrix gives NaN, which fails every later test."""
    if not sweep(rates, slack):
        rates.fill(np.nan)
    return rates


@compiled
def _checked(given: Array, discrete: bool) -> tuple[Array, Array, float]:
    """Return the rates divided by a power of two, the outflows, and that power, which is 0 for doubtful blocks."""
    rates, outflow = given.copy(), np.zeros(given.shape[1])
    fastest, omitted, balanced = 0.0, not discrete, True
    for i in range(len(outflow)):
        own, rates[1, i, i] = given[1, i, i], 0.0
        for block, j in np.ndindex(3, len(outflow)):
            outflow[i] += rates[block, i, j]
            if not rates[block, i, j] >= 0.0:
                return rates, outflow, 0.0
        fastest, omitted = max(fastest, outflow[i]), omitted and own == 0.0
        balanced &= abs(own + outflow[i] - discrete) <= ROW_SUM_TOLERANCE * (1.0 if discrete else outflow[i])
        balanced &= own >= 0.0 or not discrete
    if not ((omitted or balanced) and 1e-300 < fastest < 1e300):
        return rates, outflow, 0.0
    unit = 2.0 ** math.frexp(fastest)[1]
    for block, i, j in np.ndindex(rates.shape):
        rates[block, i, j] /= unit
    return rates, outflow, unit


@compiled
def _plainly_stable(rates: Array, ones: Array) -> bool:
    """Test the drift with a margin, weighting each phase by the time spent in it between two visits to phase 0."""
    moves, slack = _add(_add(rates[0], rates[1], 1.0), rates[2], 1.0), ones.copy()
    for i in range(len(ones)):
        slack[i], moves[i, 0] = moves[i, 0] + (i == 0), 0.0
    times = _inverse(moves, slack)[0]
    return bool(times @ (rates[2] @ ones) < (1 - 1e-12) * (times @ (rates[0] @ ones)) < math.inf)


@compiled
def solve_small(given: Array, discrete: bool) -> tuple[Array, Array, Array, Array, float] | None:
    """Solve a QBD by the recurrence of `reduction.cyclic_reduction`.

    Args:
        given: The blocks down, local and up, stacked in one contiguous array of floats.
        discrete: Whether they hold the probabilities of discrete time.

    Returns:
        G, R, U, the size of each step and the residual; or None if the blocks must go the general way.
    """
    (rates, outflow, unit), size = _checked(given, discrete), given.shape[1]
    ones, returns, history = np.ones(size), np.zeros((size, size)), np.zeros(_MAX_STEPS)
    if unit == 0.0 or not _plainly_stable(rates, ones):
        return None
    down, local, up, count, settled = rates[0], rates[1], rates[2], 0, False
    while not settled:
        if count == _MAX_STEPS:
            return None
        stay = _inverse(_add(local, returns, 1.0), _add(down, up, 1.0) @ ones)
        fall, rise = stay @ down, stay @ up
        step = up @ fall
        down, local, up, returns = down @ fall, _add(local, down @ rise, 1.0), up @ rise, _add(returns, step, 1.0)
        away, back, settled = up @ ones, returns @ ones, True
        for i, j in np.ndindex(size, size):
            history[count] = max(history[count], step[i, j])
            settled &= step[i, j] <= EPS * returns[i, j] and away[i] <= EPS * back[i]
        count += 1
    sojourn = _inverse(_add(rates[1], returns, 1.0), rates[0] @ ones)
    g, u, residual = sojourn @ rates[0], _add(given[1], returns, unit), 0.0
    misses = _add(rates[0], _add(rates[1], rates[2] @ g, 1.0) @ g, 1.0)  # lacks the term from the diagonal of L
    for i in range(size):
        leaving = miss = 0.0
        for j in range(size):
            leaving += given[0, i, j] + (u[i, j] if i != j else 0.0)
            miss += abs(misses[i, j] * unit / outflow[i] - g[i, j])
        u[i, i], residual = u[i, i] if discrete else -leaving, max(residual, miss)
    return (g, rates[2] @ sojourn, u, history[:count], residual) if sojourn[0, 0] > 0 else None
