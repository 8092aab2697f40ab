"""Cyclic reduction on symmetric matrices, for a queue whose environment is reversible and takes no notice of it.

The notation is that of `blocks`. B and F are diagonal, and the phase has a law w**2 with w_i**2 L_ij = w_j**2 L_ji, as
any birth-death process has. Multiplying each entry (i, j) by w_i / w_j then makes all three blocks symmetric, and a row
sum becomes the product with w.
"""

import importlib
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.reduction import MAX_DOUBLINGS, final_landing
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError, NotConvergedError
from analytic.numerics.compiled import compiled_when_hot

# The symmetric form shrinks some entries by the ratio of two weights. So C, X and Y are scaled up by this factor, and
# rates by its square. An entry then underflows only if it would in the plain form too.
_HEADROOM = 2.0**450
# Round numbers that affect speed only.
_KERNEL_SIZE = 64  # states, up to which a matrix is factored without halving
_NEARLY = 1e-4  # the share of the excursions that may be uncounted when the search for an early end begins


def reversible_reduction(blocks: Blocks) -> Root:
    """G and R by the recurrence of `cyclic_reduction`, at about half its cost.

    With the Cholesky factor C of -L, let X = C^-1 B and Y = C^-1 F. Then B N B = X'X, F N F = Y'Y and F N B = Y'X, and
    B N F is the transpose of that. C has no positive entry off its diagonal, so nothing is subtracted.

    Raises DeclinedError unless the blocks are as the module describes, with no phase rarer than 1e-270, and
    NotConvergedError after MAX_DOUBLINGS steps.
    """
    weights = _weights(blocks)
    with _scipys_blas().limit(limits=1):
        return _reduced(blocks, weights)


@cache
def _scipys_blas() -> Any:
    """SciPy may bring its own BLAS. Its threads and NumPy's then wait for each other, which can cost a factor 20."""
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")
    pools = ThreadpoolController().select(user_api="blas")
    files = [Path(pool["filepath"]) for pool in pools.info()]
    return pools.select(filepath=[str(file) for file in files if file.parent.name == "scipy.libs"])


def _reduced(blocks: Blocks, weights: Array) -> Root:
    unit = 2.0 ** math.frexp(blocks.outflow.max())[1]
    down, local, up = (block / unit * _HEADROOM**2 for block in (blocks.down, blocks.local, blocks.up))
    local, returns, rising = np.sqrt(local) * np.sqrt(local.T), np.zeros_like(up), up.diagonal()
    plain = weights / weights[:, None] / _HEADROOM  # undoes the symmetric form, and one factor of headroom
    history: list[float] = []
    for _ in range(MAX_DOUBLINGS):
        factor = _cholesky(local, down @ weights + up @ weights, weights)
        fall, rise = _solved(factor, down), _solved(factor, up)
        step = rise.T @ fall
        returns += step
        history.append(float(step.max() / _HEADROOM**2))
        if ((away := rise.T @ (rise @ weights) / weights) <= _NEARLY * rising).all():
            found, landing = returns * plain, None
            if not (settled := (away <= EPS * rising).all() and (step <= EPS * returns).all()):
                chances = _solved(factor, fall * _HEADROOM, transposed=True) * plain
                landing = final_landing(chances, away / _HEADROOM, found)
            if settled or landing is not None:
                found = (found if landing is None else found + np.outer(away / _HEADROOM, landing)) / _HEADROOM * unit
                sojourn = blocks.sojourn(found)
                return Root(sojourn * blocks.falling, blocks.rising[:, None] * sojourn, history, returns=found)
        local += step
        local += step.T
        down, up = fall.T @ fall, rise.T @ rise
    raise NotConvergedError(f"reversible reduction did not converge in {MAX_DOUBLINGS} doublings")


def _weights(blocks: Blocks) -> Array:
    if any(np.count_nonzero(block) > np.count_nonzero(block.diagonal()) for block in (blocks.down, blocks.up)):
        raise DeclinedError("a change of level may change the phase, so the blocks have no symmetric form")
    law = blocks.drift.environment
    flows = law[:, None] * _HEADROOM**2 * (blocks.local / blocks.outflow.max())
    if not (law.min() > _HEADROOM**-2 and (np.abs(flows - flows.T) <= 32 * EPS * flows).all()):
        raise DeclinedError("the phases are not reversible, or some are too rare for the symmetric form")
    return np.asarray(np.sqrt(law))


def _solved(factor: Array, right: Array, *, transposed: bool = False) -> Array:
    """Divide `right` by C, or by C' if `transposed`. The `factor` is C', and BLAS sees every matrix transposed."""
    return np.asarray(scipy.linalg.blas.dtrsm(1.0, factor.T, right.T, side=1, lower=1, trans_a=not transposed).T)


def _cholesky(rates: Array, slack: Array, weights: Array) -> Array:
    """Return C' for the symmetric M-matrix C C' with these off-diagonal `rates`, which takes `weights` to `slack`.

    As in `mmatrix.inverse`, the first half of the states is censored out, and then the second is factored.
    """
    if (size := len(slack)) <= _KERNEL_SIZE:
        return _eliminated(rates.copy(), slack.copy(), weights.copy())
    a, b, factor = slice(0, size // 2), slice(size // 2, size), np.empty((size, size))
    factor[a, a] = first = _cholesky(rates[a, a], slack[a] + rates[a, b] @ weights[b], weights[a])
    links, leaks = _solved(first, rates[a, b]), _solved(first, slack[a, None])[:, 0]
    np.negative(links, out=factor[a, b])
    factor[b, b] = _cholesky(rates[b, b] + links.T @ links, slack[b] + leaks @ links, weights[b])
    return factor


@compiled_when_hot(lambda a, slack, weights: len(a) ** 3 // 4)
def _eliminated(a: Array, slack: Array, weights: Array) -> Array:
    """The same, one state at a time. Only the upper triangle is read, and it is overwritten."""
    size, row = len(a), np.zeros(len(a))
    for k in range(size):
        pivot = slack[k]
        for j in range(k + 1, size):
            pivot += a[k, j] * weights[j]
        a[k, k] = root = np.sqrt(pivot / weights[k])
        for j in range(k + 1, size):
            row[j] = a[k, j] / root
            a[k, j] = -row[j]
        for i in range(k + 1, size):
            share, source, target = row[i], row[i:], a[i, i:]
            slack[i] += share * (slack[k] / root)
            for j in range(size - i):
                target[j] += share * source[j]
    return a
