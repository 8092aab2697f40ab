"""A DHCP address pool as a retrial queue."""

from typing import Annotated

import numpy as np
from pydantic import Field

from analytic.chains.chain import Levels
from scenarios.families.chain.blocks import block_of
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Count, Positive
from simulate.twins import dhcp
from simulate.twins.twin import Twin


class DhcpRetrial(ChainModel):
    """Level: clients in the orbit. Phase: addresses in use."""

    name = "dhcp_retrial"
    summary = "A pool of leased addresses, with an orbit of clients that retry"

    addresses: Annotated[Count, Field(le=20_000)]
    arrival_rate: Positive
    lease_time: Positive
    release_probability: Annotated[Positive, Field(le=1)]
    retry_rate: Positive

    def blocks(self) -> Levels:
        size, used = self.addresses + 1, np.arange(self.addresses)
        releases = used + 1, used, (used + 1) * self.release_probability / self.lease_time
        empty = {
            0: block_of(size, (used, used + 1, self.arrival_rate), releases),
            +1: block_of(size, (self.addresses, self.addresses, self.arrival_rate)),
        }
        return {0: empty, 1: {-1: block_of(size, (used, used + 1, self.retry_rate)), **empty}}

    def twin(self, rng: np.random.Generator) -> Twin:
        return dhcp.DhcpRetrial(rng, **self.story_keys())
