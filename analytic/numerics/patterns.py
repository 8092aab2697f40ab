"""Whether the rows of a non-negative matrix, dense or sparse, are multiples of a few probability vectors."""

import math
from typing import Any

import numpy as np

from analytic.core.arrays import EPS, Array, dense


def row_patterns(block: Any, most: int) -> tuple[Array, Array] | None:
    """Factor a non-negative `block` as V A, where A is stochastic and has at most `most` rows.

    Proportional rows have the same weighted mean of fixed irrational numbers, so sorting by that mean groups them. If
    that gives too many groups, a block with few non-zero columns is factored by those columns.

    Returns V and A if their product is the block to rounding in each entry, and None otherwise.
    """
    sums, size = block.sum(axis=1), block.shape[0]
    used = np.flatnonzero(sums)
    keys = (block @ np.sqrt(np.arange(2.0, size + 2)))[used] / sums[used]
    order = np.argsort(keys)
    cuts = np.flatnonzero(np.diff(keys[order]) > 1e-12 * keys[order][1:]) + 1
    if not len(used) or len(cuts) >= most:
        columns = np.flatnonzero(sums @ block)
        if not 0 < len(columns) <= most:
            return None
        return dense(block[:, columns]), (columns[:, None] == np.arange(size)).astype(float)
    groups = np.split(used[order], cuts)
    weights, patterns = np.zeros((size, len(groups))), np.empty((len(groups), size))
    for index, rows in enumerate(groups):
        largest = rows[sums[rows].argmax()]
        weights[rows, index], patterns[index] = sums[rows], dense(block[[largest]])[0] / sums[largest]
    given, misses = dense(block if len(used) == size else block[used]), weights[used] @ patterns
    misses -= given
    np.abs(misses, out=misses)
    misses *= 1 / (16 * EPS)
    return (weights, patterns) if (misses <= given).all() else None


def common_row(block: Any) -> Array | None:
    """Return the probability vector to which every row is proportional, to rounding in each entry, or None."""
    if isinstance(block, np.ndarray):  # a cheap look at the corners first
        straight, crossed = block.item(0) * block.item(-1), block.item(0, -1) * block.item(-1, 0)
        if not math.isclose(straight, crossed, rel_tol=1e-9, abs_tol=1e-200) and straight + crossed < math.inf:
            return None
    factors = row_patterns(block, 1)
    return None if factors is None else factors[1][0]
