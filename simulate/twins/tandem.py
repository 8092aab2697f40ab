"""Two stations in a row, with limited room at the second."""

import numpy as np

from simulate.story import Story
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
        self.first_rate, self.second_rate = service_rates
        self.buffer, self.manufacturing = buffer, manufacturing
        self.at_node2, self.room = 0, self.env.event()
        self.poisson(arrival_rate, self.arrive)

    def begin(self, level: int, phase: int) -> None:
        self.move(level, phase)
        self.at_node2 = min(phase, self.buffer)
        for story in [self.node1()] * (level > 0) + [self.node2()] * (phase > 0):
            self.env.process(story)

    def arrive(self) -> None:
        self.move(+1, self.phase)
        if self.level == 1:
            self.env.process(self.node1())

    def node1(self) -> Story:
        """A busy period of node 1."""
        while self.level:
            if not self.manufacturing and self.at_node2 == self.buffer:
                yield self.room
            if self.phase <= self.buffer:  # otherwise the story began with a job that is blocked
                yield self.env.timeout(self.exponential(self.first_rate))
            if self.at_node2 == self.buffer:
                self.move(0, self.buffer + 1)
                yield self.room
            self.at_node2 += 1
            self.move(-1, self.at_node2)
            if self.at_node2 == 1:
                self.env.process(self.node2())

    def node2(self) -> Story:
        """A busy period of node 2."""
        while self.at_node2:
            yield self.env.timeout(self.exponential(self.second_rate))
            if self.at_node2 == self.buffer:
                self.room.succeed()
                self.room = self.env.event()
            self.at_node2 -= 1
            self.move(0, self.at_node2)
