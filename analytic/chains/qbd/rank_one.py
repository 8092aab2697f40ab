"""G or R in closed form when `down` or `up` has rank one."""

import numpy as np

from analytic.chains.dominant import dominant_of_blocks
from analytic.chains.qbd.blocks import Blocks, Root
from analytic.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.arrays import EPS, Array


def common_row(block: Array) -> Array | None:
    """Return the probability vector to which every row is proportional, to rounding in each entry, or None."""
    sums = block.sum(axis=1)
    if not sums.any():
        return None
    row: Array = block[sums.argmax()] / sums.max()
    return row if (np.abs(np.outer(sums, row) - block) <= 16 * EPS * block).all() else None


def rank_one(blocks: Blocks) -> Root:
    """If B = v a, a step down forgets the phase, and G = 1 a.

    If F has rank one then so has R, and R**2 = gamma R for the dominant eigenvalue gamma. Hence
    R = F (-L - gamma B)^-1, and only the scalar gamma has to be searched for.
    """
    row = common_row(blocks.down)
    if row is not None:
        return Root(G=np.tile(row, (blocks.phases, 1)))
    if blocks.up.any() and common_row(blocks.up) is None:
        raise DeclinedError("neither the block down nor the block up has rank one")
    dominant = dominant_of_blocks(blocks.by_jump, blocks.phases)
    rates = blocks.local + dominant.gamma * blocks.down
    return Root(R=blocks.up @ mmatrix.inverse(rates, blocks.rising + dominant.gap * blocks.falling))
