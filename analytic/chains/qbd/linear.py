"""The fixed-point iterations for G and R. They converge linearly, and ever more slowly as the load nears 1.

Each takes the blocks of a stable QBD with m phases, and costs O(m^3) a step. None subtracts, so small entries keep
their digits. Each raises NotConvergedError at the cap of `iterate`, as happens near load 1.
"""

import numpy as np

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import Array
from analytic.core.value import UNDERFLOW
from analytic.numerics.iteration import iterate


def natural(blocks: Blocks) -> Root:
    """R, by solving F + R L + R**2 B = 0 for its linear term: R <- (F + R**2 B)(-L)^-1, from R = 0.

    The iterates increase to the least solution. A step takes two products and no inverse, but this iteration needs more
    steps than `linear_r`.

    References: the lecture, on the iterative calculation of R.
    """
    stay = blocks.stay()
    constant, quadratic = blocks.up @ stay, blocks.down @ stay
    return _root_from_below(blocks, *iterate(lambda r: constant + r @ r @ quadratic, np.zeros_like(stay)))


def linear_r(blocks: Blocks) -> Root:
    """R, by alternating between U = L + R B and R = F (-U)^-1: R <- F (-L - R B)^-1, from R = 0.

    Step n counts the paths that rise at most n levels, so the iterates increase to R. A step takes one inverse.

    References: the slides, on linear algorithms.
    """
    loss = blocks.rising  # F 1 - R B 1, carried along so that it needs no subtraction

    def step(r: Array) -> Array:
        nonlocal loss
        following = blocks.up @ blocks.sojourn(r @ blocks.down, loss)
        loss = following @ loss
        return np.asarray(following)

    return _root_from_below(blocks, *iterate(step, np.zeros_like(blocks.up)))


def linear_progression(blocks: Blocks) -> Root:
    """G, by alternating between U = L + F G and G = (-U)^-1 B: G <- (-L - F G)^-1 B, from G = 0.

    Step n counts the paths that stay below n levels up. The iterates increase to G, so 1 - G 1 bounds their error.

    References: the slides, on the linear progression algorithm.
    """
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
    """G, by the iteration G <- (-L - F G)^-1 B, from G = I.

    Step n is exact for a process that is reflected n levels up. Every iterate is stochastic, so only the phase of
    return has to settle, which usually takes fewer steps than `linear_progression` needs.

    References: the slides, on the linear boundary algorithm.
    """
    g, history, error = iterate(lambda g: blocks.sojourn(blocks.up @ g) @ blocks.down, np.eye(blocks.phases))
    return Root(G=g, history=history, error=error)


def _root_from_below(blocks: Blocks, r: Array, history: list[float], error: float) -> Root:
    """The limit has R B 1 = F 1; what is still missing from that bounds the error of an increasing iteration."""
    missing = np.abs(blocks.rising - r @ blocks.falling) / (blocks.rising + UNDERFLOW)
    return Root(R=r, history=history, error=max(error, float(missing.max())))
