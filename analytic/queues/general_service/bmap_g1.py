"""BMAP/G/1, by the chain at departures.

A_k has the chances of k arrivals during a service, by the phases before and after. The law at an arbitrary time is
the stationary law of the M/G/1-type chain whose rows 0 and 1 are both A_0, A_1, ..., with (1 - load) g at level 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from analytic.chains.drift import Drift
from analytic.chains.law import Law, Piece, Table
from analytic.chains.skipfree import mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.chains.skipfree.ramaswami import RamaswamiRows, resolvent_of
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Invariant, Number
from analytic.distributions.base import Distribution
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled_when_hot
from analytic.numerics.perron import perron_vectors
from analytic.processes.bmap import BMAP
from analytic.queues.general_service.inverted import InvertedTime, with_service
from analytic.queues.general_service.mg1 import GeneralService
from analytic.queues.general_service.workload import Workload
from analytic.queues.laws import Counts, Time, Weighted, require_finite_moment
from analytic.queues.queue import Queue

_MOST_OPERATIONS = 2e10  # a round limit on work, as are the other caps on sizes in this module


def arrival_blocks(process: BMAP, weights: Array, clock: float, tilt: float = 0.0) -> Array:
    """The sum of weights[n] P(z)**n, by powers of z, for P(z) = I + D(z) / clock.

    Blocks are dropped from where they are negligible even when block k is multiplied by exp(tilt k).
    """
    stay = (process.hidden + np.diag(clock + process.D(0).diagonal())) / clock
    leaving = np.hstack([stay, process.enter / clock])
    within = np.hstack([process.leave, process.more])
    largest = int(_MOST_OPERATIONS / (len(weights) * process.order * len(leaving.T) ** 2))
    blocks = _horner(weights, leaving, within, tilt, min(largest, 20_000_000 // process.order**2))
    if not len(blocks):
        raise DeclinedError("the arrivals during a service have too many phases and too long a tail")
    return np.concatenate([blocks, np.zeros((max(0, 3 - len(blocks)), *stay.shape))])


@compiled_when_hot(
    lambda weights, leaving, within, *_: (len(weights) + 1000 * len(within)) * len(weights) * 20 * leaving.size
)
def _horner(weights: Array, leaving: Array, within: Array, tilt: float, largest: int) -> Array:
    """Horner's rule for `arrival_blocks`: for each weight from the last, multiply by P(z) and add the weight times I.

    `carried` holds the batches that are still being counted out, one job for each power of z. They are dropped once
    they are below exp(-70) of the largest block, a round margin. The result is empty if `largest` blocks do not do.
    """
    size, width = leaving.shape
    blocks, length = np.empty((largest, size, size)), 0  # blocks are cleared as they are reached: most never are
    row, carried = np.zeros(width), np.zeros((size, width - size))
    for weight in weights[::-1]:
        k, top = 0, -np.inf
        carried[:] = 0.0
        while k < max(length, 1) or (carried.sum() > 0 and np.log(carried.sum()) + tilt * k > top - 70):
            if k == largest:
                return blocks[:0]
            if k >= length:
                blocks[k] = 0.0
            total = 0.0
            for i in range(size):
                row[:] = 0.0
                for j in range(width):
                    mass = blocks[k, i, j] if j < size else carried[i, j - size]
                    if mass > 1e-300:
                        for m in range(width):
                            row[m] += mass * (leaving[j, m] if j < size else within[j - size, m])
                for m in range(width):
                    total += row[m]
                    if m < size:
                        blocks[k, i, m] = row[m]
                    else:
                        carried[i, m - size] = row[m]
            top = max(top, np.log(total + 1e-320) + tilt * k) if total > 0 else top
            k += 1
        length = k
        for i in range(size):
            blocks[0, i, i] += weight
    return blocks[:length].copy()


def service_blocks(process: BMAP, service: Distribution, count: int, tilt: float = 0.0) -> tuple[Array, float]:
    """A_0, A_1, ... with each service cut after `count` uniformized events; and the mean jobs thus left out."""
    clock = -process.D(0).diagonal().min()
    events = service.events(clock, count)
    blocks = arrival_blocks(process, np.trim_zeros(np.r_[events.head, events.rest], "b"), clock, tilt)
    return blocks, process.rate() / clock * events.beyond


def excess_growth(process: BMAP, eta: float, growth: float) -> float:
    """The Perron root of D(z), over eta, less 1, at z = E exp(eta S) = 1 + eta `growth`.

    Its first zero is the exponent of the wait's tail.
    """
    z = 1 + eta * growth
    if not 1 <= z < 1e100 or z * process.batch_decay >= 1:
        return math.inf
    batches = process.enter @ np.linalg.inv(np.eye(len(process.more)) - z * process.more).clip(min=0)
    sums = batches.sum(axis=1)
    left = perron_vectors(process.hidden + z * batches @ process.leave, eta * growth * sums)[0]
    return growth * float(left @ sums) - 1


@dataclass(frozen=True)
class _Cut:
    """The solved chain, when each service is cut after a given number of uniformized events."""

    blocks: Array
    g: Array
    history: list[float]
    error: float
    law: Law
    served: Array  # the mean number of services that it takes to go down one level


class BmapG1(GeneralService):
    """BMAP/G/1, by G and Ramaswami's recursion.

    The blocks A_k come from uniformizing the arrivals during a service. Newton's method solves G = sum of A_k G**k, and
    g is the stationary vector of G. The system is empty with the chances (1 - load) g by phase, and Ramaswami's
    recursion gives each higher level from those below it, at a cost of levels**2 times phases**2. The waits come from
    the transform of the work; see `Workload`.

    Services are cut after a number of events. If the tail is heavy, the cut grows with the level asked for, and a
    `coarse` queue has it halved, so that a rerun shows its effect. It declines infinite moments, and levels or blocks
    that would take too much work.

    References: the slides, on the MAP/G/1 queue, which follow Lucantoni.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self._cut = cache(self._cut_after)
        self.shortest_cut = self._cut(self._terms[0])  # it serves for all but the high levels under a heavy tail
        self.history, self.bias = self.shortest_cut.history, self.shortest_cut.error
        self.empty = (1 - queue.load) * mmatrix.stationary(self.shortest_cut.g)
        self._workload = Workload(self.process, self.service, self.empty)

    def _excess_growth(self, eta: float) -> float:
        return excess_growth(self.process, eta, self._growth(eta))

    def _cut_after(self, count: int) -> _Cut:
        """Solve the chain with each service cut after `count` uniformized events."""
        complete, size = self._terms[1], self.process.order
        tilt = self.decay_exponent() if complete else 0.0
        blocks, beyond = service_blocks(self.process, self.service, count >> (self.queue.coarse and not complete), tilt)
        ladder = Ladder(blocks[0], off_diagonal(blocks[1]), blocks[2:])
        root = mg1.newton(ladder)
        assert root.G is not None
        # Jobs beyond the cut come back down so far that G has forgotten their phase.
        g = mmatrix.stationary(root.G)
        landings = np.concatenate([mg1.horner(blocks[1:], root.G), np.tile(beyond * g, (1, size, 1))])
        sojourn = ladder.sojourn(landings[1] @ root.G)
        steps = landings @ sojourn
        drift = Drift(self.queue.load, 1, self.process.phase_law())
        resolvent = resolvent_of(steps[1:].sum(axis=0), root.G, sojourn, drift)
        rows = RamaswamiRows(g @ steps, steps[1:], resolvent, self.decay_exponent)
        law = Law([Piece.of_levels(0, size, Table(g[None])), Piece.of_levels(1, size, rows)], size, None)
        return _Cut(blocks, root.G, root.history, root.error, law, sojourn @ resolvent.sum(axis=1))

    def _law(self, reach: int) -> Law:
        """The law at an arbitrary time, from a cut that is long enough for the level `reach`; 4 is a round margin."""
        count, complete = self._terms
        while not complete and count < 4 * reach * self._clock / self.queue.rate:
            if (count := 2 * count) > 16384:
                raise DeclinedError(f"with so long a tail of the service time, level {reach} is out of reach")
        return self._cut(count).law

    def level(self, reach: int = 0) -> Counts:
        law = self._law(reach)

        def moment(order: int) -> float:
            require_finite_moment(self.service, order)
            return Weighted(law).moment(order)

        return Weighted(law, known_moment=moment)

    def seen(self, reach: int = 0) -> Counts:
        if self.queue.instant_in_batch:
            raise DeclinedError("this method does not follow the jobs that leave while their batch is still coming")
        return _AtArrivals(self._law(reach), self.process)

    def mean_level(self) -> Number:
        return self.level().moment(1) if self._terms[1] else self.mean_level_by_little()

    def wait_moment(self, order: int) -> Number:
        require_finite_moment(self.service, order)
        return self._workload.wait_moment(order)

    @cached_property
    def _only_batch_ahead(self) -> Array:
        """Entry j is the chance that a job's batch finds the system empty, and has j jobs before this one."""
        row, chances = self.empty @ self.process.enter / self.queue.rate, list[float]()
        while row.sum() > 1e-200 and len(chances) < 5000:
            chances.append(row.sum())
            row = row @ self.process.more
        return np.array(chances)

    def _inverted(self, tail: Callable[[Array], Array], only_services: Array) -> Time:
        """The time with this transform of its tail. It is 0 only if the job finds no work and no service takes time."""
        busy = self.shortest_cut.law.above(0) @ self.process.job_rates.sum(axis=1) / self.queue.rate
        positive = busy + only_services @ (1 - float(self.service.cdf(0)) ** np.arange(len(only_services)))
        return InvertedTime(tail, self.eta_or_zero, self.service, only_services, float(positive))

    def mean_busy_period(self) -> Number:
        all_instant = float(self.service.cdf(0)) ** np.arange(len(self._only_batch_ahead))
        return self.service.mean() / float(self._only_batch_ahead @ all_instant)

    def wait(self) -> Time:
        return self._inverted(self._workload.wait_tail, self._only_batch_ahead)

    def sojourn(self) -> Time:
        return self._inverted(with_service(self._workload.wait_tail, self.service), np.r_[0, self._only_batch_ahead])

    def busy_period_chain(self) -> tuple[Array, Array]:
        """K, the chain of the phase at the ends of busy periods, and the mean number of jobs until the next."""
        process, cut, size = self.process, self.shortest_cut, self.process.order
        blocks = process.blocks(max(2, len(self._only_batch_ahead) + 1))[1:-1]
        sums, idle = mg1.horner(blocks, cut.g), process.gap().fundamental
        return idle @ sums[0] @ cut.g, idle @ sums.sum(axis=0).reshape(size, size) @ cut.served

    def invariants(self) -> list[Invariant]:
        k, means = self.busy_period_chain()
        starts = float(self._only_batch_ahead[0] * (mmatrix.stationary(k) @ means))
        return [Invariant("one_empty_system_a_busy_period", starts, 1.0, 1e3 * (self.queue.accuracy + self.bias))]


