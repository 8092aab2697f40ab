"""Time and peak memory as a problem grows tenfold. Each size has a fresh process, warmed up first. For Linux."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

import analytic
from benchmarks.models import dhcp_scenario
from benchmarks.timing import shown
from scenarios import load
from simulate import estimate

COLUMNS = ("sizes", "times", "peak memory, MB")


def _dominant(size: int) -> None:
    working, band = np.arange(float(size)), scipy.sparse.diags_array
    local = band([0.05 * working[1:], 0.1 * working[:0:-1]], offsets=[-1, 1])
    analytic.dominant_eigenpair({-1: band(working), 0: local, +1: band(np.full(size, 0.95 * (size - 1) * 2 / 3))})


def _solve(document: dict[str, Any]) -> None:
    scenario = load(document)[0]
    answer = scenario.model.solve()
    for measure in scenario.measures:
        answer.value(measure)


def _servers(servers: int, **further: int) -> None:
    rates = {"arrival_rate": 0.6 * servers, "service_rate": 1, "failure_rate": 0.05, "repair_rate": 0.1}
    _solve({"model": "breakdowns", "parameters": {"servers": servers, **rates, **further}})


def _addresses(addresses: int) -> None:
    _solve(dhcp_scenario(addresses))


def _checkpointing(interval: int) -> None:
    rates = {"arrival_rate": 0.3, "service_rate": 1, "checkpoint_rate": 2, "fault_rate": 0.05 / interval}
    _solve({"model": "checkpointing", "parameters": {"interval": interval, **rates}})


def _finite(levels: int) -> None:
    _servers(10, capacity=levels)


def _simulation(events: int) -> None:
    scenario = load("queue-md1")[0]
    stream = scenario.model.stream("compiled", scenario.measures, np.random.default_rng(1))
    estimate(stream, min_events=events, max_events=events, plain=True)


def _measured(work: Callable[[int], None], warm_up: int, size: int) -> tuple[float, float]:
    for _ in range(3):  # after which a small chain has had its loops compiled too
        work(warm_up)
    with threadpool_limits(1):
        start = time.perf_counter()
        work(size)
        seconds = time.perf_counter() - start
    # The peak that `resource` gives would be inherited from the parent.
    return seconds, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _row(work: Callable[[int], None], *sizes: int) -> list[str]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        found = list(pool.map(partial(_measured, work, sizes[0]), sizes))
    return [
        ", ".join(f"{size:g}" for size in sizes),
        ", ".join(shown(seconds) for seconds, _ in found),
        ", ".join(f"{memory:.0f}" for _, memory in found),
    ]


ROWS = {
    "dominant eigenpair, by sparse phases": partial(_row, _dominant, 10**4, 10**5, 10**6),
    "finite QBD of 11 phases, by levels": partial(_row, _finite, 10**8, 10**9, 10**10),
    "unreliable servers": partial(_row, _servers, 50, 500),
    "DHCP, by addresses": partial(_row, _addresses, 200, 2000, 20_000),
    "`checkpointing`, by interval": partial(_row, _checkpointing, 50, 500),
    "simulation, by jobs": partial(_row, _simulation, 10**6, 10**7, 10**8),
}
