"""G of an M/G/1-type chain and R of a G/M/1-type chain, from their blocks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.drift import Drift
from analytic.chains.root import Root
from analytic.chains.skipfree import gm1, mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.core.arrays import (
    EPS,
    Array,
    Time,
    as_square,
    off_diagonal,
    require_diagonal,
    require_nonnegative,
    require_time,
)
from analytic.core.ensemble import guarded
from analytic.core.errors import InvalidModelError, NotConvergedError

Block = TypeVar("Block")

_MOST_BLOCKS = 100_000


@dataclass(frozen=True)
class _Solution:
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
    """Take the first n of an endless sequence of blocks, for the least n with tail(n) <= tolerance.

    tail(n) must bound the sum of k times the row sums of block k over k > n, counting from 1: the drift that is
    left out. Give it relative to the rates, or choose the tolerance in their unit.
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
    """Return the minimal G with down + local G + up[0] G**2 + up[1] G**3 + ... = 0, or = G in discrete time.

    The methods are `newton` (which `auto` is), `natural` and `u_based`. Raises UnstableError at a load of 1 or more.
    """
    ladder, full, name = _ladder(down, local, up, ("down", "up"), method, time)
    ladder.drift.require_stable()
    with guarded(name):
        root = mg1.ALGORITHMS[name].run(ladder)
    assert root.G is not None
    u = mg1.level_generator(ladder, root.G)
    residual = (np.abs(ladder.down + u @ root.G).sum(axis=1) / (ladder.falling + ladder.rising - u.diagonal())).max()
    u = full + ladder.landings(root.G)[0] @ root.G if time == "discrete" else u
    return MG1Solution(u, ladder.drift, name, *_progress(root, residual, 1.0), root.G)


def solve_gm1_type(
    down: Sequence[ArrayLike], local: ArrayLike, up: ArrayLike, *, method: str = "auto", time: Time = "continuous"
) -> GM1Solution:
    """Return the minimal R with up + R local + R**2 down[0] + R**3 down[1] + ... = 0, or = R in discrete time.

    The methods are `newton` (which `auto` is), `natural` and `u_based`. Raises UnstableError at a load of 1 or more.
    """
    mirror, full, name = _ladder(up, local, down, ("up", "down"), method, time)
    drift = Drift(mirror.drift.down, mirror.drift.up, mirror.drift.environment)
    drift.require_stable()
    with guarded(name):
        root = gm1.ALGORITHMS[name].run(mirror)
    assert root.R is not None
    back, outflow = gm1.returns(mirror, root.R)[0], mirror.falling + mirror.rising + mirror.local.sum(axis=1)
    u = mirror.local + back - np.diag(outflow)
    residual = np.abs(mirror.down + root.R @ u).sum(axis=1).max() / outflow.max()
    progress = _progress(root, residual, 1 if name == "newton" else 1 / (1 - drift.load))
    return GM1Solution(full + back if time == "discrete" else u, drift, name, *progress, root.R)


def _progress(root: Root, residual: float, magnified: float) -> tuple[int, float, float, tuple[float, ...]]:
    return len(root.history), float(residual), (root.error + 16 * EPS) * magnified, tuple(root.history)


def _ladder(
    single: ArrayLike, local: ArrayLike, many: Sequence[ArrayLike], keys: tuple[str, str], method: str, time: Time
) -> tuple[Ladder, Array, str]:
    require_time(time)
    mg1.ALGORITHMS.require_known(method)
    if not hasattr(many, "__len__") or not len(many):
        raise InvalidModelError(keys[1], "must be a list of one or more blocks; `cut_blocks` ends an endless one")
    full = as_square(local, "local")
    named = {"local": off_diagonal(full), keys[0]: single, **{f"{keys[1]}[{k}]": block for k, block in enumerate(many)}}
    blocks = [as_square(block, key) for key, block in named.items()]
    for key, block in zip(named, blocks, strict=True):
        if len(block) != len(full):
            raise InvalidModelError(key, f"has {len(block)} phases, but local has {len(full)}")
        require_nonnegative(block, key)
    require_diagonal(full.diagonal(), np.sum(blocks, axis=(0, 2)), time, "local", blocks)
    return Ladder(blocks[1], blocks[0], np.array(blocks[2:])), full, "newton" if method == "auto" else method
