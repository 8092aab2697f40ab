"""A DHCP server with a pool of addresses, and an orbit of clients that found none free."""

import numpy as np

from simulate.story import Bell, Story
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
        self.addresses, self.lease_time, self.release_probability = addresses, lease_time, release_probability
        self.client_in_orbit = Bell(self.env)
        self.env.process(self.orbit(retry_rate))
        self.poisson(arrival_rate, self.request)

    def request(self) -> None:
        if self.phase < self.addresses:
            self.move(0, self.phase + 1)
            self.env.process(self.hold_an_address())
        else:
            self.move(+1, self.phase)
            self.client_in_orbit.ring()

    def orbit(self, retry_rate: float) -> Story:
        while True:
            if self.level == 0:
                yield self.client_in_orbit.wait()
            yield self.env.timeout(self.exponential(retry_rate))
            if self.phase < self.addresses:
                self.move(-1, self.phase + 1)
                self.env.process(self.hold_an_address())

    def hold_an_address(self) -> Story:
        while True:
            yield self.env.timeout(self.exponential(1 / self.lease_time))
            if self.uniform() < self.release_probability:
                break
        self.move(0, self.phase - 1)
