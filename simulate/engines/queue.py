"""The compiled engine for a first-come, first-served queue with c servers and any laws of gaps and services.

A job's start and end are known when it arrives, so there is no event list. With F the earliest time at which a server
will have finished all that it has been given, a job that arrives at A and needs the service S has

    start = max(A, F),    wait = start - A,    and that server is next free at start + S.

For one server this is Lindley's recursion. A job that finds `capacity` jobs present is lost, and its service time goes
to the next job. A departure at the instant of an arrival comes first. The servers' times are kept in a heap, so a job
costs O(log c). The engine does not test stability: in an unstable queue the list of waiting jobs just grows.

A job that would have to wait for its whole patience, or longer, takes no server and no service time. It is only counted
as present until its patience ends.
"""

from collections.abc import Iterator

import numpy as np

from simulate.jit import jit
from simulate.observers.queue import QueuePath, Record, Supply
from simulate.stream import Array

# The starts of the waiting jobs, the ends of the busy servers and the times at which jobs will give up, with counts.
_State = tuple[Array, int, Array, int, Array, int]


class CompiledQueue(QueuePath):
    """With a `tick`, times are whole numbers of it, so that ties are exact.

    `works` has the work in the system just after each job of the latest run was offered.
    """

    def __init__(
        self,
        gaps: Iterator[Array],
        services: Iterator[Array],
        servers: int,
        capacity: int | None,
        tick: float | None,
        patiences: Iterator[Array] | None = None,
    ) -> None:
        self._gaps, self._services, self._tick = Supply(gaps, tick), Supply(services, tick), tick
        self.servers, self.capacity = servers, capacity or 2**62
        self._patiences = None if patiences is None else Supply(patiences, tick)
        self._starts, self._ends, self._quits, self.works = (np.empty(0) for _ in range(4))

    def run(self, jobs: int) -> Record:
        gaps, services = self._gaps.take(jobs), self._services.take(jobs)
        patiences = np.empty(0) if self._patiences is None else self._patiences.take(jobs)
        waiting, busy, quitting = len(self._starts), len(self._ends), len(self._quits)
        starts, ends = np.empty(waiting + jobs), np.empty(min(self.servers, busy + jobs) + 1)
        quits, most = np.empty(quitting + len(patiences) + 1), waiting + busy + quitting + jobs
        starts[:waiting], ends[:busy], quits[:quitting] = self._starts, self._ends, self._quits
        times, seen, left = np.zeros(most + 1), np.empty(jobs, dtype=np.int64), np.empty(most, dtype=np.int64)
        waits, sojourns, works = np.empty((3, jobs))
        now, admitted, served, gone, first, last, busy, quitting, low, high = _serve(
            (gaps, services, patiences),
            (self.servers, self.capacity),
            (starts, waiting, ends, busy, quits, quitting),
            (times, seen, left, waits, sojourns, works),
        )
        self._starts, self._ends, self._quits = starts[first:last] - now, ends[:busy] - now, quits[:quitting] - now
        self._services.give_back(services[served:])
        times, waits, sojourns = times[low : high + 1], waits[:admitted], sojourns[:admitted]
        if self._tick is not None:
            times, waits, sojourns = times * self._tick, waits * self._tick, sojourns * self._tick
        self.works = works if self._tick is None else works * self._tick
        return Record(low, times, seen, left[:gone], waits, sojourns, admitted - served)


@jit
def _serve(
    inputs: tuple[Array, Array, Array],
    limits: tuple[int, int],
    state: _State,
    records: tuple[Array, Array, Array, Array, Array, Array],
) -> tuple[float, int, int, int, int, int, int, int, int, int]:
    """Offer one job after each gap, and fill in the time at each level, the levels found and left, the times and works.

    starts[first:last] has the times at which the waiting jobs will begin, in order. Each is also a departure.
    ends[:busy] is a heap of the times at which the servers will have finished all that they have been given.
    quits[:quitting] is a heap of the times at which jobs will give up. With no patiences, none does.
    Return the time passed, the jobs admitted, served and gone, the new counts of the state, and the extreme levels.
    """
    (gaps, services, patiences), (servers, capacity) = inputs, limits
    (starts, last, ends, busy, quits, quitting), (times, seen, left, waits, sojourns, works) = state, records
    now, clock, all_ends = 0.0, 0.0, ends[:busy].sum()
    first = admitted = served = gone = 0
    level = low = high = last + busy + quitting
    for job in range(len(gaps)):
        now += gaps[job]
        while busy:  # whoever waits to give up does so before the servers are free
            leaves = starts[first] if first < last else ends[0]
            if quitting and quits[0] <= min(leaves, now):
                leaves, quitting = quits[0], quitting - 1
                _heap_replace_least(quits, quitting, quits[quitting])
            elif leaves > now:
                break
            elif first < last:
                first += 1
            else:
                busy, all_ends = busy - 1, all_ends - leaves
                _heap_replace_least(ends, busy, ends[busy])
            times[level] += leaves - clock
            clock, level = leaves, level - 1
            left[gone], gone = level, gone + 1
        times[level] += now - clock
        clock, seen[job], low = now, level, min(low, level)
        if level < capacity:
            if busy == servers and len(patiences) and now + patiences[job] <= ends[0]:
                waits[admitted] = sojourns[admitted] = patiences[job]
                _heap_push(quits, quitting, now + patiences[job])
                quitting += 1
            else:
                if busy < servers:
                    waits[admitted] = 0.0
                    _heap_push(ends, busy, now + services[served])
                    busy, all_ends = busy + 1, all_ends + now
                else:
                    starts[last], waits[admitted] = ends[0], ends[0] - now
                    _heap_replace_least(ends, busy, ends[0] + services[served])
                    last += 1
                sojourns[admitted] = waits[admitted] + services[served]
                all_ends, served = all_ends + services[served], served + 1
            admitted, level = admitted + 1, level + 1
            high = max(high, level)
        works[job] = all_ends - busy * now
    return now, admitted, served, gone, first, last, busy, quitting, low, high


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
