"""Transaction processing with checkpoints, and a rollback at each fault."""

from typing import Annotated

import numpy as np
from pydantic import Field

from analytic.chains.chain import Levels
from scenarios.families.chain.blocks import block_of
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Count, NonNegative, Positive
from simulate.twins import checkpointing
from simulate.twins.twin import Twin


class Checkpointing(ChainModel):
    """Level: uncompleted transactions. Phase: those completed since the last checkpoint."""

    name = "checkpointing"
    summary = "A transaction server that rolls back to its last checkpoint at a fault"

    arrival_rate: Positive
    service_rate: Positive
    checkpoint_rate: Positive
    fault_rate: NonNegative
    interval: Annotated[Count, Field(le=500)]

    def blocks(self) -> Levels:
        size, done = self.interval + 1, np.arange(self.interval + 1)
        empty = {lost: block_of(size, (lost, 0, self.fault_rate)) for lost in range(2, size)}
        empty[0] = block_of(size, (self.interval, 0, self.checkpoint_rate))
        empty[1] = block_of(size, (1, 0, self.fault_rate), (done, done, self.arrival_rate))
        return {0: empty, 1: {-1: block_of(size, (done[:-1], done[1:], self.service_rate)), **empty}}

    def twin(self, rng: np.random.Generator) -> Twin:
        return checkpointing.Checkpointing(rng, **self.story_keys())
