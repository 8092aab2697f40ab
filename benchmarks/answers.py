"""The whole answer, from the blocks of a QBD to its mean level, beside the peers. Ours comes with its error."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from line_solver.lib.thirdparty import smc
from line_solver.lib.thirdparty.butools import mam

from analytic import Chain, ChainSolution, solve_chain
from analytic.core.arrays import Array
from benchmarks import models
from benchmarks.timing import race, shown

COLUMNS = ("method", "time", "stated error", "speed-up on BuTools", "speed-up on LINE")


def _solved(down: Array, local: Array, up: Array, bottom: Array) -> ChainSolution:
    return solve_chain(Chain({0: {0: bottom, +1: up}, 1: {-1: down, 0: local, +1: up}}))


def _mean(first: Array, r: Array) -> float:
    """The sum of n x R**n 1 over the levels n, where x is the law of level 0."""
    resolvent = np.linalg.inv(np.eye(len(r)) - r)
    return float(np.ravel(first) @ r @ resolvent @ resolvent.sum(axis=1))


def _butools(*blocks: Array) -> float:
    return _mean(*map(np.asarray, mam.QBDSolve(*map(np.asmatrix, blocks))))


def _line(down: Array, local: Array, up: Array, bottom: Array) -> float:
    r = smc.qbd_cr(down, local, up)["R"]
    return _mean(smc.qbd_pi(down, bottom, r, max_num_comp=0), r)  # the law of level 0, and no more


def _row(build: Callable[..., models.QBD], *sizes: int) -> list[str]:
    down, local, up = build(*sizes)
    blocks = down, local, up, local + np.diag(down.sum(axis=1))
    solution, peers = _solved(*blocks), {}
    mean = solution.mean_level()
    for name, peer in {"BuTools": _butools, "LINE": _line}.items():
        with suppress(Exception), np.errstate(all="ignore"):
            if abs(peer(*blocks) / mean.value - 1) < 1e-6:
                peers[name] = partial(peer, *blocks)
    times = race({"ours": lambda: _solved(*blocks).mean_level(), **peers}, 9)
    gains = [
        f"{times[name] / times['ours']:.1f}" if name in peers else "no right answer" for name in ("BuTools", "LINE")
    ]
    return [f"`{solution.method}`", shown(times["ours"]), f"{mean.error / mean.value:.0e}", *gains]


ROWS = {
    **{f"dense blocks, {size} phases": partial(_row, models.dense, size) for size in (10, 30, 100, 500)},
    **{f"unreliable servers, {size} phases": partial(_row, models.unreliable_servers, size) for size in (100, 400)},
    "DHCP, 500 addresses": partial(_row, models.dhcp, 500),
    "MAP/PH/1, 10 x 50 phases": partial(_row, models.map_ph_1, 10, 50),
}
