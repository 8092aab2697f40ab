"""`solve_qbd`: one equation, with the algorithm as an option."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.qbd import linear, low_rank, newton, rank_one, reduction, reversible, small
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, Time, as_square, generator_of, thin
from analytic.core.errors import DeclinedError, NoAnswerError
from analytic.core.method import Method, Methods, Route
from analytic.numerics.patterns import common_row

if TYPE_CHECKING:
    import pandas as pd


_SUMMARIES = {
    reduction.logarithmic_reduction: "G by logarithmic reduction, without subtraction",
    reduction.logarithmic_reduction_r: "R by logarithmic reduction, without subtraction",
    reduction.cyclic_reduction: "G by cyclic reduction, without subtraction",
    reduction.cyclic_reduction_shift: "G by cyclic reduction with the eigenvalue 1 shifted",
    reversible.reversible_reduction: "G by cyclic reduction in symmetric form, when the phases are reversible",
    newton.newton: "G by Newton's method, each step solved in Schur form",
    linear.natural: "R by the natural fixed-point iteration",
    linear.linear_progression: "G by the linear iteration through U, from zero",
    linear.linear_boundary: "G by the linear iteration through U, from the identity",
    linear.linear_r: "R by the linear iteration through U, from zero",
    rank_one.rank_one: "G or R in closed form, when the block down or up has rank one",
    low_rank.low_rank: "G and R from a small chain, when the block down or up has a low rank",
}
ALGORITHMS = Methods[Blocks, Root](
    *(Method(run.__name__, Route.MATRIX_GEOMETRIC, summary, run) for run, summary in _SUMMARIES.items())
)
_WORST_RESIDUAL = 1e-8  # a round margin; an answer with a larger residual is declined
_LARGE = 64  # phases, from which on it pays to look for a low rank; a round number that affects speed only


@dataclass(frozen=True)
class QBDSolution:
    """G, R and U, with what computed them.

    Attributes:
        G: G[i, j] is the probability that, from phase i, the level below is first entered in phase j.
        R: The rate matrix, which takes the probabilities of one level to those of the next.
        U: local + up G, the chain watched on one level until it first goes below.
        method: The name of the algorithm that ran.
        iterations: The number of its steps.
        residual: The largest row sum of |B + L G + F G**2|, relative to the rate out of that phase. For large blocks it
            is estimated from a few combinations of the columns.
        error: An estimate of the largest absolute error in G.
        history: The size of each step.
    """

    G: Array
    R: Array
    U: Array
    method: str
    iterations: int
    residual: float
    error: float
    history: tuple[float, ...] = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """G, R and U as columns, with a row for each pair of phases."""
        import pandas as pd

        pairs = pd.MultiIndex.from_product([range(len(self.G))] * 2, names=["from", "to"])
        return pd.DataFrame({name: getattr(self, name).ravel() for name in "GRU"}, pairs)


def fastest_algorithms(blocks: Blocks) -> list[str]:
    """The fastest algorithms that keep every entry's digits. If the first declines, `auto` takes the next."""
    if blocks.phases < _LARGE:
        return ["cyclic_reduction"]
    if any(common_row(block) is not None for block in (blocks.down, blocks.up)):
        return ["rank_one", "cyclic_reduction"]
    # Phases with many links mix quickly, and then the plain form ends in fewer steps.
    return [
        "low_rank",
        *["reversible_reduction"] * (not isinstance(thin(blocks.local), np.ndarray)),
        "cyclic_reduction",
    ]


def _chosen_root(blocks: Blocks, method: str) -> tuple[str, Root]:
    """Run `method`, and return its name and result."""
    *tried, last = fastest_algorithms(blocks) if method == "auto" else [method]
    for algorithm in tried:
        if algorithm != "low_rank":  # that one finds the drift by itself, and at less cost
            blocks.drift.require_stable()
        with suppress(NoAnswerError):
            return algorithm, find_root(blocks, algorithm)
    blocks.drift.require_stable()
    return last, find_root(blocks, last)


