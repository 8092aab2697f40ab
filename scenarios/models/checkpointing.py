"""Transaction processing with checkpoints, and a rollback at each fault."""

from typing import Annotated

import numpy as np
from pydantic import Field

from analytic import Chain
from scenarios.chain_model import ChainModel
from scenarios.fields import Count, NonNegative, Positive
from simulate.paths import Path
from simulate.twins import checkpointing


class Checkpointing(ChainModel):
    """Level: uncompleted transactions. Phase: those completed since the last checkpoint."""

    name = "checkpointing"
    summary = "A transaction server that rolls back to its last checkpoint at a fault"

    arrival_rate: Positive
    service_rate: Positive
    checkpoint_rate: Positive
    fault_rate: NonNegative
    interval: Annotated[Count, Field(le=300)]

    def build(self) -> Chain:
        size = self.interval + 1
        empty = {jump: np.zeros((size, size)) for jump in range(size)}
        for completed in range(1, size):
            empty[completed][completed, 0] = self.fault_rate
        empty[0][self.interval, 0] = self.checkpoint_rate
        empty[1] += self.arrival_rate * np.eye(size)
        return Chain({0: empty, 1: {-1: self.service_rate * np.eye(size, k=1), **empty}})

    def twin(self, rng: np.random.Generator) -> Path:
        return checkpointing.Checkpointing(rng, **self.model_dump())
