"""Cyclic reduction in compiled loops, for blocks so small that the calls to NumPy would be most of the time.

`solve_small` is all of `solve_qbd` in one call. It takes only what is plainly valid, stable and irreducible. All else
goes the general way, which names the cause. Loops are written out because Numba takes far longer to compile expressions
on whole arrays, and so that Python gets the same bits from them.
"""

import math

import numpy as np

from analytic.core.arrays import EPS, ROW_SUM_TOLERANCE, Array
from analytic.numerics.compiled import compiled, compiled_when_hot
from analytic.numerics.mmatrix import by_returns, sweep

LARGEST = 24  # phases; a round number that affects speed only

_MAX_STEPS = 64  # a round limit on work


@compiled_when_hot(lambda a, b, factor: a.size)
def _add(a: Array, b: Array, factor: float) -> Array:
    """Return a + factor b."""
    result = a.copy()
    for i, j in np.ndindex(a.shape):
        result[i, j] += factor * b[i, j]
    return result


@compiled_when_hot(lambda a, b, blas: len(a) ** 3)
def _times(a: Array, b: Array, blas: bool) -> Array:
    """Return a b. BLAS is faster, but Python and machine code each have their own, which may round differently."""
    if blas:
        return np.asarray(a @ b)
    result = np.zeros(a.shape)
    for i, k in np.ndindex(a.shape):
        factor = a[i, k]
        if factor != 0.0:
            for j in range(len(a)):
                result[i, j] += factor * b[k, j]
    return result


@compiled_when_hot(lambda a: a.size)
def _row_sums(a: Array) -> Array:
    sums = np.zeros(len(a))
    for i, j in np.ndindex(a.shape):
        sums[i] += a[i, j]
    return sums


@compiled_when_hot(lambda rates, slack: 0)
def _inverse(rates: Array, slack: Array) -> Array:
    """Do `mmatrix.inverse` in place. A singular matrix gives NaN, which fails every later test."""
    if not sweep(rates, slack):
        rates.fill(np.nan)
    return rates


@compiled_when_hot(lambda down, local, up, blas: 0)
def reduced(down: Array, local: Array, up: Array, blas: bool) -> tuple[Array, Array, Array, Array] | None:
    """Return G, R, F G and the size of each step, by the recurrence of `reduction.cyclic_reduction`.

    The result is None if the recurrence breaks down or does not settle.
    """
    returns, history = np.zeros(local.shape), np.zeros(_MAX_STEPS)
    fastest = max(_row_sums(_add(_add(down, up, 1.0), local, 1.0)))
    far_down, within, far_up, count, settled = down, local, up, 0, False
    while not settled:
        if count == _MAX_STEPS:
            return None
        stay = _inverse(_add(within, returns, 1.0), _row_sums(_add(far_down, far_up, 1.0)))
        fall, rise = _times(stay, far_down, blas), _times(stay, far_up, blas)
        step = _times(far_up, fall, blas)
        within, returns = _add(within, _times(far_down, rise, blas), 1.0), _add(returns, step, 1.0)
        far_down, far_up = _times(far_down, fall, blas), _times(far_up, rise, blas)
        away, back, settled = _row_sums(far_up), _row_sums(returns), True
        for i, j in np.ndindex(step.shape):
            history[count] = max(history[count], step[i, j] / fastest)
            if not (step[i, j] <= EPS * returns[i, j] and away[i] <= EPS * back[i] < math.inf):
                settled = False
        count += 1
    sojourn = _inverse(_add(local, returns, 1.0), _row_sums(down))
    if not 0 < sojourn.sum() < math.inf:
        return None
    return _times(sojourn, down, blas), _times(up, sojourn, blas), returns, history[:count]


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
def _plainly_stable(rates: Array) -> bool:
    """Test the drift with a margin. The answer is False unless every phase leads to phase 0."""
    law = by_returns(_add(_add(rates[0], rates[1], 1.0), rates[2], 1.0))
    if law is None:
        return False
    rising, falling, up, down = _row_sums(rates[2]), _row_sums(rates[0]), 0.0, 0.0
    for i in range(len(rising)):
        up, down = up + law[i] * rising[i], down + law[i] * falling[i]
    return up < (1 - 1e-12) * down


@compiled
def solve_small(given: Array, discrete: bool) -> tuple[Array, Array, Array, Array, float] | None:
    """Check the blocks of a QBD, and solve it.

    Args:
        given: The blocks down, local and up, stacked in one contiguous array of floats.
        discrete: Whether they hold the probabilities of discrete time.

    Returns:
        G, R, U, the size of each step and the residual; or None if the blocks must go the general way.
    """
    (rates, outflow, unit), size = _checked(given, discrete), given.shape[1]
    if unit == 0.0 or not _plainly_stable(rates):
        return None
    found = reduced(rates[0], rates[1], rates[2], True)
    if found is None:
        return None
    g, r, returns, history = found
    u, residual = _add(given[1], returns, unit), 0.0
    misses = _add(rates[0], _add(rates[1], rates[2] @ g, 1.0) @ g, 1.0)  # lacks the diagonal of L
    for i in range(size):
        leaving = miss = 0.0
        for j in range(size):
            leaving += given[0, i, j] + (u[i, j] if i != j else 0.0)
            miss += abs(misses[i, j] * unit / outflow[i] - g[i, j])
        u[i, i], residual = u[i, i] if discrete else -leaving, max(residual, miss)
    return g, r, u, history, residual
