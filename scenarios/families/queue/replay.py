"""The audit `replay`: given the gaps and the service times, the discipline fixes every start, departure and loss.

Both engines get the same inputs as a plain replay, which has the servers and the room of the analytic queue. The times
lie on a grid on which every sum is exact, so nothing may differ, not even the outcome of a tie.
"""

import math
from bisect import insort
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import repeat

import numpy as np

from analytic.queues import Queue
from scenarios.core.audit import Comparison
from simulate.observers.queue import QueuePath, Record, Supply
from simulate.stream import Array

# An engine starts from the gaps, the services, the tick and any patiences.
Start = Callable[[Iterator[Array], Iterator[Array], float | None, Iterator[Array] | None], QueuePath]

_JOBS = 4000
_STRETCHES = 8  # an engine must carry its state from one to the next


def replay(
    gaps: list[int], services: list[int], servers: int, capacity: int | None, patiences: list[int] | None = None
) -> Record:
    """The record up to the last arrival. A job starts when all but c - 1 of those served before it are gone."""
    ends: list[int] = []  # when those who are present will leave, in order
    done: list[int] = []  # the same for all who have been given a service
    times, (seen, left, waits, sojourns) = Counter[int](), (list[int]() for _ in range(4))
    now = since = 0
    for job, gap in enumerate(gaps):
        now += gap
        while ends and ends[0] <= now:
            times[len(ends)] += ends[0] - since
            since = ends.pop(0)
            left.append(len(ends))
        times[len(ends)] += now - since
        since = now
        seen.append(len(ends))
        if capacity is None or len(ends) < capacity:
            start = now if len(done) < servers else max(now, done[-servers])
            if patiences and start > now and start - now >= patiences[job]:
                start = end = now + patiences[job]
            else:
                insort(done, end := start + services[len(done)])
            insort(ends, end)
            waits.append(start - now)
            sojourns.append(end - now)
    spent = np.array([times[n] for n in range(max(times) + 1)])
    return Record(0, spent, np.array(seen), np.array(left), np.array(waits), np.array(sojourns), len(waits) - len(done))


def audit(
    queue: Queue,
    engines: Mapping[str, Start],
    gaps: Iterator[Array],
    services: Iterator[Array],
    tick: float | None,
    patiences: Iterator[Array] | None,
) -> Iterator[Comparison]:
    """For each engine, count the entries of its record that are not those of the replay."""
    between, serving = (np.minimum(Supply(times).take(3 * _JOBS + 1), 1e300) for times in (gaps, services))
    # A run may never fill the servers or the room, so a rush of jobs does that. Those after it find a long line.
    rush = min(2 * (queue.capacity or queue.servers), _JOBS)
    between = np.r_[between[:_JOBS], np.zeros(rush), between[_JOBS : 2 * _JOBS]]
    grid = 2.0 ** (math.frexp(between.sum() + serving.sum())[1] - 46)
    if tick:  # a coarser decimal tick keeps the ties
        grid = tick = tick * 10.0 ** max(0, math.ceil(math.log10(grid / tick)))
    between, serving = np.rint(between / grid), np.rint(serving / grid)
    # One more job comes when all have left. Its own times are not compared, since they may be pending.
    between = np.r_[between, serving.sum() + 1]
    bearing = None if patiences is None else np.rint(np.minimum(Supply(patiences).take(len(between)) / grid, 2.0**48))
    limits = queue.servers, queue.capacity, None if bearing is None else bearing.astype(int).tolist()
    expected = replay(between.astype(int).tolist(), serving.astype(int).tolist(), *limits)
    admitted = len(expected.left)
    for name, start in engines.items():
        path = start(
            repeat(between * grid), repeat(serving * grid), tick, None if bearing is None else repeat(bearing * grid)
        )
        records = [path.run(len(part)) for part in np.array_split(between, _STRETCHES)]
        wanted, found = (_columns(*run, admitted, bearing is None) for run in (([expected], 1.0), (records, grid)))
        wrong = {what: _differences(found[what], wanted[what]) for what in wanted}
        notes = [f"{what} {places[0]} is the first to differ" for what, places in wrong.items() if len(places)]
        label = f"entries of {name}'s record of {len(between)} jobs that differ"
        yield Comparison("replay", label, sum(map(len, wrong.values())), 0, 0, "a plain replay", "; ".join(notes))


def _columns(records: list[Record], grid: float, admitted: int, patient: bool) -> dict[str, Array]:
    """What consecutive records say, in steps of the grid.

    An engine may note the sojourns in any order, and the waits too unless the jobs are `patient`.
    """
    levels, times, seen, left, waits, sojourns = (
        np.concatenate([getattr(record, name) for record in records])
        for name in ("levels", "times", "seen", "left", "waits", "sojourns")
    )
    return {
        "the level found by job": seen,
        "the wait of admitted job": np.rint((waits[:admitted] if patient else np.sort(waits[:admitted])) / grid),
        "the count of abandonments": np.array([sum(record.abandoned for record in records)]),
        "the level left by departure": left[:admitted],
        "the sojourn of rank": np.sort(np.rint(sojourns[:admitted] / grid)),
        "the time at level": np.trim_zeros(np.bincount(levels.astype(int), np.rint(times / grid)), "b"),
    }


def _differences(found: Array, expected: Array) -> Array:
    """The places at which two sequences differ, or at which only one has an entry."""
    shorter, longer = sorted((len(found), len(expected)))
    return np.flatnonzero(np.r_[found[:shorter] != expected[:shorter], np.ones(longer - shorter, dtype=bool)])
