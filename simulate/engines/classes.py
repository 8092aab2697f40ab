"""The compiled engine for classes at one server. Between two arrivals, the server works through its lines."""

import numpy as np

from simulate.jit import jit
from simulate.observers.classes import ClassPath, ClassRecord
from simulate.stream import Array


class CompiledClasses(ClassPath):
    """Each run begins at the time 0, with the jobs that the last one left."""

    def __init__(self, classes: int, discipline: str) -> None:
        super().__init__(classes, discipline)
        self._present, self._serving = np.empty((4, 0)), -1  # rows: the arrival, class, service and work left

    def run(self, jobs: Array) -> ClassRecord:
        old, table = self._present.shape[1], np.hstack([self._present, jobs.T[[0, 1, 2, 2]]])
        came, kinds, services, left = table = np.ascontiguousarray(table)
        came[old:], kinds, ends = came[old:].cumsum(), kinds.astype(np.int64), np.full(len(came), np.inf)
        serving, busy = _serve(came, kinds * self.ranked, left, ends, self._serving, self.preemptive)
        now, gone = came[-1], ends < np.inf
        areas = np.bincount(kinds, np.minimum(ends, now) - np.maximum(came, 0), self.classes)
        self._present, self._serving = table[:, ~gone], int(np.count_nonzero(~gone[:serving]))
        self._present[0] -= now
        return ClassRecord(now, busy, areas, kinds[gone], services[gone], (ends - came)[gone])


@jit
def _serve(came: Array, lines: Array, left: Array, ends: Array, serving: int, preemptive: bool) -> tuple[int, float]:
    """Fill in when the jobs end, up to the last arrival. Return the job in service then, and the busy time.

    Each line is a list from first[line] to last[line], linked by `behind`. A job stays in it until it ends. -1 is none.
    """
    first, last, behind = np.full(lines.max() + 1, -1), np.full(lines.max() + 1, -1), np.full(len(came), -1)
    now = busy = 0.0
    for job in range(len(came)):
        while 0 <= serving < job and came[job] >= 0 and now + left[serving] <= came[job]:
            now, busy = now + left[serving], busy + left[serving]
            ends[serving], first[lines[serving]], serving = now, behind[serving], -1
            for head in first:
                if head >= 0:
                    serving = head
                    break
        if came[job] > now:
            if serving >= 0:
                left[serving], busy = max(left[serving] - (came[job] - now), 0.0), busy + (came[job] - now)
            now = came[job]
        line = lines[job]
        if first[line] < 0:
            first[line] = job
        else:
            behind[last[line]] = job
        last[line] = job
        if serving < 0 or (preemptive and line < lines[serving]):
            serving = job
    return serving, busy
