"""One machine that can fail at any time, busy or not."""

import numpy as np

from analytic.chains.chain import Levels
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import NonNegative, Positive
from simulate.twins.breakdowns import Breakdowns
from simulate.twins.twin import Twin


class UnreliableMachine(ChainModel):
    """Level: jobs present. Phase: 0 down, 1 up."""

    name = "unreliable_machine"
    summary = "One machine that fails and is repaired"

    arrival_rate: Positive
    service_rate: Positive
    failure_rate: NonNegative
    repair_rate: Positive

    def blocks(self) -> Levels:
        empty = {0: np.array([[0, self.repair_rate], [self.failure_rate, 0]]), +1: np.diag([self.arrival_rate] * 2)}
        return {0: empty, 1: {-1: np.diag([0, self.service_rate]), **empty}}

    def twin(self, rng: np.random.Generator) -> Twin:
        return Breakdowns(rng, servers=1, arrival_rates=[self.arrival_rate] * 2, **self.story_keys("arrival_rate"))
