"""G or R in closed form when `down` or `up` has rank one. In the formulas N is (-L)^-1."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, thin
from analytic.core.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.banded import Band
from analytic.numerics.iteration import first_root
from analytic.numerics.patterns import common_row


def rank_one(blocks: Blocks) -> Root:
    """G or R with no matrix iteration, when every step down, or every step up, draws its new phase from one law a.

    If B = v a, a step down forgets the phase, and G = 1 a.

    If F = v a, then R = v x for a row x, and R**2 = gamma R for the dominant eigenvalue gamma. The equation for R
    becomes x = a (-L - gamma B)^-1, and gamma is where x B 1 = 1, since each step up is undone once. The search is for
    -log gamma. Then G = N B + N v z, where z is x B N B scaled to sum 1. Each trial of gamma costs one elimination,
    O(m^3), or far less if L and B lie in a narrow band.

    Raises DeclinedError if neither block has rank one, or if gamma cannot be told from 1.

    References: the lecture, on explicit solutions in special cases.
    """
    row = common_row(blocks.down)
    if row is not None:
        return Root(G=np.tile(row, (blocks.phases, 1)))
    if not blocks.up.any():
        return Root(R=0 * blocks.up)
    x, _, solve = rank_one_row(blocks)
    back, direct = x @ blocks.down, solve(blocks.down)
    later = back @ direct
    direct += np.outer(solve(blocks.rising[:, None]), later / later.sum())
    return Root(direct, np.outer(blocks.rising, x), returns=np.outer(blocks.rising, back))


def rank_one_row(blocks: Blocks) -> tuple[Array, float, Callable[[Array], Array]]:
    """For F = v a, return x, -log gamma, and a function that multiplies N with a matrix. The blocks may be sparse."""
    if (row := common_row(blocks.up)) is None:
        raise DeclinedError("neither the block down nor the block up has rank one")
    visits, solve = _solvers(blocks, row)

    def excess(decay: float) -> float:
        """Return log(x v / gamma) / (1 - gamma), or 0 if that is mere rounding, which ends the search.

        Near gamma = 1 it is found from x v - gamma = (1 - gamma) (1 - x B 1), whose right side keeps more digits.
        """
        x, gamma, gap = visits(decay), math.exp(-decay), -math.expm1(-decay)
        if gamma < 0.5:
            value = (math.log(x @ blocks.rising) + decay) / gap
        else:
            value = math.log1p(max(gap * (1 - x @ blocks.falling) / gamma, EPS - 1)) / gap
        return 0.0 if abs(value) <= 2 * EPS * decay else value

    decay, least = math.inf, visits(math.inf) @ blocks.rising  # gamma is at least this chance of two steps up in a row
    if least > 0:
        decay = first_root(excess, max(1.0, -math.log(least)), math.inf, ratio="the dominant eigenvalue")
    return visits(decay), decay, solve


def _solvers(blocks: Blocks, row: Array) -> tuple[Callable[[float], Array], Callable[[Array], Array]]:
    """Return two functions: x as a function of -log gamma, and the product of N with a matrix.

    They use banded elimination if the blocks are large and fit in a narrow band.
    """

    def slack(decay: float) -> Array:
        return blocks.rising - math.expm1(-decay) * blocks.falling

    if (held := Band.holding(thin(blocks.local), thin(blocks.down))) is not None:
        band, (local, down) = held
        return (
            cache(lambda decay: band.factored(local + math.exp(-decay) * down, slack(decay)).solve_left(row)),
            band.factored(local, slack(math.inf)).solve,
        )
    whole = blocks.dense()
    visits = cache(lambda s: mmatrix.visits(row[None], whole.local + math.exp(-s) * whole.down, slack(s))[0])
    stay = cache(whole.stay)
    return visits, lambda matrix: stay() @ matrix
