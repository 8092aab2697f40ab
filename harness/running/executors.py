"""Running independent tasks: in this process, in several, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from harness.running.versions import versions
from harness.status import WorkersError

T = TypeVar("T")

_TIME_TO_CONNECT = 15  # seconds
_MOST_ON_WINDOWS = 61  # processes in a pool


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def execute(tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None = None) -> Iterator[tuple[int, T]]:
    """Yield (position, result) as the tasks finish. Earlier ones start first.

    Every task has one BLAS thread, wherever it runs. Threads change the order of additions, so that is what makes
    the results the same for any number of jobs.

    `jobs` is the number of processes, unless `scheduler` gives the address of a Dask cluster. Raises WorkersError if a
    worker is killed or the cluster cannot be used.
    """
    if scheduler is not None:
        yield from _on_cluster(tasks, scheduler)
    elif jobs == 1 or len(tasks) <= 1:
        yield from ((position, _single_threaded(task)) for position, task in enumerate(tasks))
    else:
        yield from _in_processes(tasks, min(jobs, len(tasks)))


def in_order(tasks: Sequence[Callable[[], T]], jobs: int, scheduler: str | None = None) -> Iterator[T]:
    """Do as `execute` does, but yield the results alone, each as soon as those before it are there."""
    waiting, due = dict[int, T](), 0
    for position, result in execute(tasks, jobs, scheduler):
        waiting[position] = result
        while due in waiting:
            yield waiting.pop(due)
            due += 1


def _in_processes(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[tuple[int, T]]:
    context = multiprocessing.get_context("spawn")
    started = context.RawValue("b", 0)
    jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
    pool = ProcessPoolExecutor(jobs, context, _start_process, (started,))
    try:
        positions = {pool.submit(_single_threaded, task): position for position, task in enumerate(tasks)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    except BrokenProcessPool:
        if not started.value:  # each worker imports the user's script again
            advice = 'with several jobs, a script must be a file that does its work under `if __name__ == "__main__":`'
            raise WorkersError(f"no worker process could start; {advice}") from None
        raise WorkersError("a worker process was killed, perhaps for lack of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_process(started: Any) -> None:
    """Make a new worker end at an interrupt, and when its parent ends."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    started.value = 1
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow, args=(multiprocessing.parent_process(),), daemon=True).start()


def _on_cluster(tasks: Sequence[Callable[[], T]], address: str) -> Iterator[tuple[int, T]]:
    """The scheduler gives the tasks of a lost worker to the others."""
    try:
        import distributed
    except ImportError:
        raise WorkersError('--scheduler: this needs Dask: pip install "mambench[dask]"') from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_TIME_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise WorkersError(f"--scheduler: cannot connect to {address}: {error}") from None
    with client:
        here = versions()
        positions = {
            client.submit(_on_worker, task, here, pure=False, priority=-position): position
            for position, task in enumerate(tasks)
        }
        for future in dask.as_completed(positions, loop=client.loop):
            if future.status == "cancelled":
                raise WorkersError(f"--scheduler: the connection to {address} was lost")
            try:
                yield positions.pop(future), future.result()
            except dask.KilledWorker:
                raise WorkersError("a task killed every worker that took it, perhaps for lack of memory") from None


def _on_worker(task: Callable[[], T], wanted: Mapping[str, str]) -> T:
    """Run a task on a Dask worker, provided that its packages have the `wanted` versions."""
    for name, version in versions().items():
        if name != "python" and version != wanted[name]:
            problem = f"a worker has {name} {version}, not {wanted[name]}, so its results may differ"
            raise WorkersError(f"--scheduler: {problem}")
    _thread_pools().limit(limits=1)  # never restored, since a worker may run several tasks at once
    try:
        return task()
    except Exception as error:  # sent as text: Dask never reports a task whose exception it cannot send
        fault = traceback.format_exception_only(error)[-1].strip()
    raise WorkersError(f"--scheduler: a task failed on its worker: {fault}")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


def _single_threaded(task: Callable[[], T]) -> T:
    with _thread_pools().limit(limits=1):
        return task()
