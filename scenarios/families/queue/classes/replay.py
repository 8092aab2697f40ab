"""The audit `replay` for classes: given the jobs, the discipline fixes every departure.

The times are rounded to whole numbers, once finely and once so coarsely that ties abound. Nothing may differ.
"""

from collections.abc import Callable, Iterator, Mapping
from heapq import heappop, heappush

import numpy as np

from scenarios.core.audit import Comparison
from simulate.observers.classes import ClassPath
from simulate.stream import Array

JOBS = 3000
_STRETCHES = 8  # an engine must carry its state from one to the next


def replay(jobs: list[list[int]], discipline: str) -> list[int]:
    """The sojourn of each job. The server always works on the least entry of a heap, of rank and number."""
    present: list[list[int]] = []
    came, left, sojourns, now = [0], [service for _, _, service in jobs], [0] * len(jobs), 0
    for number, (gap, kind, _) in enumerate(jobs):
        came.append(came[-1] + gap)
        while present:
            if discipline == "priority":
                present[0][0] = -1  # once it has begun, nothing outranks it
            job = present[0][1]
            done = min(left[job], came[-1] - now)
            now, left[job] = now + done, left[job] - done
            if left[job]:
                break
            sojourns[heappop(present)[1]] = now - came[job + 1]
        now = came[-1]
        heappush(present, [0 if discipline == "fcfs" else kind, number])
    return sojourns


def audit(jobs: Array, discipline: str, engines: Mapping[str, Callable[[], ClassPath]]) -> Iterator[Comparison]:
    """For each engine, count the sojourns, areas and busy times that are not those of the replay."""
    wrong, times = dict.fromkeys(engines, 0), np.minimum(jobs[:, ::2], 1e300)
    for grid in (times.sum() / 2**36, times[:, 1].mean() / 3 + times.sum() / 2**36):
        whole = jobs.copy()
        whole[:, ::2] = np.rint(times / grid)
        kinds, work = whole[:, 1].astype(int), whole[:, 2].sum()
        whole = np.vstack([whole, [work + 1, 0, 1]])  # one more job comes when all have left
        sojourns = np.array(replay(whole.astype(int).tolist(), discipline)[:-1])
        expected = np.r_[sojourns[np.argsort(kinds, kind="stable")], np.bincount(kinds, sojourns), work]
        for name, start in engines.items():
            records = list(map(start().run, np.array_split(whole, _STRETCHES)))
            order = np.argsort(np.concatenate([x.kinds for x in records]), kind="stable")
            areas, busy = np.sum([x.areas for x in records], axis=0)[: kinds.max() + 1], sum(x.busy for x in records)
            found = np.r_[np.concatenate([x.sojourns for x in records])[order], areas, busy]
            wrong[name] += int((found != expected).sum()) if len(found) == len(expected) else len(expected)
    for name, count in wrong.items():
        label = f"entries of {name}'s record of {len(jobs)} jobs that differ"
        yield Comparison("replay", label, count, 0, 0, "a plain replay")
