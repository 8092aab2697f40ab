"""Jobs that arrive, wait in line for the first free server, and leave."""

from collections import deque
from collections.abc import Iterator

import numpy as np
import simpy

from simulate.observers.queue import QueuePath, Record
from simulate.story import Story
from simulate.stream import Array


def _one_by_one(chunks: Iterator[Array], tick: float | None) -> Iterator[float]:
    for chunk in chunks:
        yield from (chunk if tick is None else np.rint(np.minimum(chunk / tick, 9e18)).astype(np.int64)).tolist()


class QueueTwin(QueuePath):
    """An event is one SimPy step. With a `tick`, the clock counts whole ticks, so that ties are exact."""

    def __init__(
        self, gaps: Iterator[Array], services: Iterator[Array], servers: int, capacity: int | None, tick: float | None
    ) -> None:
        self.env, self.unit = simpy.Environment(), tick or 1.0
        self.service_time = _one_by_one(services, tick).__next__
        self.line: deque[float] = deque()  # when each waiting job came
        self.present, self.busy, self.since = 0, 0, self.env.now
        self.times: dict[int, float] = {}
        self.seen: list[int] = []
        self.waits: list[float] = []
        self.sojourns: list[float] = []
        self.env.process(self.door(_one_by_one(gaps, tick), servers, capacity or 2**62))

    def change(self, jobs: int, now: float) -> None:
        self.times[self.present] = self.times.get(self.present, 0) + (now - self.since)
        self.present, self.since = self.present + jobs, now

    def door(self, gaps: Iterator[float], servers: int, capacity: int) -> Story:
        env = self.env
        for gap in gaps:
            yield env.timeout(gap)
            now = env.now
            while env.peek() == now:  # whoever leaves at this instant leaves first
                yield env.timeout(0)
            self.seen.append(self.present)
            if self.present < capacity:
                self.change(+1, now)
                self.line.append(now)
                if self.busy < servers:
                    self.busy += 1
                    env.process(self.server(now))

    def server(self, now: float) -> Story:
        """Works until the line is empty."""
        env, line = self.env, self.line
        while line:
            came = line.popleft()
            self.waits.append(now - came)
            yield env.timeout(self.service_time())
            now = env.now
            self.sojourns.append(now - came)
            self.change(-1, now)
        self.busy -= 1

    def run(self, events: int) -> Record:
        step = self.env.step
        for _ in range(events):
            step()
        self.change(0, self.env.now)
        lowest = min(self.times)
        times = np.bincount(np.array(list(self.times)) - lowest, np.array(list(self.times.values()), dtype=float))
        waits, sojourns = (self.unit * np.array(x, dtype=float) for x in (self.waits, self.sojourns))
        record = Record(lowest, self.unit * times, np.array(self.seen, dtype=np.int64), waits, sojourns)
        for kept in (self.times, self.seen, self.waits, self.sojourns):
            kept.clear()
        return record
