"""Jobs of several classes that compete for one server, which is a SimPy resource with priorities."""

from contextlib import suppress
from itertools import count

import numpy as np
from simpy import Environment, Interrupt, PreemptiveResource, PriorityResource

from simulate.observers.classes import ClassPath, ClassRecord
from simulate.story import Story
from simulate.stream import Array


class ClassTwin(ClassPath):
    """A whole time is kept as an integer, so that a clock which counts ticks stays exact however long it runs."""

    events_per_job = 2  # its coming and its going

    def __init__(self, classes: int, discipline: str) -> None:
        super().__init__(classes, discipline)
        self.env, self.tickets = Environment(), count()
        self.server = (PreemptiveResource if self.preemptive else PriorityResource)(self.env, 1)
        self.present, self.since = [0] * classes, self.env.now
        self.busy, self.areas, self.gone = 0.0, [0.0] * classes, list[tuple[int, float, float]]()

    def door(self, jobs: Array) -> Story:
        env = self.env
        for row in jobs.tolist():
            gap, kind, service = (int(x) if x.is_integer() else x for x in row)
            yield env.timeout(gap)
            while env.peek() == env.now:  # whoever leaves or starts at this instant does so first
                yield env.timeout(0)
            self.count(kind, +1)
            env.process(self.job(kind, service))

    def job(self, kind: int, service: float) -> Story:
        """A job keeps its ticket when it is interrupted, and so its place in its class."""
        env, came, left = self.env, self.env.now, service
        rank = (kind << 62) * self.ranked + next(self.tickets)
        while True:
            with self.server.request(priority=rank) as turn, suppress(Interrupt):
                yield turn
                end = env.now + left
                yield env.timeout(left)
                break
            left = end - env.now
        self.count(kind, -1)
        self.gone.append((kind, service, env.now - came))

    def count(self, kind: int, change: int) -> None:
        """Note how long the numbers of jobs have held, and change one."""
        lasted, self.since = self.env.now - self.since, self.env.now
        self.busy += lasted * any(self.present)
        for k, level in enumerate(self.present):
            self.areas[k] += lasted * level
        self.present[kind] += change

    def run(self, jobs: Array) -> ClassRecord:
        began, self.busy, self.areas, self.gone = self.env.now, 0.0, [0.0] * self.classes, []
        self.env.run(until=self.env.process(self.door(jobs)))
        gone = np.array(self.gone, dtype=float).reshape(-1, 3).T
        return ClassRecord(float(self.env.now - began), self.busy, np.array(self.areas), *gone)