def find_root(blocks: Blocks, algorithm: str) -> Root:
    """Run the named algorithm on the blocks of a stable QBD. A breakdown in floating point raises DeclinedError."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return ALGORITHMS[algorithm].run(blocks)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise DeclinedError(f"{algorithm} broke down in floating point ({error})") from None


def solve_qbd(
    down: ArrayLike, local: ArrayLike, up: ArrayLike, *, method: str = "auto", time: Time = "continuous"
) -> QBDSolution:
    """Return the minimal non-negative G and R, and U, of a stable quasi-birth-and-death process.

    continuous   down + local G + up G**2 = 0     up + R local + R**2 down = 0     U = local + up G
    discrete     down + local G + up G**2 = G     up + R local + R**2 down = R     U = local + up G

    Args:
        down: The block of one level down. All three blocks are square and of one size.
        local: The block within a level. In continuous time its diagonal may be left as zeros.
        up: The block of one level up.
        method: The name of an algorithm, or `auto`, which keeps the relative accuracy of every entry. That is cyclic
            reduction, unless the blocks are large and have a low rank or a symmetric form.
        time: "continuous" if the blocks hold rates, or "discrete" if they hold probabilities.

    Raises:
        InvalidModelError: The blocks, the method or the time are invalid.
        UnstableError: The load is 1 or more.
        DeclinedError: The algorithm does not apply, or its answer does not satisfy the equations.
        NotConvergedError: The algorithm reached its cap.

    >>> solve_qbd([[2.0]], [[-3.0]], [[1.0]]).R
    array([[0.5]])
    """
    ALGORITHMS.require_known(method)
    if method == "auto" and (solution := _solve_if_small(down, local, up, time)) is not None:
        return solution
    given = blocks = Blocks.checked(down, local, up, time)
    unit = 2.0 ** math.frexp(given.outflow.max())[1]
    if 2.0**-24 < unit < 2.0**24:
        unit = 1.0
    else:
        blocks = Blocks(given.down / unit, given.local / unit, given.up / unit)
    algorithm, root = _chosen_root(blocks, method)
    g, r, returns = blocks.completed(root)
    residual, of_r = _residuals(blocks, g, r)
    if not residual + of_r <= _WORST_RESIDUAL:
        raise DeclinedError(f"{algorithm} ended with a residual of {residual + of_r:.0e}")
    u = returns if unit == 1 else unit * returns
    u += as_square(local, "local")
    if time == "continuous":
        u = generator_of(u, given.falling)
    return _solution(g, r, u, algorithm, root.history, residual, root.error)


def _residuals(blocks: Blocks, g: Array, r: Array) -> tuple[float, float]:
    """Return the relative residual of G's equation in its worst row, and that of R's equation in norm."""
    size = blocks.phases
    probes = np.eye(size) if size < _LARGE else np.cos(np.outer(np.arange(size), (0.0, 1.0, 2.5)))
    once, falls, outflow = g @ probes, blocks.down @ probes, blocks.outflow[:, None]
    of_g = falls + blocks.local @ once - outflow * once + blocks.up @ (g @ once)
    of_r = blocks.up @ probes + r @ (blocks.local @ probes - outflow * probes + r @ falls)
    scale = (blocks.rising + r @ blocks.outflow).max() or 1.0
    return float((np.abs(of_g) / outflow).sum(axis=1).max()), float(np.abs(of_r).sum(axis=1).max() / scale)


def _solve_if_small(down: ArrayLike, local: ArrayLike, up: ArrayLike, time: Time) -> QBDSolution | None:
    """Return the solution by the compiled routine for small blocks, or None if that does not take them."""
    try:
        if len(local) > small.LARGEST or time not in ("continuous", "discrete"):  # type: ignore[arg-type]
            return None
        given = np.array((down, local, up))
    except (TypeError, ValueError):
        return None
    if given.dtype.kind not in "fi" or given.ndim != 3 or not given.shape[1] == given.shape[2] > 1:
        return None
    found = small.solve_small(np.ascontiguousarray(given, dtype=float), time == "discrete")
    if found is None or not found[-1] <= _WORST_RESIDUAL:
        return None
    g, r, u, history, residual = found
    return _solution(g, r, u, "cyclic_reduction", history.tolist(), residual, 0.0)


def _solution(
    g: Array, r: Array, u: Array, algorithm: str, history: list[float], residual: float, error: float
) -> QBDSolution:
    """Assemble the result, adding a round allowance for rounding to the algorithm's own error."""
    error += 4 * EPS * (math.sqrt(len(g)) + min(len(history), reduction.MAX_DOUBLINGS))
    return QBDSolution(g, r, u, algorithm, len(history), residual, error, tuple(history))
