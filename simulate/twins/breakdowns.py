"""Parallel servers that break down and are repaired, whether or not they are working."""

from collections.abc import Sequence

import numpy as np
import simpy

from simulate.observers.replications import require_short
from simulate.story import Story
from simulate.twins.twin import Twin

_MOST_JOBS = 100_000  # at the start; a round limit on work


class Breakdowns(Twin):
    """Level: jobs present. Phase: operative servers.

    A job is the work that it brings. If its server breaks down, it goes back to the queue with the work that is left.
    `arrival_rates` has one rate for each number of operative servers. Jobs beyond `capacity` are lost.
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
        self.queue, self.service_rate = simpy.Store(self.env), service_rate
        self.env.process(self.arrivals(arrival_rates, service_rate, capacity))
        for index in range(servers):
            self.env.process(self.server(index, failure_rate, repair_rate))

    def begin(self, level: int, phase: int) -> None:
        require_short(level, _MOST_JOBS)
        self.move(level, phase)
        self.queue.items += [self.exponential(self.service_rate) for _ in range(level)]

    def arrivals(self, rates: Sequence[float], service_rate: float, capacity: int | None) -> Story:
        """Jobs are offered at the peak rate, and thinned to the rate of the moment."""
        peak = max(rates)
        while True:
            yield self.env.timeout(self.exponential(peak))
            if self.level != capacity and self.chance(rates[self.phase] / peak):
                self.move(+1, self.phase)
                self.queue.put(self.exponential(service_rate))

    def server(self, index: int, failure_rate: float, repair_rate: float) -> Story:
        if index >= self.phase:  # it is down at the start
            yield self.env.timeout(self.exponential(repair_rate))
            self.move(0, self.phase + 1)
        while True:
            working = self.env.process(self.work())
            yield self.env.timeout(self.exponential(failure_rate))
            working.interrupt()
            self.move(0, self.phase - 1)
            yield self.env.timeout(self.exponential(repair_rate))
            self.move(0, self.phase + 1)

    def work(self) -> Story:
        """Serve one job after another, until the server breaks down."""
        while True:
            job = self.queue.get()
            try:
                work = yield job
            except simpy.Interrupt:
                job.cancel()
                return
            finish = self.env.now + work
            try:
                yield self.env.timeout(work)
            except simpy.Interrupt:
                self.queue.put(finish - self.env.now)
                return
            self.move(-1, self.phase)
