"""The mechanics: given the logged arrivals and services, the discipline fixes every start and every loss.

With c servers and first come, first served, the n-th admitted job starts at its arrival or at the (n - c)-th departure,
whichever is later. Up to the first job that differs, that is a replay of the whole log. But each step begins afresh
from logged times, so their rounding does not add up.

A log may lack jobs at both ends: a warm-up that was cut off, and those unfinished when the run stopped. They can only
delay others. None of them holds a server between the first and the last time at which logged jobs fill all servers,
nor further from an end than the longest service. Only between those bounds is a late start or a loss a fault.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytic.queues import Queue
from harness.evidence.findings import Finding
from harness.evidence.judge import MEANINGFUL
from scenarios.files.logs import Log
from simulate.stream import Array

_NOISE = 2e-14  # of the largest time: the error of times printed with 15 digits


@dataclass(frozen=True)
class Run:
    """A log of which no job is missing in the stretch `whole`.

    Two times may differ by `noise` and be the same, and their difference may be off by `rounding` as well.
    `faults` has the number of jobs that differ from the replay and the words for the first, by the kind of fault.
    """

    log: Log
    whole: slice
    noise: float
    rounding: float
    fills: Array  # for each job, whether it may have left no room for the next
    faults: dict[str, tuple[int, str]]

    @property
    def jobs(self) -> int:
        return int(self.whole.stop - self.whole.start)


def replay(log: Log, queue: Queue, gaps: Array, services: Array) -> Run:
    """Replay a log. `gaps` and `services` are many draws from the model."""
    noise = _NOISE * max(abs(log.arrival[0]), abs(log.arrival[-1]), abs(np.nanmax(log.departure)))
    steps = np.r_[gaps[:1000], services[:1000]] / (log.step or 1)
    rounding = 0.0 if np.allclose(steps, np.rint(steps), 0, 1e-6) else log.step  # the model itself keeps to the grid
    slack = rounding + noise
    stays = log.departure > log.arrival + noise
    full = fills = crowds = np.zeros(len(stays), dtype=bool)
    if queue.capacity:
        ends, come = np.sort(log.departure[stays]), np.cumsum(stays)
        gone = np.searchsorted(ends, log.arrival - slack)
        full = np.searchsorted(log.arrival[stays], log.arrival + slack, "right") - stays - gone >= queue.capacity
        fills = come - gone >= queue.capacity
        crowds = stays & (come - np.searchsorted(ends, log.arrival + slack, "right") > queue.capacity)
        # A job that finds no room may be logged as one that is served in no time.
        log = replace(log, departure=np.where(full & ~stays, np.nan, log.departure))
        del come, gone
    served = np.flatnonzero(~np.isnan(log.departure))
    start, ends, c = log.start[served], np.sort(log.departure[served]), min(queue.servers, len(served) + 1)
    ends = np.r_[np.full(c, -math.inf), ends]
    due, all_busy = np.maximum(log.arrival[served], ends[:-c]), ends[1 : len(served) + 1] > start + slack
    longest = max(services.max(), np.nanmax(log.departure - log.start))
    after_head = np.logical_or.accumulate(all_busy | (start > start[0] + longest))
    before_tail = np.logical_or.accumulate((all_busy | (start < ends[-1] - longest))[::-1])[::-1]
    inner = np.r_[False, after_head[:-1]] & before_tail
    whole = slice(0, 0)
    if inner.any():
        first, last = inner.argmax(), len(inner) - 1 - inner[::-1].argmax()
        whole = slice(min(np.searchsorted(log.arrival, start[first - 1], "right"), served[last]), served[last] + 1)

    def job(k: int) -> str:
        return f"row {log.rows[k]} of {log.name} arrives at {log.arrival[k]:.12g}"

    faults = {}
    if len(wrong := np.flatnonzero((start < due - slack) | (inner & (start > due + slack)))):
        k, cause = wrong[0], "it starts too soon: there are more servers, or it overtakes"
        if start[k] > due[k]:
            overtaken = (start[k + 1 :] < start[k] - slack).any()
            cause = "a later job overtakes it" if overtaken else "a server is idle or missing"
        text = f"{job(served[k])} and starts at {start[k]:.12g}, but in the replay at {due[k]:.12g}; {cause}"
        faults["starts"] = len(wrong), text
    del start, ends, due, served
    wrong = crowds.copy()
    wrong[whole] |= (np.isnan(log.departure) & ~full)[whole]
    if wrong.any():
        cause = "is admitted, although there is no room" if stays[wrong.argmax()] else "finds room, but is not served"
        faults["losses"] = int(wrong.sum()), f"{job(int(wrong.argmax()))} and {cause}"
    return Run(log, whole, noise, rounding, fills, faults)


def hides_losses(runs: Sequence[Run]) -> bool:
    """Whether a run was full at times, but has no row for a lost job."""
    return any(x.fills[x.whole].any() for x in runs) and not any(np.isnan(x.log.departure[x.whole]).any() for x in runs)


def findings(runs: Sequence[Run], queue: Queue) -> Iterator[Finding]:
    """One finding on the starts, and one on the losses."""
    jobs = sum(run.jobs for run in runs)
    for kind in ("starts", "losses"):
        faults = [run.faults[kind] for run in runs if kind in run.faults]
        count = sum(count for count, _ in faults)
        finding = Finding("mechanics", f"{kind} that differ", "log", count, 0, "pass", "a replay", 0, events=jobs)
        if faults:
            yield replace(finding, verdict="fail", note=f"{count}, and the first is this: {faults[0][1]}")
        elif jobs < 100:
            yield replace(finding, verdict="inconclusive", note="too few jobs lie clear of the ends; log 1000 or more")
        elif max(run.rounding + run.noise for run in runs) > MEANINGFUL * queue.mean_service:
            yield replace(finding, verdict="inconclusive", note="the times are too coarse; log more digits")
        else:
            yield finding
