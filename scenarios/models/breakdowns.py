"""Parallel servers with breakdowns and repairs."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationInfo, field_validator

from analytic import InvalidModelError
from analytic.chains.chain import Levels
from scenarios.families.chain.blocks import block_of
from scenarios.families.chain.model import ChainModel
from scenarios.files.numbers import parse_number
from scenarios.parameters.fields import Count, Listed, NonNegative, Positive
from simulate.twins import breakdowns
from simulate.twins.twin import Twin

_RATE, _RATES = TypeAdapter(Positive), TypeAdapter(Annotated[list[NonNegative], *Listed])


class Breakdowns(ChainModel):
    """Level: jobs present. Phase: operative servers."""

    name = "breakdowns"
    summary = "Parallel servers that break down and are repaired"

    servers: Annotated[Count, Field(le=1000)]
    arrival_rate: Annotated[float | list[float], Listed[1]]
    service_rate: Positive
    failure_rate: NonNegative
    repair_rate: Positive
    capacity: Count | None = None

    @field_validator("arrival_rate", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any, info: ValidationInfo) -> Any:
        many = np.ndim(value) if isinstance(value, np.ndarray) else isinstance(value, list | tuple)
        many = many or (isinstance(value, str) and parse_number(value, decimal_comma=True) is None)
        return (_RATES if many else _RATE).validate_python(value, context=info.context)

    def _arrival_rates(self) -> list[float]:
        if not isinstance(self.arrival_rate, list):
            return [self.arrival_rate] * (self.servers + 1)
        if len(self.arrival_rate) != self.servers + 1:
            raise InvalidModelError(
                "arrival_rate",
                f"has {len(self.arrival_rate)} rates, but needs {self.servers + 1}: "
                f"one for each of 0 to {self.servers} operative servers",
            )
        if not any(self.arrival_rate):
            raise InvalidModelError("arrival_rate", "is zero in every phase")
        return self.arrival_rate

    def blocks(self) -> Levels:
        size, up = self.servers + 1, np.arange(self.servers + 1)
        failures, repairs = (
            (up[1:], up[:-1], self.failure_rate * up[1:]),
            (up[:-1], up[1:], self.repair_rate * up[:0:-1]),
        )
        environment, arrivals = block_of(size, failures, repairs), block_of(size, (up, up, self._arrival_rates()))
        levels = {}
        for jobs in range(min(self.servers, self.capacity or self.servers) + 1):
            services = block_of(size, (up, up, self.service_rate * np.minimum(up, jobs)))
            levels[jobs] = {-1: services, 0: environment, +1: arrivals}
        if self.capacity is not None:
            levels[self.capacity] = {-1: levels[max(levels)][-1], 0: environment}
        return levels

    def twin(self, rng: np.random.Generator) -> Twin:
        return breakdowns.Breakdowns(rng, arrival_rates=self._arrival_rates(), **self.story_keys("arrival_rate"))
