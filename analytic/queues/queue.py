"""A first-come, first-served queue: arrivals, service, servers and room."""

import math
from functools import cached_property

import numpy as np

from analytic.chains.drift import Drift
from analytic.chains.qbd.rank_one import common_row
from analytic.core.arrays import EPS, require_whole
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.numerics.graphs import reachable
from analytic.processes.base import Process
from analytic.processes.bmap import BMAP
from analytic.processes.renewal import Renewal


class Queue:
    """`arrivals` is a process, or the law of the gaps. `service` is a law, or a MAP that stands still while idle.

    `capacity` counts the jobs in the system, and a batch is admitted as far as it fits. Of simultaneous events,
    departures come first, and then arrivals one by one.
    """

    coarse = False  # in a disturbed copy, methods truncate sooner, so that the reruns show the effect of that too

    def __init__(
        self,
        arrivals: Process | Distribution,
        service: Distribution | BMAP,
        servers: int = 1,
        capacity: int | None = None,
    ) -> None:
        if not isinstance(arrivals, Process | Distribution):
            raise InvalidModelError("arrivals", f"must be a process or a distribution, not {arrivals!r}")
        if isinstance(arrivals, Distribution) and not 0 < arrivals.mean() < math.inf:
            raise InvalidModelError("arrivals", "the time between arrivals must have a positive, finite mean")
        self.arrivals = Renewal(arrivals) if isinstance(arrivals, Distribution) else arrivals
        self.capacity = None if capacity is None else require_whole(capacity, "capacity", 1)
        self.servers = min(require_whole(servers, "servers", 1), self.capacity or servers)
        if isinstance(service, BMAP) and (service.batches or self.servers > 1):
            raise InvalidModelError("service", "a MAP can serve only single jobs, at one server")
        if not isinstance(service, BMAP | Distribution):
            raise InvalidModelError("service", f"must be a distribution or a MAP, not {service!r}")
        self.service = service
        if not self.mean_service > 0 or (self.capacity and math.isinf(self.mean_service)):
            raise InvalidModelError("service", f"must have a positive, finite mean, not {self.mean_service}")

    def __repr__(self) -> str:
        return f"Queue({self.arrivals!r}, {self.service!r}, servers={self.servers}, capacity={self.capacity})"

    @cached_property
    def rate(self) -> float:
        """Jobs offered in unit time."""
        return self.arrivals.rate()

    @cached_property
    def mean_service(self) -> float:
        return self.service.moment(1)

    @property
    def load(self) -> float:
        """The work offered to each server in unit time."""
        return self.rate * self.mean_service / self.servers

    def drift(self) -> Drift:
        """The rates at which jobs come and go while all servers are busy."""
        return Drift(self.rate, self.servers / self.mean_service, np.ones(1))

    def require_stable(self) -> None:
        """Raise UnstableError if there is no limit on the room and the load is 1 or more."""
        if self.capacity is None:
            self.drift().require_stable()

    def kingman_wait(self) -> float:
        """The mean of the exponential law to which the wait tends in heavy traffic."""
        service = self.service.index_of_dispersion() if isinstance(self.service, BMAP) else self.service.scv()
        return (
            (self.arrivals.index_of_dispersion() + service) * self.mean_service / (2 * self.servers * (1 - self.load))
        )

    # The forms that the methods ask for. Each is None where the queue does not have it exactly.

    @cached_property
    def markov_arrivals(self) -> BMAP | None:
        """The arrivals as a BMAP, without its transient phases."""
        process = self.arrivals.markov()
        if process is None:
            return None
        used = process.phase_law() > 0
        within = reachable(process.more, process.enter[used].sum(axis=0) > 0)
        parts = (process.hidden, used, used), (process.enter, used, within), (process.more, within, within)
        return BMAP.of_parts(
            *(x[np.ix_(rows, columns)] for x, rows, columns in [*parts, (process.leave, within, used)])
        )

    @cached_property
    def gap_law(self) -> Distribution | None:
        """The law of the gaps, if they are independent."""
        if isinstance(self.arrivals, Renewal) and self.arrivals.keep == 1:
            return self.arrivals.law
        process = self.markov_arrivals
        renews = process is not None and not process.batches and common_row(process.batch_rates) is not None
        return process.gap() if process is not None and renews else None

    @property
    def poisson(self) -> bool:
        process = self.markov_arrivals
        return process is not None and process.order == 1 and not process.batches

    @property
    def service_law(self) -> Distribution | None:
        """The law of the service times, if they are independent."""
        return None if isinstance(self.service, BMAP) else self.service

    @cached_property
    def phase_service(self) -> PhaseType | None:
        """The service as a phase-type law with no atom."""
        law = None if self.service_law is None else self.service_law.phase_type()
        return None if law is None or law.atom else law.trimmed()

    @property
    def exponential(self) -> bool:
        return self.phase_service is not None and self.phase_service.order == 1

    @property
    def accuracy(self) -> float:
        """The relative error that the laws' own errors cause, magnified by the load."""
        laws = (law for law in (self.gap_law, self.service_law) if law is not None and law.phase_type() is None)
        return (8 * EPS + sum(law.accuracy for law in laws) / 8) / (1 if self.capacity else 1 - self.load)

    def disturbed(self, disturbance: Disturbance) -> "Queue":
        """A copy for the error estimate. A general law has no rates to change, so the service is scaled as a whole."""
        arrivals = self.arrivals.disturbed(disturbance) if isinstance(self.arrivals, BMAP) else self.arrivals
        service = self.service.scaled(1 + disturbance.push * (3 + disturbance.index) / 2)
        copy = Queue(arrivals, service, self.servers, self.capacity)
        copy.coarse = True
        return copy
