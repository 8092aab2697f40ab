"""Parallel servers that break down and are repaired, whether or not they are working."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import simpy

from simulate.story import Bell, Story
from simulate.twins.twin import Twin


class Breakdowns(Twin):
    """Level: jobs present. Phase: operative servers.

    A job brings its work with it. If its server breaks down, it goes back to the front of the queue with the work
    that is left. `arrival_rates` has one rate for each number of operative servers. Jobs beyond `capacity` are lost.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        servers: int,
        arrival_rates: Sequence[float],
        service_rate: float,
        failure_rate: float,
        repair_rate: float,
        capacity: int | None = None,
    ) -> None:
        super().__init__(rng, phases=servers + 1, phase=servers)
        self.arrival_rates, self.peak_rate, self.capacity = arrival_rates, max(arrival_rates), capacity
        self.service_rate, self.failure_rate, self.repair_rate = service_rate, failure_rate, repair_rate
        self.queue: deque[float] = deque()
        self.idle: list[Bell] = []
        for _ in range(servers):
            self.env.process(self.life_of_a_server())
        self.poisson(self.peak_rate, self.arrive)

    def arrive(self) -> None:
        """Arrivals are offered at the peak rate, and thinned to the rate of the moment."""
        if self.uniform() * self.peak_rate < self.arrival_rates[self.phase] and self.level != self.capacity:
            self.move(+1, self.phase)
            self.queue.append(self.exponential(self.service_rate))
            self.call_a_server()

    def call_a_server(self) -> None:
        if self.idle and self.queue:
            self.idle.pop().ring()

    def life_of_a_server(self) -> Story:
        while True:
            working = self.env.process(self.work())
            yield self.env.timeout(self.exponential(self.failure_rate))
            working.interrupt()
            self.move(0, self.phase - 1)
            yield self.env.timeout(self.exponential(self.repair_rate))
            self.move(0, self.phase + 1)

    def work(self) -> Story:
        bell, finish = Bell(self.env), None
        try:
            while True:
                while not self.queue:
                    self.idle.append(bell)
                    yield bell.wait()
                work = self.queue.popleft()
                finish = self.env.now + work
                yield self.env.timeout(work)
                finish = None
                self.move(-1, self.phase)
        except simpy.Interrupt:
            if finish is not None:
                self.queue.appendleft(max(0.0, finish - self.env.now))
            elif bell in self.idle:
                self.idle.remove(bell)
            self.call_a_server()
