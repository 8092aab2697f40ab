"""Infinitely many servers: no job waits, so a sojourn is a service time."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.chains.methods import run_method
from analytic.core.arrays import EPS
from analytic.core.ensemble import Disturbance, Ensemble, Outcome
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.value import Number
from analytic.distributions.base import Distribution
from analytic.numerics.special import lower_gamma, raw_moment
from analytic.processes.base import Process
from analytic.queues.laws import Counts, GivenTime, QueueLaws, Time
from analytic.queues.markovian.qbd import MarkovianLaws, QueueChain
from analytic.queues.methods import is_markovian
from analytic.queues.queue import Queue, assured
from analytic.queues.solution import QueueSolution

ENOUGH_SERVERS = 2**60  # more than any model can keep busy


class InfiniteServers:
    """A queue in which every job is served at once. It is stable at any rate of arrivals.

    Args:
        arrivals: A process, or the law of independent gaps between arrivals.
        service: The law of independent service times, with a finite mean.

    Raises:
        InvalidModelError: An argument is of the wrong type or out of range. The error names it.
    """

    def __init__(self, arrivals: Process | Distribution, service: Distribution) -> None:
        self.queue = Queue(arrivals, service, ENOUGH_SERVERS)
        self.busy = self.queue.rate * self.queue.mean_service
        if not self.busy < ENOUGH_SERVERS / 1000:
            raise InvalidModelError("service", f"must keep fewer than 1e15 servers busy, not {self.busy:g}")
        self.accuracy = self.queue.accuracy + service.accuracy

    def disturbed(self, disturbance: Disturbance) -> "InfiniteServers":
        """A copy for the error estimate, changed in its last digits by `disturbance`."""
        copy = self.queue.disturbed(disturbance)
        return InfiniteServers(copy.arrivals, assured(copy.service_law))


class _NoWaits(QueueLaws):
    """What holds for any arrivals. The mean level is the rate times the mean service time, by Little's law."""

    def wait(self) -> Time:
        return GivenTime(lambda t: 0.0, lambda order: 0.0)

    def sojourn(self) -> Time:
        return GivenTime(assured(self.queue.service_law).sf)

    def mean_level(self) -> Number:
        return self.mean_level_by_little()


@dataclass(frozen=True)
class _Poisson(Counts):
    mean: float

    def p(self, level: int) -> float:
        return math.exp(level * math.log(self.mean) - self.mean - math.lgamma(level + 1))

    def tail(self, level: int) -> float:
        return float(lower_gamma(level + 1, np.array([self.mean]))[0])

    def moment(self, order: int) -> float:
        return raw_moment([self.mean**k for k in range(order + 1)])


class _PoissonLaws(_NoWaits):
    """The jobs that are still there are an independent thinning of the arrivals, so their number is Poisson."""

    def level(self, reach: int = 0) -> Counts:
        return _Poisson(self.queue.rate * self.queue.mean_service)

    seen = level


class _CutLaws(_NoWaits):
    """The level as in a system with so many servers, and no room to wait, that it practically never loses a job."""

    def __init__(self, queue: Queue, cut: MarkovianLaws) -> None:
        super().__init__(queue)
        self._cut = cut

    def _known_to(self, reach: int) -> MarkovianLaws:
        if reach >= self._cut.queue.servers:
            raise DeclinedError(f"level {reach} lies beyond the truncation at level {self._cut.queue.servers}")
        return self._cut

    def level(self, reach: int = 0) -> Counts:
        return self._known_to(reach).level()

    def seen(self, reach: int = 0) -> Counts:
        return self._known_to(reach).seen()

    def mean_level(self) -> Number:
        return self.summed_level()


def _loss_system(model: InfiniteServers) -> Outcome[QueueLaws]:
    """Solve the level-dependent QBD of c servers with no room to wait, for a rising c, until its losses are negligible.

    The solution before the last is a companion, so the effect of the cut is part of each error. With p phases of
    service the top level has about c**(p - 1) / (p - 1)! states, so it declines many phases with many jobs.
    """
    queue, count = model.queue, math.ceil(model.busy + 8 * math.sqrt(model.busy)) + 12
    negligible, previous = 1e-30 if queue.exponential else 1e-14, None  # round numbers; one phase is cheap
    while True:
        chain = QueueChain(Queue(queue.arrivals, queue.service, count, count))
        own = run_method(chain.chain(), "auto").outcome
        cuts = [MarkovianLaws(chain, law) for law in (own.law, *own.companions)]
        if previous is not None and float(previous.p_loss()) <= negligible:
            law, *others = (_CutLaws(queue, cut) for cut in (*cuts, previous))
            return Outcome(law, note=f"cut at {count} servers", bias=own.bias, companions=others)
        previous = cuts[0]
        count += 2 + count // (16 if float(previous.p_loss()) <= negligible else 3)


METHODS = Methods[InfiniteServers, Outcome[QueueLaws]](
    Method(
        "poisson_level",
        Route.CLOSED_FORM,
        "M/G/inf: the level is Poisson",
        lambda m: Outcome(_PoissonLaws(m.queue), bias=4 * EPS * m.busy * math.log(2 + m.busy)),
        [Need("Poisson arrivals", lambda m: m.queue.poisson)],
        reruns=0,
    ),
    Method(
        "loss_system",
        Route.MATRIX_GEOMETRIC,
        "BMAP/PH/inf: a level-dependent QBD, cut where no job is lost",
        _loss_system,
        [Need("Markovian arrivals and phase-type service", lambda m: is_markovian(m.queue))],
        reruns=0,  # the chain is solved with reruns of its own
    ),
    Method(
        "littles_law",
        Route.CLOSED_FORM,
        "G/G/inf: the mean level and the times, but no law of the level",
        lambda m: Outcome(_NoWaits(m.queue)),
        reruns=1,
        informative=lambda m: not m.queue.poisson,
    ),
)


def solve_infinite_servers(model: InfiniteServers, *, method: str = "auto") -> QueueSolution:
    """Return the stationary measures of a queue with infinitely many servers.

    Args:
        model: The arrivals and the service.
        method: `poisson_level`, `loss_system`, `littles_law`, or `auto` for the first of them that does not decline.

    Returns:
        The solution, from which each measure is read with its error.

    Raises:
        InvalidModelError: There is no method of that name.
        DeclinedError: The method does not apply, or the queue is too large for it.

    >>> from analytic import distributions, processes
    >>> solve_infinite_servers(InfiniteServers(processes.poisson(5), distributions.uniform(0, 4))).mean_level().value
    10.0
    """
    METHODS.require_known(method)
    if method == "auto":
        *fuller, method = METHODS
        for name in fuller:
            with suppress(DeclinedError):
                return solve_infinite_servers(model, method=name)
    entry: Method[Any, Any] = METHODS[method]
    entry.require(model)
    return QueueSolution(model.queue, entry, Ensemble.of(method, entry.run, model, entry.reruns))
