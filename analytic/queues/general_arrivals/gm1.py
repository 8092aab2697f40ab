"""General independent gaps before Markovian servers, with no limit on the room: G/M/m and G/PH/1."""

import math
from functools import cached_property

import numpy as np
import scipy

from analytic.chains.law import Geometric, Law, Piece, Table
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.operations import sum_of
from analytic.numerics import mmatrix
from analytic.numerics.iteration import first_root, iterate
from analytic.numerics.powers import Powers
from analytic.queues.embedded import during, event_weights, regenerate
from analytic.queues.laws import Counts, QueueLaws, Time, Weighted
from analytic.queues.queue import Queue


class LawTime(Time):
    """A time whose law is a distribution."""

    def __init__(self, law: Distribution) -> None:
        self._law = law

    def tail(self, t: float) -> float:
        return float(self._law.sf(t))

    def moment(self, order: int) -> float:
        return self._law.moment(order)


class RenewalArrivals(QueueLaws):
    """What follows from Cramer's root: the eta > 0 with E exp(eta (S / c - A)) = 1, for a service S and a gap A."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        assert queue.gap_law is not None
        assert queue.service_law is not None
        self.gap, self.service = queue.gap_law, queue.service_law

    @cached_property
    def eta(self) -> float:
        """The exponent of the wait's tail. Transforms of tails keep its digits in heavy traffic."""
        count = self.queue.servers

        def excess(eta: float) -> float:
            point = np.array([eta])
            growth = self.service.tail_transform(-point / count) / count
            return float(np.log(self.gap.transform(point) * growth / self.gap.tail_transform(point))[0])

        limit, pole = count * self.service.decay, self.service.phase_type() is not None
        return limit and first_root(excess, count / self.service.mean(), limit, pole=pole)

    def decay_exponent(self) -> float:
        if self.eta in (0, math.inf):
            return self.eta
        point = np.array([self.eta])
        return math.log1p(float((self.eta * self.gap.tail_transform(point) / self.gap.transform(point))[0]))


class _PhaseWaits(RenewalArrivals):
    """A solution whose wait is phase type."""

    _level: Law
    _seen: Law
    _wait: PhaseType

    def level(self, reach: int = 0) -> Counts:
        return Weighted.plain(self._level)

    def seen(self, reach: int = 0) -> Counts:
        return Weighted.plain(self._seen)

    def wait(self) -> Time:
        return LawTime(self._wait)

    def sojourn(self) -> Time:
        return LawTime(sum_of(self._wait, self.service))


def _law(head: Array, tail: Geometric) -> Law:
    return Law([Piece.of_levels(0, 1, Table(head[:, None])), Piece.of_levels(len(head), 1, tail)], 1, None)


class GMm(_PhaseWaits):
    """G/M/m. From level m - 1 up, the law at arrivals falls by the root sigma = A(m mu (1 - sigma)).

    A geometric number of waiting jobs is served in an exponential time of the rate eta = m mu (1 - sigma). So all
    the levels above m make one state, and the boundary is a finite chain.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        count, mu = queue.servers, 1 / queue.mean_service
        sigma, gap = float(self.gap.lst(self.eta)), self.eta / (count * mu)
        if count == 1:
            before, empty = np.array([gap, sigma * gap]), 1 - queue.load
        elif count > 2500:
            raise DeclinedError("the embedded chain has more than 2500 states")
        else:
            rates = scipy.sparse.diags_array(np.r_[mu * np.arange(1, count + 1), self.eta], offsets=-1, format="csr")
            arrival = scipy.sparse.csr_array(np.eye(count + 2)[np.minimum(np.arange(count + 2) + 1, count + 1)])
            before, _, spent = regenerate(rates, arrival, self.gap, queue.coarse)
            empty = spent[0] * queue.rate
        head, powers, resolvent = before[:count], Powers(np.array([[sigma]])), np.array([[1 / gap]])
        self._seen = _law(head, Geometric(head[-1:] * sigma, powers, resolvent))
        # Each level is left downwards as often as it is entered from below.
        busy = queue.rate * head / (mu * np.arange(1, count + 1))
        self._level = _law(np.r_[empty, busy], Geometric(busy[-1:] * sigma, powers, resolvent))
        waits = np.array([self._seen.tail(count - 1)])
        self._wait = PhaseType.of_parts(waits, np.zeros((1, 1)), np.array([self.eta]), math.fsum(head))


class LadderHeights(_PhaseWaits):
    """G/PH/1. With the service (b, S, s), the wait is phase type (a, M), where M = S + s a and a = b E exp(M A).

    The sojourn is (b, M), and the level exceeds n when a sojourn outlasts n gaps and an equilibrium one.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        law = queue.phase_service
        assert law is not None
        outflow = -law.generator.diagonal()
        clock, tilted = float(outflow.max()), law.resolvent(-self.eta)
        events = event_weights(self.gap, clock, 2048, queue.coarse)

        def jump(a: Array) -> Array:
            return np.asarray((law.moves + np.outer(law.exits, a) + np.diag(clock - outflow)) / clock)

        def scaled(a: Array) -> Array:
            """The true a makes -eta an eigenvalue of M. Holding to that converges as fast at any load."""
            return np.asarray(a / (a @ tilted @ law.exits))

        a, self.history, self.bias = iterate(
            lambda a: scaled(during(jump(a), clock, events, law.alpha)[0]), scaled(law.phase_times()), len(events.head)
        )
        no_wait = self.eta * float(a @ tilted.sum(axis=1))
        self._wait = PhaseType.of_parts(a, law.moves + np.outer(law.exits, a), no_wait * law.exits, no_wait)
        after, spent = during(jump(a), clock, events, np.eye(law.order))
        ends = spent @ self._wait.exits
        powers, resolvent = Powers(after), mmatrix.inverse(after, ends)
        self._seen = _law(np.array([no_wait]), Geometric(law.alpha @ after, powers, resolvent, ends[:, None]))
        start = queue.rate * law.alpha @ spent
        self._level = _law(np.array([1 - queue.load]), Geometric(start, powers, resolvent, ends[:, None]))
