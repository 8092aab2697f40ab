"""G or R in closed form when `down` or `up` has rank one. In the formulas N is (-L)^-1."""

from collections.abc import Callable

import numpy as np
import scipy

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, thin
from analytic.core.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.banded import Band


def common_row(block: Array) -> Array | None:
    """Return the probability vector to which every row is proportional, to rounding in each entry, or None."""
    sums = block.sum(axis=1)
    if not sums.any():
        return None
    row: Array = block[sums.argmax()] / sums.max()
    used = np.flatnonzero(sums)
    for rows in (used[[0, -1]], used):  # two rows show most blocks for what they are
        if (np.abs(np.outer(sums[rows], row) - block[rows]) > 16 * EPS * block[rows]).any():
            return None
    return row


def rank_one(blocks: Blocks) -> Root:
    """If B = v a, a step down forgets the phase, and G = 1 a.

    If F = v a, then R = v x, and R**2 = gamma R for the dominant eigenvalue gamma. Hence x = a (-L - gamma B)^-1,
    and gamma is where x B 1 = 1, since each step up is undone once. Then G = N B + N v z, where z is x B N B scaled
    to sum 1.
    """
    row = common_row(blocks.down)
    if row is not None:
        return Root(G=np.tile(row, (blocks.phases, 1)))
    if not blocks.up.any():
        return Root(R=0 * blocks.up)
    if (row := common_row(blocks.up)) is None:
        raise DeclinedError("neither the block down nor the block up has rank one")
    visits, solve = _solvers(blocks, row)
    gamma = _dominant(lambda gamma: float(visits(gamma) @ blocks.falling) - 1)
    x = visits(gamma)
    back, direct = x @ blocks.down, solve(blocks.down)
    later = back @ direct
    direct += np.outer(solve(blocks.rising[:, None]), later / later.sum())
    return Root(direct, np.outer(blocks.rising, x), returns=np.outer(blocks.rising, back))


def _dominant(excess: Callable[[float], float]) -> float:
    """The zero in [0, 1) of a function that rises. It may have a pole at 1."""
    if excess(0.0) >= 0:
        return 0.0
    high = 0.5
    while excess(high) < 0:
        if (high := 1 - (1 - high) / 16) == 1:
            raise DeclinedError("the dominant eigenvalue cannot be told from 1")
    return float(scipy.optimize.brentq(excess, 0, high, xtol=EPS / 4, rtol=4 * EPS))


def _solvers(blocks: Blocks, row: Array) -> tuple[Callable[[float], Array], Callable[[Array], Array]]:
    """x as a function of gamma, and the product with N: in a band, if the blocks are large and fit in a narrow one."""

    def slack(gamma: float) -> Array:
        return blocks.rising + (1 - gamma) * blocks.falling

    parts = [thin(blocks.local), thin(blocks.down)]
    if not any(isinstance(part, np.ndarray) for part in parts):
        entries = [part.tocoo() for part in parts]
        band = Band.around(blocks.phases, *(np.r_[entries[0].coords[k], entries[1].coords[k]] for k in (0, 1)))
        if band.below + band.above <= blocks.phases // 8:
            local, down = (band.stored(x.row, x.col, x.data) for x in entries)
            return (
                lambda gamma: band.factored(local + gamma * down, slack(gamma)).solve_left(row),
                band.factored(local, slack(0.0)).solve,
            )
    stay = mmatrix.inverse(blocks.local, slack(0.0))
    return (
        lambda gamma: row @ mmatrix.inverse(blocks.local + gamma * blocks.down, slack(gamma)),
        lambda right: stay @ right,
    )
