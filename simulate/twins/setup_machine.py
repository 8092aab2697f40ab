"""A machine that is switched off when it runs out of jobs, and needs a set-up before the next."""

import numpy as np

from simulate.story import Bell, Story
from simulate.twins.twin import Twin

OFF, ON = 0, 1


class SetupMachine(Twin):
    """Level: jobs present. Phase: 0 while off or setting up, 1 while on."""

    def __init__(
        self, rng: np.random.Generator, *, arrival_rate: float, service_rate: float, setup_rate: float
    ) -> None:
        super().__init__(rng, phases=2, phase=OFF)
        self.first_job = Bell(self.env)
        self.env.process(self.machine(service_rate, setup_rate))
        self.poisson(arrival_rate, self.arrive)

    def arrive(self) -> None:
        self.move(+1, self.phase)
        self.first_job.ring()

    def machine(self, service_rate: float, setup_rate: float) -> Story:
        while True:
            yield self.first_job.wait()
            yield self.env.timeout(self.exponential(setup_rate))
            self.move(0, ON)
            while self.level:
                yield self.env.timeout(self.exponential(service_rate))
                self.move(-1, ON)
            self.move(0, OFF)
