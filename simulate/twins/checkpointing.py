"""A transaction server that takes checkpoints, and rolls back to the last one at each fault."""

import numpy as np
import simpy

from simulate.story import Story
from simulate.twins.twin import Twin


class Checkpointing(Twin):
    """Level: transactions not yet completed. Phase: those completed since the last checkpoint."""

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        arrival_rate: float,
        service_rate: float,
        checkpoint_rate: float,
        fault_rate: float,
        interval: int,
    ) -> None:
        super().__init__(rng, phases=interval + 1)
        self.new_work = self.env.event()
        server = self.env.process(self.server(service_rate, checkpoint_rate, interval))
        self.poisson(fault_rate, server.interrupt)
        self.poisson(arrival_rate, self.arrive)

    def begin(self, level: int, phase: int) -> None:
        self.move(level, phase)

    def arrive(self) -> None:
        self.move(+1, self.phase)
        if not self.new_work.triggered:
            self.new_work.succeed()

    def server(self, service_rate: float, checkpoint_rate: float, interval: int) -> Story:
        while True:
            completed = self.phase
            try:
                while completed < interval:
                    if self.level == 0:
                        self.new_work = self.env.event()
                        yield self.new_work
                    yield self.env.timeout(self.exponential(service_rate))
                    completed += 1
                    self.move(-1, completed)
                yield self.env.timeout(self.exponential(checkpoint_rate))
            except simpy.Interrupt:
                self.move(+completed, 0)  # all the work since the checkpoint has to be done again
            else:
                self.move(0, 0)