@dataclass(frozen=True)
class _AtArrivals(Counts):
    """The number that a job finds: those who were there before its batch, and those before it in the batch."""

    law: Law
    process: BMAP

    def p(self, level: int) -> float:
        column, total = np.ones(len(self.process.more)), 0.0
        for before in range(level, -1, -1):
            total += float(self.law.level(before) @ self.process.enter @ column)
            if not (column := self.process.more @ column).any():
                break
        return total / self.process.rate()


@dataclass(frozen=True)
class DepartureChain:
    """The M/G/1-type chain of a BMAP/G/1 queue just after departures. Matrices are by first and last arrival phase.

    With a heavy tail, the longest services are cut short in A and B; the other three allow for that.

    Attributes:
        A: A[k] has the chances of k arrivals during a service.
        B: B[k] has the chances that the next departure leaves k jobs, after one that left none.
        G: The law of the phase when the level is first one lower.
        K: The law of the phase when the system is next empty, after a departure that left it empty.
        K_mean: The mean number of departures until then, by first phase.
    """

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    G: Array
    K: Array
    K_mean: Array


def departure_chain(queue: Queue) -> DepartureChain:
    """Return the matrices of a stable BMAP/G/1 `queue` at its departures, for the recurrent phases of its arrivals.

    Raises:
        InvalidModelError: The queue is of another kind.
        UnstableError: The load is 1 or more.
        DeclinedError: The blocks would take too much work.
    """
    if queue.markov_arrivals is None or queue.service_law is None or queue.servers > 1 or queue.capacity:
        raise InvalidModelError("queue", "must have Markovian arrivals, a law of service, one server and no capacity")
    queue.require_stable()
    solved, process = BmapG1(queue), queue.markov_arrivals
    a = solved.shortest_cut.blocks
    batches = np.trim_zeros(process.blocks(len(a))[1:-1], "b", axis=0)
    b = np.zeros((len(a) + len(batches) - 1, *a.shape[1:]))
    for k, block in enumerate(process.gap().fundamental @ batches):
        b[k : k + len(a)] += block @ a
    return DepartureChain(a, b, solved.shortest_cut.g, *solved.busy_period_chain())
