"""Two stations in a row, with blocking when the second is full."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from analytic import ChainSolution, Value
from scenarios.chain_model import ChainModel, Levels
from scenarios.fields import Count, Listed, Positive
from scenarios.measures import Measure
from simulate.paths import Average
from simulate.twins import tandem
from simulate.twins.twin import Twin


class TandemBlocking(ChainModel):
    """Level: jobs at node 1, a blocked one included. Phase: jobs at node 2, or buffer + 1 for blocked."""

    name = "tandem_blocking"
    summary = "Two stations in a row, with manufacturing or communication blocking"
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {**ChainModel.measure_forms, "mean_node2": ("",)}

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

    def read(self, solution: ChainSolution, measure: Measure) -> Value:
        if measure.name == "mean_node2":
            return solution.phase_mean(np.minimum(np.arange(self.chain.phases), self.buffer))
        return super().read(solution, measure)

    def average(self, measure: Measure) -> Average | None:
        if measure.name == "mean_node2":
            return Average(of_phase=lambda phase: phase - (phase > self.buffer))
        return super().average(measure)
