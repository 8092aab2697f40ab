"""Transaction processing with checkpoints, and a rollback at each fault."""

from typing import Annotated

import numpy as np
from pydantic import Field

from analytic.chains.chain import Levels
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
    interval: Annotated[Count, Field(le=300)]

    def blocks(self) -> Levels:
        size = self.interval + 1
        same = np.eye(size, dtype=int)
        empty = {completed: self.fault_rate * np.outer(same[completed], same[0]) for completed in range(1, size)}
        empty[0] = self.checkpoint_rate * np.outer(same[self.interval], same[0])
        empty[1] = empty[1] + self.arrival_rate * same
        return {0: empty, 1: {-1: self.service_rate * np.eye(size, k=1, dtype=int), **empty}}

    def twin(self, rng: np.random.Generator) -> Twin:
        return checkpointing.Checkpointing(rng, **self.story_keys())
