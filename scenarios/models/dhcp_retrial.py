"""A DHCP address pool as a retrial queue."""

from typing import Annotated

import numpy as np
from pydantic import Field

from analytic.chains.chain import Levels
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Count, Positive
from simulate.twins import dhcp
from simulate.twins.twin import Twin


class DhcpRetrial(ChainModel):
    """Level: clients in the orbit. Phase: addresses in use."""

    name = "dhcp_retrial"
    summary = "A pool of leased addresses, with an orbit of clients that retry"

    addresses: Annotated[Count, Field(le=3000)]
    arrival_rate: Positive
    lease_time: Positive
    release_probability: Annotated[Positive, Field(le=1)]
    retry_rate: Positive

    def blocks(self) -> Levels:
        size = self.addresses + 1
        one_more = np.eye(size, k=1, dtype=int)
        releases = np.diag(np.arange(1, size) * self.release_probability / self.lease_time, -1)
        refused = self.arrival_rate * np.diag([0] * self.addresses + [1])
        empty = {0: self.arrival_rate * one_more + releases, +1: refused}
        return {0: empty, 1: {-1: self.retry_rate * one_more, **empty}}

    def twin(self, rng: np.random.Generator) -> Twin:
        return dhcp.DhcpRetrial(rng, **self.story_keys())
