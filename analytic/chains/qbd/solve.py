"""`solve_qbd`: one equation, with the algorithm as an option."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.qbd import linear, newton, rank_one, reduction
from analytic.chains.qbd.blocks import Blocks, Root
from analytic.errors import DeclinedError, InvalidModelError
from analytic.numerics.arrays import EPS, Array, Time, as_square, generator_of

ALGORITHMS: dict[str, tuple[Callable[[Blocks], Root], str]] = {
    "logarithmic_reduction": (reduction.logarithmic_reduction, "G by logarithmic reduction, without subtraction"),
    "logarithmic_reduction_r": (reduction.logarithmic_reduction_r, "R by logarithmic reduction, without subtraction"),
    "cyclic_reduction": (reduction.cyclic_reduction, "G by cyclic reduction, without subtraction"),
    "cyclic_reduction_shift": (reduction.cyclic_reduction_shift, "G by cyclic reduction with the eigenvalue 1 shifted"),
    "newton": (newton.newton, "G by Newton's method, each step solved in Schur form"),
    "natural": (linear.natural, "R by the natural fixed-point iteration"),
    "linear_progression": (linear.linear_progression, "G by the linear iteration through U, from zero"),
    "linear_boundary": (linear.linear_boundary, "G by the linear iteration through U, from the identity"),
    "linear_r": (linear.linear_r, "R by the linear iteration through U, from zero"),
    "rank_one": (rank_one.rank_one, "G or R in closed form, when the block down or up has rank one"),
}

_WORST_RESIDUAL = 1e-8


@dataclass(frozen=True)
class QBDSolution:
    """G, R and U, with what computed them.

    `residual` is the largest row sum of |B + L G + F G**2| relative to the rate out of that phase. `error` estimates
    the largest absolute error in G. `history` has the size of each step of the algorithm.
    """

    G: Array
    R: Array
    U: Array
    method: str
    iterations: int
    residual: float
    error: float
    history: tuple[float, ...] = field(repr=False)


def best_algorithm(blocks: Blocks) -> str:
    """The algorithm that `auto` stands for."""
    return "logarithmic_reduction" if rank_one.common_row(blocks.down) is None else "rank_one"


def find_root(blocks: Blocks, algorithm: str) -> Root:
    """Run one algorithm on the blocks of a stable QBD."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return ALGORITHMS[algorithm][0](blocks)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise DeclinedError(f"{algorithm} broke down in floating point ({error})") from None


def solve_qbd(
    down: ArrayLike, local: ArrayLike, up: ArrayLike, *, method: str = "auto", time: Time = "continuous"
) -> QBDSolution:
    """Return the minimal non-negative G and R, and U, of a stable quasi-birth-and-death process.

    continuous   down + local G + up G**2 = 0     up + R local + R**2 down = 0     U = local + up G
    discrete     down + local G + up G**2 = G     up + R local + R**2 down = R     U = local + up G

    The blocks are square and of one size. In continuous time the diagonal of `local` may be left as zeros.
    `auto` keeps the relative accuracy of every entry. Raises UnstableError if the load is 1 or more.

    >>> solve_qbd([[2.0]], [[-3.0]], [[1.0]]).R
    array([[0.5]])
    """
    if method != "auto" and method not in ALGORITHMS:
        raise InvalidModelError("method", f"must be auto or one of {', '.join(ALGORITHMS)}; not {method!r}")
    given = Blocks.checked(down, local, up, time)
    given.drift.require_stable()
    unit = 2.0 ** math.frexp(given.outflow.max())[1]
    blocks = Blocks(given.down / unit, given.local / unit, given.up / unit)
    algorithm = best_algorithm(blocks) if method == "auto" else method
    root = find_root(blocks, algorithm)
    g, r, returns = root.completed(blocks)
    equation = blocks.down + (blocks.generator + blocks.up @ g) @ g
    residual = float((np.abs(equation).sum(axis=1) / blocks.outflow).max())
    if not residual <= _WORST_RESIDUAL:
        raise DeclinedError(f"{algorithm} ended with a residual of {residual:.0e}")
    if time == "discrete":
        u = as_square(local, "local") + unit * returns
    else:
        u = generator_of(given.local + unit * returns, given.falling)
    error = root.error + 4 * EPS * (math.sqrt(blocks.phases) + min(len(root.history), reduction.MAX_DOUBLINGS))
    return QBDSolution(g, r, u, algorithm, len(root.history), residual, error, tuple(root.history))
