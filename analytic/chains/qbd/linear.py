"""The fixed-point iterations for G and R. They converge linearly, and ever more slowly as the load nears 1."""

import numpy as np

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import Array
from analytic.core.value import UNDERFLOW
from analytic.numerics import mmatrix
from analytic.numerics.iteration import iterate


def natural(blocks: Blocks) -> Root:
    """R <- (F + R**2 B)(-L)^-1, from R = 0."""
    stay = mmatrix.inverse(blocks.local, blocks.falling + blocks.rising)
    constant, quadratic = blocks.up @ stay, blocks.down @ stay
    return _root_from_below(blocks, *iterate(lambda r: constant + r @ r @ quadratic, np.zeros_like(stay)))


def linear_r(blocks: Blocks) -> Root:
    """R <- F (-L - R B)^-1, from R = 0."""
    loss = blocks.rising  # F 1 - R B 1, carried along so that it needs no subtraction

    def step(r: Array) -> Array:
        nonlocal loss
        following = blocks.up @ blocks.sojourn(r @ blocks.down, loss)
        loss = following @ loss
        return np.asarray(following)

    return _root_from_below(blocks, *iterate(step, np.zeros_like(blocks.up)))


def linear_progression(blocks: Blocks) -> Root:
    """G <- (-L - F G)^-1 B, from G = 0. Step n counts the paths that stay below n levels up."""
    missing = np.ones(blocks.phases)  # 1 - G 1

    def step(g: Array) -> Array:
        nonlocal missing
        loss = blocks.up @ missing
        sojourn = blocks.sojourn(blocks.up @ g, loss)
        missing = sojourn @ loss
        return np.asarray(sojourn @ blocks.down)

    g, history, error = iterate(step, np.zeros_like(blocks.up))
    return Root(G=g, history=history, error=max(error, float(missing.max())))


def linear_boundary(blocks: Blocks) -> Root:
    """G <- (-L - F G)^-1 B, from G = I. Step n is exact for a process that is reflected n levels up."""
    g, history, error = iterate(lambda g: blocks.sojourn(blocks.up @ g) @ blocks.down, np.eye(blocks.phases))
    return Root(G=g, history=history, error=error)


def _root_from_below(blocks: Blocks, r: Array, history: list[float], error: float) -> Root:
    """The limit has R B 1 = F 1; what is still missing from that bounds the error of an increasing iteration."""
    missing = np.abs(blocks.rising - r @ blocks.falling) / (blocks.rising + UNDERFLOW)
    return Root(R=r, history=history, error=max(error, float(missing.max())))
