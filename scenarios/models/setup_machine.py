"""A machine that is switched off when empty, and set up again for the next job."""

import numpy as np

from analytic.chains.chain import Levels
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Positive
from simulate.twins import setup_machine
from simulate.twins.twin import Twin


class SetupMachine(ChainModel):
    """Level: jobs present. Phase: 0 off or setting up, 1 on. An empty machine is off, so level 0 has one phase."""

    name = "setup_machine"
    summary = "One machine that needs a set-up after each idle period"

    arrival_rate: Positive
    service_rate: Positive
    setup_rate: Positive

    def blocks(self) -> Levels:
        busy = {0: np.array([[0, self.setup_rate], [0, 0]]), +1: self.arrival_rate * np.eye(2, dtype=int)}
        return {
            0: {+1: np.array([[self.arrival_rate, 0]])},
            1: {-1: np.array([[0], [self.service_rate]]), **busy},
            2: {-1: np.diag([0, self.service_rate]), **busy},
        }

    def twin(self, rng: np.random.Generator) -> Twin:
        return setup_machine.SetupMachine(rng, **self.story_keys())
