"""A first-come, first-served queue: arrivals, service, servers and room."""

import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from analytic.chains.drift import Drift
from analytic.core.arrays import EPS, require_whole
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.numerics.graphs import reachable
from analytic.numerics.patterns import common_row
from analytic.processes.base import Process
from analytic.processes.bmap import BMAP
from analytic.processes.renewal import Renewal

T = TypeVar("T")


def assured(form: T | None) -> T:
    """A form of a queue, such as its `gap_law`, that cannot be None because the method's needs have been checked."""
    assert form is not None
    return form


class Queue:
    """A first-come, first-served queue. Of simultaneous events, departures come first, then arrivals one by one.

    Args:
        arrivals: A process, or the law of independent gaps between arrivals.
        service: The law of independent service times, or a MAP whose events end services and which stands still while
            the server is idle. A MAP needs a single server.
        servers: The number of identical servers. Any beyond the capacity are dropped.
        capacity: The most jobs in the system, those in service included; None for no limit. A batch is admitted as far
            as it fits.

    Raises:
        InvalidModelError: An argument is of the wrong type or out of range. The error names it.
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
        """The mean service time."""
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
        """The mean of the exponential law to which the wait tends in heavy traffic, for a load below 1.

        It is (I_a + I_s) E(S) / (2 c (1 - load)), with c servers and the indices of dispersion I of the arrivals and
        the service. For independent times, that index is the squared coefficient of variation.
        """
        service = self.service.index_of_dispersion() if isinstance(self.service, BMAP) else self.service.scv()
        variability = self.arrivals.index_of_dispersion() + service
        return variability * self.mean_service / (2 * self.servers * (1 - self.load))

    # The forms that the methods ask for. Each is None where the queue does not have it exactly.

    @cached_property
    def markov_arrivals(self) -> BMAP | None:
        """The arrivals as a BMAP, without its transient phases."""
        process = self.arrivals.markov()
        if process is None:
            return None
        used = process.phase_law() > 0
        within = reachable(process.more, process.enter[used].sum(axis=0) > 0)
        hidden, enter = process.hidden[np.ix_(used, used)], process.enter[np.ix_(used, within)]
        return BMAP.of_parts(hidden, enter, process.more[np.ix_(within, within)], process.leave[np.ix_(within, used)])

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
        """Whether the arrivals are a Poisson process of single jobs."""
        process = self.markov_arrivals
        return process is not None and process.order == 1 and not process.batches

    @property
    def service_law(self) -> Distribution | None:
        """The law of the service times, if they are independent."""
        return None if isinstance(self.service, BMAP) else self.service

    @cached_property
    def instant(self) -> float:
        """The chance that a service takes no time."""
        return 0.0 if self.service_law is None else float(self.service_law.cdf(0))

    @property
    def instant_in_batch(self) -> bool:
        """Whether a job can leave before the rest of its batch has come."""
        return bool(self.instant) and self.markov_arrivals is not None and self.markov_arrivals.batches

    @cached_property
    def lasting_service(self) -> PhaseType | None:
        """A service that takes some time, as a phase-type law."""
        law = None if self.service_law is None else self.service_law.phase_type()
        if law is not None and law.atom:
            law = PhaseType.of_parts(law.alpha / law.alpha.sum(), law.moves, law.exits)
        return None if law is None else law.trimmed()

    @property
    def phase_service(self) -> PhaseType | None:
        """The service as a phase-type law with no atom."""
        return None if self.lasting_service is None or self.instant else self.lasting_service

    @property
    def fixed_service(self) -> bool:
        """Whether all services take the same time."""
        law = self.service_law
        return law is not None and law.discrete and len(law.atoms[0]) == 1

    @property
    def exponential(self) -> bool:
        """Whether the service times are independent and exponential."""
        return self.phase_service is not None and self.phase_service.order == 1

    @property
    def accuracy(self) -> float:
        """The relative error that rounding and the general laws' own errors cause, magnified by the load.

        The factors of 8 are round numbers, not derived bounds.
        """
        laws = (law for law in (self.gap_law, self.service_law) if law is not None and law.phase_type() is None)
        return (8 * EPS + sum(law.accuracy for law in laws) / 8) / (1 if self.capacity else 1 - self.load)

    def disturbed(self, disturbance: Disturbance) -> "Queue":
        """A copy for the error estimate, changed in its last digits by `disturbance`.

        A general law has no rates to change, so the service time is scaled as a whole.
        """
        arrivals = self.arrivals.disturbed(disturbance) if isinstance(self.arrivals, BMAP) else self.arrivals
        service = self.service.scaled(1 + disturbance.push * (3 + disturbance.index) / 2)
        copy = Queue(arrivals, service, self.servers, self.capacity)
        copy.coarse = True
        return copy
