"""General independent gaps before Markovian servers, with no limit on the room: G/M/m and G/PH/1."""

import math
from functools import cached_property

import numpy as np
import scipy

from analytic.chains.law import Geometric, Law, Piece, Table
from analytic.core.arrays import Array
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.operations import sum_of
from analytic.numerics import mmatrix
from analytic.numerics.iteration import first_root, iterate
from analytic.numerics.powers import Powers
from analytic.queues.embedded import event_weights, require_few_states, run_for_random_time, solve_regenerative
from analytic.queues.laws import Counts, GivenTime, QueueLaws, Time, Weighted
from analytic.queues.queue import Queue, assured


class RenewalArrivals(QueueLaws):
    """What follows from Cramer's root: the eta > 0 with E exp(eta (S / c - A)) = 1, for a service S and a gap A."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self.gap, self.service = assured(queue.gap_law), assured(queue.service_law)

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


class PhaseWaits(RenewalArrivals):
    """A solution whose wait is phase type."""

    _level: Law
    _seen: Law
    _wait: PhaseType

    def level(self, reach: int = 0) -> Counts:
        return Weighted(self._level)

    def seen(self, reach: int = 0) -> Counts:
        return Weighted(self._seen)

    def wait(self) -> Time:
        return GivenTime(self._wait.sf, self._wait.moment)

    def sojourn(self) -> Time:
        law = sum_of(self._wait, self.service)
        return GivenTime(law.sf, law.moment)


def geometric_law(head: Array, tail: Geometric) -> Law:
    """The law with the chances `head` on the lowest levels, and the geometric `tail` above them."""
    return Law([Piece.of_levels(0, 1, Table(head[:, None])), Piece.of_levels(len(head), 1, tail)], 1, None)


class GMm(PhaseWaits):
    """G/M/m, by the chain at arrivals, whose law is geometric from level m - 1 up.

    Its ratio is the root sigma < 1 of sigma = A(m mu (1 - sigma)), where A is the transform of a gap. A geometric
    number of waiting jobs is served in an exponential time of the rate eta = m mu (1 - sigma). So all the levels above
    m make one state, the boundary is a finite chain, and a positive wait is exponential with the rate eta. The law at
    any time follows from p(n) min(n, m) mu = rate P(an arrival finds n - 1).

    The cost is one root and m**3. It declines more servers than `require_few_states` allows.

    References: the slides, on the G/M/m queue.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        count, mu = queue.servers, 1 / queue.mean_service
        sigma, gap = float(self.gap.lst(self.eta)), self.eta / (count * mu)
        if count == 1:
            before, empty = np.array([gap, sigma * gap]), 1 - queue.load
        else:
            require_few_states(count)
            rates = scipy.sparse.diags_array(np.r_[mu * np.arange(1, count + 1), self.eta], offsets=-1, format="csr")
            arrival = scipy.sparse.csr_array(np.eye(count + 2)[np.minimum(np.arange(count + 2) + 1, count + 1)])
            before, _, spent = solve_regenerative(rates, arrival, self.gap, queue.coarse)
            empty = spent[0] * queue.rate
        head, powers, resolvent = before[:count], Powers(np.array([[sigma]])), np.array([[1 / gap]])
        self._seen = geometric_law(head, Geometric(head[-1:] * sigma, powers, resolvent))
        # Each level is left downwards as often as it is entered from below.
        busy = queue.rate * head / (mu * np.arange(1, count + 1))
        self._level = geometric_law(np.r_[empty, busy], Geometric(busy[-1:] * sigma, powers, resolvent))
        waits = np.array([self._seen.tail(count - 1)])
        self._wait = PhaseType.of_parts(waits, np.zeros((1, 1)), np.array([self.eta]), math.fsum(head))


class LadderHeights(PhaseWaits):
    """G/PH/1. The wait is the maximum of a random walk whose steps are a service less a gap.

    Each new record of the walk exceeds the last by the remainder of a service. With the service (b, S) and its exit
    rates s, that ladder height is phase type (a, S), where the sum of a is the chance of another record. So the wait is
    phase type (a, M), with M = S + s a, and a = b E exp(M A) for a gap A.

    That equation is iterated, with a scaled at each step so that M has the known eigenvalue -eta; this keeps the
    convergence fast in heavy traffic. The sojourn is (b, M), and the level exceeds n when a sojourn outlasts n gaps and
    an equilibrium one. The cost is at most phases**3 for each uniformized event of a gap. Raises NotConvergedError if
    the iteration does not settle.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        law = assured(queue.phase_service)
        outflow = -law.generator.diagonal()
        clock, tilted = float(outflow.max()), law.resolvent(-self.eta)
        events = event_weights(self.gap, clock, 2048, queue.coarse)

        def jump(a: Array) -> Array:
            return np.asarray((law.moves + np.outer(law.exits, a) + np.diag(clock - outflow)) / clock)

        def scaled(a: Array) -> Array:
            """Scale a so that -eta is an eigenvalue of M, as it is for the true a."""
            return np.asarray(a / (a @ tilted @ law.exits))

        def step(a: Array) -> Array:
            return scaled(run_for_random_time(jump(a), clock, events, law.alpha)[0])

        a, self.history, self.bias = iterate(step, scaled(law.phase_times()), len(events.head))
        no_wait = self.eta * float(a @ tilted.sum(axis=1))
        self._wait = PhaseType.of_parts(a, law.moves + np.outer(law.exits, a), no_wait * law.exits, no_wait)
        after, spent = run_for_random_time(jump(a), clock, events, np.eye(law.order))
        ends = spent @ self._wait.exits
        powers, resolvent = Powers(after), mmatrix.inverse(after, ends)
        self._seen = geometric_law(np.array([no_wait]), Geometric(law.alpha @ after, powers, resolvent, ends[:, None]))
        start = queue.rate * law.alpha @ spent
        self._level = geometric_law(np.array([1 - queue.load]), Geometric(start, powers, resolvent, ends[:, None]))
