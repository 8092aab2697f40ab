"""G and R when `down` or `up` has a low rank r: one inverse, and then work on r columns. Nothing is subtracted.

A block has such a rank here if its rows are multiples of r probability vectors, as when a service ends and the next
begins afresh. In the formulas N is (-L)^-1.
"""

from collections.abc import Callable

import numpy as np

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.chains.skipfree import gm1, mg1
from analytic.core.arrays import EPS, Array, off_diagonal, thin
from analytic.core.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.graphs import closed_classes
from analytic.numerics.patterns import row_patterns


def low_rank(blocks: Blocks) -> Root:
    """G and R from a chain of r phases, when the block down or up has a rank r of at most m / 8.

    Watch the QBD only at the steps of that block, and take as the phase which of the r probability vectors was drawn.
    Any number of opposite steps may come between two of these, so the small chain is of M/G/1 type (for `down`) or of
    G/M/1 type (for `up`). Newton's method solves it, and `_low_rank_down` and `_low_rank_up` give the formulas that
    lead back. The cost is one inverse, O(m^3), and O(r m^2) for each block of the small chain.

    Raises DeclinedError if neither block has such a rank, if the small chain needs too many blocks, or if it is not
    plainly stable.

    References: the lecture, on explicit solutions in special cases, has the case r = 1.
    """
    for solve, block in ((_low_rank_down, blocks.down), (_low_rank_up, blocks.up)):
        if (factors := row_patterns(block, max(1, blocks.phases // 8))) is not None:
            return solve(blocks, blocks.stay(), *factors)
    raise DeclinedError("neither the block down nor the block up has a low rank")


def _series(first: Array, following: Callable[[Array], Array]) -> Array:
    """Return the terms of a non-negative series, each `following` from the last, until they change no entry."""
    terms, total, most = [first], first, max(200, 8 * max(first.shape) // min(first.shape))
    while len(terms) <= most:
        terms.append(following(terms[-1]))
        counted = total + np.where(total + terms[-1], 0, np.inf)
        total = total + terms[-1]
        if len(terms) > 2 and (terms[-1].sum(axis=1)[:, None] <= EPS / 16 * counted).all():
            return np.array(terms)
    raise DeclinedError(f"more than {most} steps one way may come between two steps the other way")


def _small_chain(blocks: Array, *, rising: bool) -> mg1.Ladder:
    """The small chain, whose many jumps are `rising` or falling. It is stable if and only if the whole one is."""
    ladder = mg1.Ladder(blocks[0], off_diagonal(blocks[1]), blocks[2:])
    if len(closed_classes(blocks.sum(axis=0))) > 1 or not (1 - ladder.drift.load) * (1 if rising else -1) > 1e-12:
        raise DeclinedError("the chain of the steps with the low rank is not plainly stable")
    return ladder


def _low_rank_down(blocks: Blocks, stay: Array, weights: Array, patterns: Array) -> Root:
    """With B = V A we have G = X A, where X = sum of N (F N)**k V Y**k. Y = A X is the G of an M/G/1-type chain."""
    ahead, entered = blocks.times_up(stay), patterns @ stay
    strips = np.array_split(ahead, 1 + ahead.size * len(patterns) // 500_000)  # BLAS copies what is larger
    terms = _series(weights, lambda term: np.vstack([strip @ term for strip in strips]))
    small = entered @ terms
    root = mg1.newton(_small_chain(small, rising=True))
    assert root.G is not None
    later = mg1.horner(terms[1:], root.G)[0]  # F X
    # F G = later A, so (-U)^-1 = N + N later (I - A N later)^-1 A N.
    ahead += (ahead @ later) @ (mmatrix.inverse(entered @ later, small[0].sum(axis=1)) @ entered)
    g = stay @ (weights + later @ root.G) @ patterns
    return Root(g, ahead, root.history, root.error + len(terms) * EPS, returns=later @ patterns)


def _low_rank_up(blocks: Blocks, stay: Array, weights: Array, patterns: Array) -> Root:
    """With F = V A we have R = V Z, where Z = sum of W**k A (N B)**k N. W = Z V is the R of a G/M/1-type chain."""
    fall, rise = stay @ thin(blocks.down), stay @ weights
    terms = _series(patterns, lambda term: term @ fall)
    small = terms @ rise
    root = gm1.newton(_small_chain(small, rising=False))
    assert root.R is not None
    begun = mg1.horner(terms.mT, root.R.T)[0].T
    back = begun @ fall  # A G
    later = back @ fall
    fall += rise @ (mmatrix.inverse(back @ rise, later.sum(axis=1)) @ later)
    return Root(fall, weights @ (begun @ stay), root.history, root.error + len(terms) * EPS, returns=weights @ back)
