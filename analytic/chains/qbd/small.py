"""All of `solve_qbd` in one compiled call, for blocks so small that the calls to NumPy would be most of the time.

It takes only what is plainly valid, stable and irreducible. All else goes the general way, which names the cause.
"""

import math

import numpy as np

from analytic.core.arrays import EPS, ROW_SUM_TOLERANCE, Array
from analytic.numerics.compiled import compiled
from analytic.numerics.mmatrix import sweep

LARGEST = 24  # phases

_STEPS = 64


@compiled
def _product(a: Array, b: Array, out: Array, keep: bool) -> None:
    """out = a b, or with `keep` out += a b."""
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] *= keep
        for k in range(len(a)):
            factor = a[i, k]
            for j in range(len(a)):
                out[i, j] += factor * b[k, j]


@compiled
def _inverse(a: Array, b: Array, exits: Array, further_exits: Array, out: Array) -> bool:
    """Of the M-matrix with the rates a + b, whose slack is the row sums of the exits."""
    slack = np.zeros(len(a))
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] = a[i, j] + b[i, j]
            slack[i] += exits[i, j] + further_exits[i, j]
    return sweep(out, slack)


@compiled
def _plain(given: Array, discrete: bool, rates: Array, outflow: Array) -> float:
    """Check the blocks, and copy them without the diagonal. Return their unit of time, or 0 to hand them back."""
    size, fastest, derived, right = len(outflow), 0.0, not discrete, True
    for i in range(size):
        for block in range(3):
            for j in range(size):
                rates[block, i, j] = 0.0 if block == 1 and i == j else given[block, i, j]
                outflow[i] += rates[block, i, j]
                if not rates[block, i, j] >= 0.0:
                    return 0.0
        own, fastest = given[1, i, i], max(fastest, outflow[i])
        derived &= own == 0.0
        right &= abs(own + outflow[i] - discrete) <= ROW_SUM_TOLERANCE * (1.0 if discrete else outflow[i])
        right &= own >= 0.0 or not discrete
    return 2.0 ** math.frexp(fastest)[1] if (derived or right) and 1e-300 < fastest < 1e300 else 0.0


@compiled
def _stable(rates: Array) -> bool:
    """The drift condition with a margin, from the time in each phase between two visits to phase 0."""
    size = rates.shape[1]
    moves, slack = np.zeros((size, size)), np.zeros(size)
    for i in range(size):
        for j in range(size):
            moves[i, j] = rates[0, i, j] + rates[1, i, j] + rates[2, i, j]
        slack[i], moves[i, 0] = moves[i, 0] + (i == 0), 0.0
    if not sweep(moves, slack):
        return False
    falling = rising = 0.0
    for i in range(size):
        for j in range(size):
            falling += moves[0, i] * rates[0, i, j]
            rising += moves[0, i] * rates[2, i, j]
    return rising < (1 - 1e-12) * falling < math.inf


@compiled
def solve_small(given: Array, discrete: bool) -> tuple[Array, Array, float]:
    """From [down, local, up], return [G, R, U], the steps and the residual, by `reduction.cyclic_reduction`.

    No steps mean that the blocks are handed back.
    """
    size = given.shape[1]
    rates, outflow, history = np.zeros((3, size, size)), np.zeros(size), np.zeros(_STEPS)
    result, work = np.zeros((3, size, size)), np.zeros((10, size, size))
    unit = _plain(given, discrete, rates, outflow)
    if unit == 0.0 or not _stable(rates):
        return result, history[:0], 0.0
    for block in range(3):
        for i in range(size):
            for j in range(size):
                work[block, i, j] = rates[block, i, j] = rates[block, i, j] / unit
    down, local, up, stay, fall, rise = work[0], work[1], work[2], work[3], work[4], work[5]
    step, returns, spare, none = work[6], work[7], work[8], work[9]
    count, settled = 0, False
    while not settled:
        if count == _STEPS or not _inverse(local, returns, down, up, stay):
            return result, history[:0], 0.0
        _product(stay, down, fall, False)
        _product(stay, up, rise, False)
        _product(up, fall, step, False)
        _product(down, rise, local, True)
        _product(down, fall, spare, False)
        down, spare = spare, down
        _product(up, rise, spare, False)
        up, spare, settled = spare, up, True
        for i in range(size):
            away = back = 0.0
            for j in range(size):
                returns[i, j] += step[i, j]
                history[count] = max(history[count], step[i, j])
                settled &= step[i, j] <= EPS * returns[i, j]
                away, back = away + up[i, j], back + returns[i, j]
            settled &= away <= EPS * back
        count += 1
    if not _inverse(rates[1], returns, rates[0], none, stay):
        return result, history[:0], 0.0
    g, r, u, residual = result[0], result[1], result[2], 0.0
    _product(stay, rates[0], g, False)
    _product(rates[2], stay, r, False)
    _product(rates[2], g, step, False)
    for i in range(size):
        leaving = 0.0
        for j in range(size):
            u[i, j] = given[1, i, j] + unit * returns[i, j]
            leaving += given[0, i, j] + (u[i, j] if i != j else 0.0)
            step[i, j] += rates[1, i, j] - (outflow[i] / unit if i == j else 0.0)
        u[i, i] = u[i, i] if discrete else -leaving
    _product(step, g, rates[0], True)
    for i in range(size):
        miss = 0.0
        for j in range(size):
            miss += abs(rates[0, i, j])
        residual = max(residual, miss * unit / outflow[i])
    return result, history[:count], residual
