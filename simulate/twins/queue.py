"""Jobs that arrive, wait in line for the first free server, and leave.

Each job is a process and the servers are a `Resource`, so another discipline needs only another `job`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, repeat

import numpy as np
from simpy import Environment, Resource

from simulate.observers.queue import QueuePath, Record
from simulate.story import Story
from simulate.stream import Array


def _one_by_one(chunks: Iterator[Array], tick: float | None) -> Iterator[float]:
    for chunk in chunks:
        yield from (chunk if tick is None else np.rint(np.minimum(chunk / tick, 9e18)).astype(np.int64)).tolist()


class QueueTwin(QueuePath):
    """With a `tick`, the clock counts whole ticks, so that ties are exact. Each offered job draws a patience."""

    events_per_job = 2  # its coming and its going

    def __init__(
        self,
        gaps: Iterator[Array],
        services: Iterator[Array],
        servers: int,
        capacity: int | None,
        tick: float | None,
        patiences: Iterator[Array] | None = None,
    ) -> None:
        self.env, self.unit = Environment(), tick or 1.0
        self.gaps, self.services = _one_by_one(gaps, tick), _one_by_one(services, tick)
        self.patiences = repeat(math.inf) if patiences is None else _one_by_one(patiences, tick)
        self.servers, self.capacity = Resource(self.env, servers), capacity
        self.present, self.since, self.abandoned = 0, self.env.now, 0
        self.times: dict[int, float] = defaultdict(int)
        self.seen: list[int] = []
        self.left: list[int] = []
        self.waits: list[float] = []
        self.sojourns: list[float] = []

    def door(self, jobs: int) -> Story:
        """Let so many jobs come. Those of one batch have gaps of 0 between them."""
        env = self.env
        for gap, patience in zip(islice(self.gaps, jobs), self.patiences, strict=False):
            yield env.timeout(gap)
            while env.peek() == env.now:  # whoever leaves at this instant leaves first
                yield env.timeout(0)
            self.seen.append(self.present)
            if self.present != self.capacity:
                env.process(self.job(patience))

    def job(self, patience: float) -> Story:
        """The life of a job that has found room. If its turn comes just as its patience ends, it leaves."""
        env, came = self.env, self.env.now
        self.count(+1)
        with self.servers.request() as turn:
            patience = math.inf if turn.triggered else patience
            yield turn if patience == math.inf else turn | env.timeout(patience)
            if env.now >= came + patience:
                self.abandoned += 1
                self.waits.append(stay := patience)
            else:
                self.waits.append(env.now - came)
                yield env.timeout(next(self.services))
                stay = env.now - came
        self.count(-1)
        self.left.append(self.present)
        self.sojourns.append(stay)

    def count(self, change: int) -> None:
        """Note how long the number of jobs has held, and change it."""
        now = self.env.now
        self.times[self.present] += now - self.since
        self.present, self.since = self.present + change, now

    def run(self, jobs: int) -> Record:
        self.env.run(until=self.env.process(self.door(jobs)))
        self.count(0)
        lowest = min(self.times)
        times = np.bincount(np.array(list(self.times)) - lowest, np.array(list(self.times.values()), dtype=float))
        seen, left = (np.array(x, dtype=np.int64) for x in (self.seen, self.left))
        waits, sojourns = (self.unit * np.array(x, dtype=float) for x in (self.waits, self.sojourns))
        for kept in (self.times, self.seen, self.left, self.waits, self.sojourns):
            kept.clear()
        abandoned, self.abandoned = self.abandoned, 0
        return Record(lowest, self.unit * times, seen, left, waits, sojourns, abandoned)
