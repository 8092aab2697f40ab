"""Two stations in a row, with limited room at the second."""

import numpy as np

from simulate.story import Bell, Story
from simulate.twins.twin import Twin


class TandemBlocking(Twin):
    """Level: jobs at node 1. Phase: jobs at node 2, or buffer + 1 while a finished job blocks node 1.

    With manufacturing blocking, node 1 serves a job and then holds it until there is room at node 2. With
    communication blocking, it does not start until there is room.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        arrival_rate: float,
        service_rates: tuple[float, float],
        buffer: int,
        manufacturing: bool,
    ) -> None:
        super().__init__(rng, phases=buffer + 1 + manufacturing)
        self.buffer, self.manufacturing = buffer, manufacturing
        self.at_node2 = 0
        self.job_at_node1, self.job_at_node2, self.room = Bell(self.env), Bell(self.env), Bell(self.env)
        self.env.process(self.node1(service_rates[0]))
        self.env.process(self.node2(service_rates[1]))
        self.poisson(arrival_rate, self.arrive)

    def arrive(self) -> None:
        self.move(+1, self.phase)
        self.job_at_node1.ring()

    def node1(self, rate: float) -> Story:
        while True:
            if self.level == 0:
                yield self.job_at_node1.wait()
            if not self.manufacturing and self.at_node2 == self.buffer:
                yield self.room.wait()
            yield self.env.timeout(self.exponential(rate))
            if self.at_node2 == self.buffer:
                self.move(0, self.buffer + 1)
                yield self.room.wait()
            self.at_node2 += 1
            self.move(-1, self.at_node2)
            self.job_at_node2.ring()

    def node2(self, rate: float) -> Story:
        while True:
            if self.at_node2 == 0:
                yield self.job_at_node2.wait()
            yield self.env.timeout(self.exponential(rate))
            self.at_node2 -= 1
            self.move(0, self.at_node2)
            self.room.ring()
