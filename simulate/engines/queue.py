"""The compiled engine for a first-come, first-served queue with c servers and any laws of gaps and services.

A job's start and end are known when it arrives, so there is no event list. With F the earliest time at which a server
will have finished all that it has been given, a job that arrives at A and needs the service S has

    start = max(A, F),    wait = start - A,    and that server is next free at start + S.

For one server this is Lindley's recursion. A job that finds `capacity` jobs present is lost, and its service time goes
to the next job. A departure at the instant of an arrival comes first. The servers' times are kept in a heap, so a job
costs O(log c). The engine does not test stability: in an unstable queue the list of waiting jobs just grows.
"""

from collections.abc import Iterator

import numpy as np

from simulate.jit import jit
from simulate.observers.queue import QueuePath, Record, Supply
from simulate.stream import Array

_State = tuple[Array, int, Array, int]  # the starts of the waiting jobs and the ends of the busy servers, with counts


class CompiledQueue(QueuePath):
    """With a `tick`, times are whole numbers of it, so that ties are exact.

    `works` has the work in the system just after each job of the latest run was offered.
    """

    def __init__(
        self, gaps: Iterator[Array], services: Iterator[Array], servers: int, capacity: int | None, tick: float | None
    ) -> None:
        self._gaps, self._services, self._tick = Supply(gaps, tick), Supply(services, tick), tick
        self.servers, self.capacity = servers, capacity or 2**62
        self._starts, self._ends, self.works = np.empty(0), np.empty(0), np.empty(0)

    def run(self, jobs: int) -> Record:
        services, waiting, busy = self._services.take(jobs), len(self._starts), len(self._ends)
        starts, ends = np.empty(waiting + jobs), np.empty(min(self.servers, busy + jobs) + 1)
        starts[:waiting], ends[:busy] = self._starts, self._ends
        times, seen, waits = np.zeros(waiting + busy + jobs + 1), np.empty(jobs, dtype=np.int64), np.empty(jobs)
        left, works = np.empty(waiting + busy + jobs, dtype=np.int64), np.empty(jobs)
        records = times, seen, left, waits, works
        now, admitted, gone, first, last, busy, low, high = _serve(
            self._gaps.take(jobs), services, (self.servers, self.capacity), (starts, waiting, ends, busy), records
        )
        self._starts, self._ends = starts[first:last] - now, ends[:busy] - now
        self._services.give_back(services[admitted:])
        times, waits, sojourns = times[low : high + 1], waits[:admitted], waits[:admitted] + services[:admitted]
        if self._tick is not None:
            times, waits, sojourns = times * self._tick, waits * self._tick, sojourns * self._tick
        self.works = works if self._tick is None else works * self._tick
        return Record(low, times, seen, left[:gone], waits, sojourns)


@jit
def _serve(
    gaps: Array,
    services: Array,
    limits: tuple[int, int],
    state: _State,
    records: tuple[Array, Array, Array, Array, Array],
) -> tuple[float, int, int, int, int, int, int, int]:
    """Offer one job after each gap, and fill in the time at each level, the levels found and left, the waits and works.

    starts[first:last] has the times at which the waiting jobs will begin, in order. Each is also a departure.
    ends[:busy] is a heap of the times at which the servers will have finished all that they have been given.
    Return the time passed, the jobs admitted and gone, the new first, last and busy, and the extreme levels.
    """
    (servers, capacity), (starts, last, ends, busy), (times, seen, left, waits, works) = limits, state, records
    now, clock, all_ends = 0.0, 0.0, ends[:busy].sum()
    first = admitted = gone = 0
    level = low = high = last + busy
    for job in range(len(gaps)):
        now += gaps[job]
        while first < last and starts[first] <= now:
            times[level] += starts[first] - clock
            clock, level, first = starts[first], level - 1, first + 1
            left[gone], gone = level, gone + 1
        while busy and ends[0] <= now:
            times[level] += ends[0] - clock
            clock, level, busy, all_ends = ends[0], level - 1, busy - 1, all_ends - ends[0]
            left[gone], gone = level, gone + 1
            _heap_replace_least(ends, busy, ends[busy])
        times[level] += now - clock
        clock, seen[job], low = now, level, min(low, level)
        if level < capacity:
            if busy < servers:
                waits[admitted] = 0.0
                _heap_push(ends, busy, now + services[admitted])
                busy, all_ends = busy + 1, all_ends + now
            else:
                starts[last], waits[admitted] = ends[0], ends[0] - now
                _heap_replace_least(ends, busy, ends[0] + services[admitted])
                last += 1
            all_ends += services[admitted]
            admitted, level = admitted + 1, level + 1
            high = max(high, level)
        works[job] = all_ends - busy * now
    return now, admitted, gone, first, last, busy, low, high


@jit
def _heap_replace_least(heap: Array, size: int, value: float) -> None:
    """Put `value` in the place of the least entry."""
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value


@jit
def _heap_push(heap: Array, place: int, value: float) -> None:
    """Add `value` to a heap of `place` entries."""
    while place and heap[(place - 1) // 2] > value:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = value
