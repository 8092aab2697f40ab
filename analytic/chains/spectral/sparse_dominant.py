"""The dominant eigenpair of sparse blocks, at a cost linear in the number of phases if they fit in a narrow band.

With A(s) as in `dominant`, -A(s) is a regular M-matrix exactly for s between 0 and the wanted exponent. One banded
elimination tells whether it is, so bisection finds the exponent, and inverse iteration then the vector.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError, InvalidModelError, UnstableError
from analytic.numerics.banded import Band, Factors

# Round limits on time and on memory.
_MOST_WORK = 3e9  # multiplications of one elimination
_MOST_ENTRIES = 1e8


def sparse_dominant(given: Mapping[int, Any]) -> tuple[float, Array]:
    """The exponent and the left eigenvector, for continuous-time blocks by jump. The phases must communicate.

    The phases are taken as given or in reverse Cuthill-McKee order, whichever makes the cheaper band. Bisection takes
    some sixty eliminations, each of cost m b^2 for m phases in a band of width b.

    Raises UnstableError if the level does not drift downwards. Raises DeclinedError if the phases do not communicate,
    the band is too wide, or the level is bounded.
    """
    blocks = _checked_blocks(given)
    pattern = scipy.sparse.csr_array(sum(blocks.values()))
    if scipy.sparse.csgraph.connected_components(pattern, connection="strong")[0] > 1:
        raise DeclinedError("the phases of sparse blocks must all reach each other; give a Chain instead")
    size, linked = pattern.shape[0], pattern.tocoo()
    places = np.arange(size), np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=False))
    band, place = min(((Band.around(size, p[linked.row], p[linked.col]), p) for p in places), key=lambda x: x[0].work)
    if band.work > _MOST_WORK or size * (band.below + band.above) * (2 + len(blocks)) > 4 * _MOST_ENTRIES:
        raise DeclinedError(f"the phases fit in no narrow band: the best found has {band.below + band.above} diagonals")
    stored = {jump: band.stored(place[x.row], place[x.col], x.data) for jump, x in blocks.items()}
    sums = {jump: rates.sum(axis=1) for jump, rates in stored.items()}

    def factored(s: float) -> Factors:
        rates = sum(rates * math.exp(jump * s) for jump, rates in stored.items())
        return band.factored(np.asarray(rates), -np.asarray(sum(x * math.expm1(k * s) for k, x in sums.items())))

    longest = max(map(abs, blocks))
    low, high = 1e-15 / size, 256.0 / max(longest, 1)
    if factored(high).positive_pivots == size:
        raise DeclinedError("the level is bounded, or its tail too steep for floating point")
    while factored(low).positive_pivots < size:  # rounding can hide so small a drift
        if (low := 16 * low) > high:
            raise UnstableError("the level does not drift downwards, so there is no stationary law")
    while high - low > 2 * EPS * high:
        middle = math.sqrt(low * high) if high > 2 * low else (low + high) / 2
        low, high = (middle, high) if factored(middle).positive_pivots == size else (low, middle)
    if low < 1e-13 / size:
        raise UnstableError("the load cannot be told from 1")
    # Just past the root, the first bad pivot is at a phase where both eigenvectors have weight.
    logs, factors = np.full(size, -math.inf), factored(low)
    logs[min(factored(high * (1 + 1e-4)).positive_pivots, size - 1)] = 0.0
    for _ in range(4):
        logs = factors.solve_left(logs - logs.max(), logs=True)
    vector = np.exp(logs - logs.max())[place]
    return low, vector / vector.sum()


def _checked_blocks(given: Mapping[int, Any]) -> dict[int, Any]:
    blocks: dict[int, Any] = {}
    for jump, value in given.items():
        block = scipy.sparse.coo_array(value, dtype=float)
        shape = next(iter(blocks.values())).shape if blocks else (block.shape[0],) * 2
        if not isinstance(jump, int | np.integer) or block.shape != shape:
            raise InvalidModelError(f"blocks.{jump}", f"must be keyed by a whole jump, and have the shape {shape}")
        kept = (block.data != 0) & ((block.row != block.col) | (jump != 0))
        if not (np.isfinite(block.data).all() and (block.data[kept] > 0).all()):
            raise InvalidModelError(f"blocks.{jump}", "has a rate that is negative or not finite")
        blocks[int(jump)] = scipy.sparse.coo_array((block.data[kept], (block.row[kept], block.col[kept])), shape=shape)
    if not blocks:
        raise InvalidModelError("blocks", "there is none")
    return blocks
