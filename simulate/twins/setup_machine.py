"""A machine that is switched off when it runs out of jobs, and needs a set-up before the next."""

import numpy as np

from simulate.story import Story
from simulate.twins.twin import Twin

OFF, ON = 0, 1


class SetupMachine(Twin):
    """Level: jobs present. Phase: 0 while off or setting up, 1 while on."""

    def __init__(
        self, rng: np.random.Generator, *, arrival_rate: float, service_rate: float, setup_rate: float
    ) -> None:
        super().__init__(rng, phases=2, phase=OFF)
        self.service_rate, self.setup_rate = service_rate, setup_rate
        self.poisson(arrival_rate, self.arrive)

    def begin(self, level: int, phase: int) -> None:
        self.move(level, phase)
        if level:
            self.env.process(self.machine(self.service_rate, self.setup_rate))

    def arrive(self) -> None:
        self.move(+1, self.phase)
        if self.level == 1:
            self.env.process(self.machine(self.service_rate, self.setup_rate))

    def machine(self, service_rate: float, setup_rate: float) -> Story:
        """From being switched on until being switched off."""
        if self.phase == OFF:
            yield self.env.timeout(self.exponential(setup_rate))
            self.move(0, ON)
        while self.level:
            yield self.env.timeout(self.exponential(service_rate))
            self.move(-1, ON)
        self.move(0, OFF)
