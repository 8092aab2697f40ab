"""A DHCP server with a pool of addresses, and an orbit of clients that found none free."""

import numpy as np

from simulate.story import Story
from simulate.twins.twin import Twin


class DhcpRetrial(Twin):
    """Level: clients in the orbit. Phase: addresses in use.

    At the end of each lease a client gives its address back with `release_probability`, and otherwise renews.
    The orbit as a whole retries at `retry_rate`, however many clients it holds.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        *,
        addresses: int,
        arrival_rate: float,
        lease_time: float,
        release_probability: float,
        retry_rate: float,
    ) -> None:
        super().__init__(rng, phases=addresses + 1)
        self.lease_time, self.release_probability, self.retry_rate = lease_time, release_probability, retry_rate
        self.addresses = addresses
        self.poisson(arrival_rate, self.arrive)

    def begin(self, level: int, phase: int) -> None:
        self.move(level, phase)
        for story in [*(self.client() for _ in range(phase)), *[self.orbit()] * (level > 0)]:
            self.env.process(story)

    def arrive(self) -> None:
        if self.phase < self.addresses:
            self.move(0, self.phase + 1)
            self.env.process(self.client())
        else:
            self.move(+1, self.phase)
            if self.level == 1:
                self.env.process(self.orbit())

    def orbit(self) -> Story:
        while self.level:
            yield self.env.timeout(self.exponential(self.retry_rate))
            if self.phase < self.addresses:
                self.move(-1, self.phase + 1)
                self.env.process(self.client())

    def client(self) -> Story:
        """From getting an address until giving it back."""
        while True:
            yield self.env.timeout(self.exponential(1 / self.lease_time))
            if self.chance(self.release_probability):
                break
        self.move(0, self.phase - 1)
