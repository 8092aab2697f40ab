"""Running independent tasks, in this process or in several."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def execute(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[tuple[int, T]]:
    """Yield (position, result) as the tasks finish.

    Every task has one BLAS thread, wherever it runs. Threads change the order of additions, so that is what makes
    the results the same for any number of jobs.
    """
    if jobs == 1 or len(tasks) <= 1:
        yield from ((position, _single_threaded(task)) for position, task in enumerate(tasks))
        return
    pool = ProcessPoolExecutor(
        min(jobs, len(tasks)), multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL)
    )
    try:
        positions = {pool.submit(_single_threaded, task): position for position, task in enumerate(tasks)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _single_threaded(task: Callable[[], T]) -> T:
    with threadpool_limits(1):
        return task()
