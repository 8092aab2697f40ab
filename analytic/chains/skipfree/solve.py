"""G of an M/G/1-type chain and R of a G/M/1-type chain, from their blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.drift import Drift
from analytic.chains.root import Root, checked_blocks
from analytic.chains.skipfree import gm1, mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.core.arrays import EPS, Array, Time, generator_of, require_diagonal, require_time
from analytic.core.ensemble import guarded
from analytic.core.errors import InvalidModelError, NotConvergedError

Block = TypeVar("Block")

_MOST_BLOCKS = 100_000  # a round limit on work


@dataclass(frozen=True)
class _Solution:
    """What the solutions for G and for R share.

    Attributes:
        U: The chain watched on one level until it first goes below.
        drift: The mean speeds at which the level rises and falls.
        method: The name of the algorithm that ran.
        iterations: The number of its steps.
        residual: How far the result is from satisfying its equation.
        error: An estimate of the error of G or R.
        history: The size of each step.
    """

    U: Array
    drift: Drift
    method: str
    iterations: int
    residual: float
    error: float
    history: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class MG1Solution(_Solution):
    """G and U. `residual` is relative to the rate out of each phase, and `error` to the largest entry."""

    G: Array


@dataclass(frozen=True)
class GM1Solution(_Solution):
    """R and U. `residual` is relative to the fastest rate, and `error` to the largest entry."""

    R: Array


def cut_blocks(blocks: Iterable[Block], tail: Callable[[int], float], tolerance: float = 1e-17) -> list[Block]:
    """Return the first n of an endless sequence of blocks, for the least n with tail(n) <= tolerance.

    Args:
        blocks: The blocks of 1, 2, ... levels.
        tail: A bound on the drift that is left out: the sum of k times the row sums of block k, over k > n.
        tolerance: The drift that may be left out, in the same unit as `tail`.

    Raises:
        NotConvergedError: 100,000 blocks are not enough.
    """
    taken = []
    for block in blocks:
        taken.append(block)
        if tail(len(taken)) <= tolerance:
            break
        if len(taken) == _MOST_BLOCKS:
            raise NotConvergedError(f"after {_MOST_BLOCKS} blocks the tail is still {tail(len(taken)):.1e}")
    return taken


def solve_mg1_type(
    down: ArrayLike, local: ArrayLike, up: Sequence[ArrayLike], *, method: str = "auto", time: Time = "continuous"
) -> MG1Solution:
    """Find the minimal G with down + local G + up[0] G**2 + up[1] G**3 + ... = 0, or = G in discrete time.

    Args:
        down: The block of one level down. All blocks are square and of one size.
        local: The block within a level. In continuous time its diagonal may be left as zeros.
        up: The blocks of 1, 2, ... levels up. `cut_blocks` ends an endless sequence.
        method: `newton` (which `auto` is), `natural` or `u_based`.
        time: "continuous" if the blocks hold rates, or "discrete" if they hold probabilities.

    Returns:
        G and U, with the drift and an account of the iteration.

    Raises:
        InvalidModelError: The blocks, the method or the time are invalid.
        UnstableError: The load is 1 or more.
        NoAnswerError: The method declined, or reached its cap.
    """
    ladder, full, name = _ladder(down, local, up, ("down", "up"), method, time)
    ladder.drift.require_stable()
    with guarded(name):
        root = mg1.ALGORITHMS[name].run(ladder)
    assert root.G is not None
    back = ladder.landings(root.G)[0] @ root.G
    u = generator_of(ladder.local + back, ladder.falling)
    residual = (np.abs(ladder.down + u @ root.G).sum(axis=1) / (ladder.falling + ladder.rising - u.diagonal())).max()
    u = full + back if time == "discrete" else u
    return MG1Solution(u, ladder.drift, name, *_progress(root, residual, 1.0), root.G)


def solve_gm1_type(
    down: Sequence[ArrayLike], local: ArrayLike, up: ArrayLike, *, method: str = "auto", time: Time = "continuous"
) -> GM1Solution:
    """Find the minimal R with up + R local + R**2 down[0] + R**3 down[1] + ... = 0, or = R in discrete time.

    Args:
        down: The blocks of 1, 2, ... levels down. `cut_blocks` ends an endless sequence.
        local: The block within a level. In continuous time its diagonal may be left as zeros.
        up: The block of one level up. All blocks are square and of one size.
        method: `newton` (which `auto` is), `natural` or `u_based`.
        time: "continuous" if the blocks hold rates, or "discrete" if they hold probabilities.

    Returns:
        R and U, with the drift and an account of the iteration.

    Raises:
        InvalidModelError: The blocks, the method or the time are invalid.
        UnstableError: The load is 1 or more.
        NoAnswerError: The method declined, or reached its cap.
    """
    mirror, full, name = _ladder(up, local, down, ("up", "down"), method, time)
    drift = Drift(mirror.drift.down, mirror.drift.up, mirror.drift.environment)
    drift.require_stable()
    with guarded(name):
        root = gm1.ALGORITHMS[name].run(mirror)
    assert root.R is not None
    back = gm1.returns(mirror, root.R)[0]
    u = mirror.local + back - np.diag(mirror.outflow)
    residual = np.abs(mirror.down + root.R @ u).sum(axis=1).max() / mirror.outflow.max()
    progress = _progress(root, residual, 1 if name == "newton" else 1 / (1 - drift.load))
    return GM1Solution(full + back if time == "discrete" else u, drift, name, *progress, root.R)


def _progress(root: Root, residual: float, magnified: float) -> tuple[int, float, float, tuple[float, ...]]:
    """Return the iterations, residual, error and history of a solution. The error is multiplied by `magnified`."""
    return len(root.history), float(residual), (root.error + 16 * EPS) * magnified, tuple(root.history)


def _ladder(
    single: ArrayLike, local: ArrayLike, many: Sequence[ArrayLike], keys: tuple[str, str], method: str, time: Time
) -> tuple[Ladder, Array, str]:
    """Check a user's arguments, and return the ladder, `local` as it was given, and the name of the algorithm.

    `keys` are the user's names for the `single` block of one direction and the `many` blocks of the other.
    """
    require_time(time)
    mg1.ALGORITHMS.require_known(method)
    if not hasattr(many, "__len__") or not len(many):
        raise InvalidModelError(keys[1], "must be a list of one or more blocks; `cut_blocks` ends an endless one")
    named = {"local": local, keys[0]: single, **{f"{keys[1]}[{k}]": block for k, block in enumerate(many)}}
    blocks, diagonal = checked_blocks(named)
    ladder = Ladder(blocks[1], blocks[0], np.array(blocks[2:]))
    require_diagonal(diagonal, ladder.outflow, time, "local", blocks)
    return ladder, ladder.local + np.diag(diagonal), "newton" if method == "auto" else method
