"""Two stations in a row, with blocking when the second is full."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from analytic.chains.chain import Levels
from scenarios.core.measure import Declaration, Measures
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Count, Listed, Positive
from simulate.observers.chain import Average
from simulate.twins import tandem
from simulate.twins.twin import Twin


class TandemBlocking(ChainModel):
    """Level: jobs at node 1, a blocked one included. Phase: jobs at node 2, or buffer + 1 for blocked."""

    name = "tandem_blocking"
    summary = "Two stations in a row, with manufacturing or communication blocking"
    declared = Measures(
        *ChainModel.declared,
        Declaration(
            "mean_node2",
            "The mean number of jobs at node 2",
            observe=lambda model: Average(of_phase=lambda phase: phase - (phase > model.buffer)),
            read=lambda model, solution: solution.phase_mean(np.minimum(np.arange(model.chain.phases), model.buffer)),
            prove=lambda model, law: law.expectation(lambda _, phase: min(phase, model.buffer)),
        ),
    )

    arrival_rate: Positive
    service_rates: Annotated[list[Positive], Field(min_length=2, max_length=2), *Listed]
    buffer: Annotated[Count, Field(le=3000)]
    blocking: Literal["manufacturing", "communication"] = "manufacturing"

    def blocks(self) -> Levels:
        first, second = self.service_rates
        full, free = self.buffer, self.buffer + 1  # `free` phases are not blocked; only they exist at level 0
        size = free + (self.blocking == "manufacturing")
        up = self.arrival_rate * np.eye(size, dtype=int)
        down, local = 0 * up, 0 * up
        down[:free, :free] = first * np.eye(free, k=1, dtype=int)
        local[:free, :free] = second * np.eye(free, k=-1, dtype=int)
        if self.blocking == "manufacturing":
            local[full, full + 1] = first  # the finished job has nowhere to go
            down[full + 1, full] = second  # and takes the place of the one that leaves node 2
        return {
            0: {0: local[:free, :free], +1: up[:free]},
            1: {-1: down[:, :free], 0: local, +1: up},
            2: {-1: down, 0: local, +1: up},
        }

    def twin(self, rng: np.random.Generator) -> Twin:
        return tandem.TandemBlocking(
            rng,
            arrival_rate=self.arrival_rate,
            service_rates=(self.service_rates[0], self.service_rates[1]),
            buffer=self.buffer,
            manufacturing=self.blocking == "manufacturing",
        )

    def usual_measures(self) -> list[str]:
        return [*super().usual_measures(), "mean_node2"]
