"""G, R and U of a QBD, G of an M/G/1-type chain, and Psi of a fluid, beside the fastest peer that agrees in norm."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from line_solver.lib.thirdparty import smc
from line_solver.lib.thirdparty.butools import mam

from analytic import solve_mg1_type, solve_qbd
from analytic.fluid import Fluid, solve_riccati
from benchmarks import models
from benchmarks.timing import race, shown

COLUMNS = ("method", "time", "in products", "fastest right peer", "speed-up", "difference in norm", "by entry")


def _row(ours: Callable[[], Any], key: str, peers: Mapping[str, Callable[[], Any]], size: int) -> list[str]:
    solution, gaps = ours(), {}
    answer, square = getattr(solution, key), np.ones((size, size))
    first = {}
    for name, peer in peers.items():
        with suppress(Exception), np.errstate(all="ignore"):
            start = time.perf_counter()
            if (gap := np.abs(np.asarray(peer()) - answer)).max() < 1e-9:
                gaps[name], first[name] = gap, time.perf_counter() - start
    gaps = {name: gap for name, gap in gaps.items() if first[name] < 0.1 + 2 * min(first.values())}  # the contenders
    times = race({"ours": ours, "product": lambda: square @ square, **{name: peers[name] for name in gaps}})
    best, used = min(gaps, key=times.__getitem__), answer > 0
    return [
        f"`{solution.method}`",
        shown(times["ours"]),
        f"{times['ours'] / times['product']:.0f}",
        best,
        f"{times[best] / times['ours']:.1f}",
        f"{gaps[best].max():.0e}",
        f"{(gaps[best][used] / answer[used]).max():.0e}",
    ]


def _qbd(build: Callable[..., models.QBD], *sizes: int) -> list[str]:
    blocks = build(*sizes)
    matrices = [np.asmatrix(block) for block in blocks]
    peers = {
        "BuTools": lambda: mam.QBDFundamentalMatrices(*matrices, "GRU")[0],
        "SMCSolver CR": lambda: smc.qbd_cr(*blocks)["G"],
        "SMCSolver LR": lambda: smc.qbd_lr(*blocks)["G"],
    }
    return _row(partial(solve_qbd, *blocks), "G", peers, len(blocks[0]))


def _mg1() -> list[str]:
    blocks = models.mg1_type(20, 200)
    wide, matrices = np.hstack(list(blocks)), [np.asmatrix(block) for block in blocks]
    peers = {f"SMCSolver {name.upper()}": partial(getattr(smc, f"mg1_{name}"), wide) for name in ("cr", "fi", "ni")}
    ours = partial(solve_mg1_type, blocks[0], blocks[1], list(blocks[2:]), time="discrete")
    return _row(ours, "G", {"BuTools": partial(mam.MG1FundamentalMatrix, matrices), **peers}, 20)


def _fluid(size: int) -> list[str]:
    generator, rates = models.fluid(size)
    unit, halves = np.asmatrix(generator / np.abs(rates)[:, None]), (slice(size // 2), slice(size // 2, None))
    parts = [unit[rows, columns] for rows in halves for columns in halves]
    peers = {
        f"BuTools {x}": partial(mam.FluidFundamentalMatrices, *parts, "P", method=x) for x in ("CR", "ADDA", "SDA")
    }
    return _row(lambda: solve_riccati(Fluid(generator, rates)), "Psi", peers, size)


ROWS = {
    **{f"dense blocks, {size} phases": partial(_qbd, models.dense, size) for size in (10, 100, 500)},
    **{f"unreliable servers, {size} phases": partial(_qbd, models.unreliable_servers, size) for size in (100, 400)},
    "DHCP, 500 addresses": partial(_qbd, models.dhcp, 500),
    **{f"MAP/PH/1, {k} x {500 // k} phases": partial(_qbd, models.map_ph_1, k, 500 // k) for k in (2, 10)},
    "M/G/1-type, 20 phases, 200 blocks": _mg1,
    "fluid, 400 phases": partial(_fluid, 400),
}
