"""Parallel servers that break down and are repaired, whether or not they are working."""

from collections.abc import Sequence

import numpy as np
import simpy

from simulate.story import Story
from simulate.twins.twin import Twin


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
        self.queue = simpy.Store(self.env)
        self.env.process(self.arrivals(arrival_rates, service_rate, capacity))
        for _ in range(servers):
            self.env.process(self.server(failure_rate, repair_rate))

    def arrivals(self, rates: Sequence[float], service_rate: float, capacity: int | None) -> Story:
        """Jobs are offered at the peak rate, and thinned to the rate of the moment."""
        peak = max(rates)
        while True:
            yield self.env.timeout(self.exponential(peak))
            if self.level != capacity and self.chance(rates[self.phase] / peak):
                self.move(+1, self.phase)
                self.queue.put(self.exponential(service_rate))

    def server(self, failure_rate: float, repair_rate: float) -> Story:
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
