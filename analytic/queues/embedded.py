"""G/PH/c/K and BMAP/G/1/K: queues with one general law and finitely many states.

Between two events of the general law, such a queue is a Markov chain. Seen at those events only, it is a finite chain
in discrete time, and the mean times between them turn that chain's law into the law at an arbitrary time.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.chains.law import Law, Piece, Table
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Number
from analytic.distributions.base import Distribution
from analytic.distributions.integrals import EventCount
from analytic.numerics import mmatrix
from analytic.queues.general_service.residual import ResidualTime
from analytic.queues.laws import Counts, QueueLaws, Time, Weighted
from analytic.queues.markovian.servers import Servers, servers_of
from analytic.queues.markovian.waits import times_from_arrivals
from analytic.queues.queue import Queue, assured

# Round limits on work.
_MOST_STATES = 2500
_MOST_OPERATIONS = 1e10


def event_weights(law: Distribution, clock: float, most: int, coarse: bool) -> EventCount:
    """The law of the number of Poisson events, at the rate `clock`, during a time with this `law`.

    Terms are doubled until the remainder nears underflow or they reach `most`, or half of that if `coarse`.
    """
    count = 64
    while (events := law.events(clock, count)).rest > 1e-280:
        if 2 * count > most >> coarse:
            break
        count *= 2
    return events


def run_for_random_time(jump: Any, clock: float, events: EventCount, start: Array) -> tuple[Array, Array]:
    """Where a uniformized chain is after a random time, and the mean time that it has spent in each state.

    With N Poisson events in that time, these are the sums over n of P(N = n) start jump**n and of P(N > n) start
    jump**n / clock. Beyond the terms that `events` lists, the chain is taken to stand still.
    """
    state, backward = start.T, jump.T
    after, spent = np.zeros((2, *state.shape))
    for weight, tail in zip(events.head, events.tails, strict=True):
        after += weight * state
        spent += tail * state
        if tail == 0:
            break
        state = backward @ state
    return (after + events.rest * state).T, (spent + events.beyond * state).T / clock


def uniformized(rates: Any, law: Distribution, coarse: bool) -> tuple[Any, float, EventCount]:
    """The jump matrix and the clock of a chain with sparse `rates`, and its events during a time with this `law`."""
    size, outflow = rates.shape[0], rates.sum(axis=1)
    clock = float(outflow.max())
    jump = scipy.sparse.csr_array(rates + scipy.sparse.diags_array(clock - outflow)) / clock
    most = int(min(8192, _MOST_OPERATIONS / (size * (jump.nnz + 4 * size))))
    return jump, clock, event_weights(law, clock, most, coarse)


def solve_regenerative(rates: Any, restart: Any, law: Distribution, coarse: bool) -> tuple[Array, Array, Array]:
    """Solve a chain that runs by `rates` for a time with this `law`, then jumps by `restart`, and so on for ever.

    Returns:
        The stationary laws just before and just after a jump, and the mean time in each state between two jumps.
    """
    after, spent = run_for_random_time(*uniformized(rates, law, coarse), np.eye(rates.shape[0]))
    before = mmatrix.stationary(restart @ after)
    return before, before @ restart, before @ restart @ spent


def counts_of(masses: Any) -> Weighted:
    """The law on the levels 0, 1, ... that is proportional to `masses`."""
    return Weighted(Law([Piece.of_levels(0, 1, Table(np.array(masses)[:, None]))], 1, len(masses) - 1))


def require_few_states(states: int) -> None:
    """Decline an embedded chain that is too large to be solved as a dense matrix."""
    if states > _MOST_STATES:
        raise DeclinedError(f"the embedded chain has more than {_MOST_STATES} states")


def draining(servers: Servers, top: int) -> tuple[Any, Any, list[slice]]:
    """On the levels up to `top`: the rates between arrivals, the move at an arrival, and the states of each level."""
    count = len(servers.start)
    require_few_states(top + 1)
    sizes = [servers.moves[min(n, count)].shape[0] for n in range(top + 1)]
    require_few_states(sum(sizes))
    ends = np.cumsum([0, *sizes])
    rates, arrival = scipy.sparse.lil_array((ends[-1], ends[-1])), scipy.sparse.lil_array((ends[-1], ends[-1]))
    levels = [slice(ends[n], ends[n + 1]) for n in range(top + 1)]
    for n, level in enumerate(levels):
        rates[level, level] = servers.moves[min(n, count)]
        arrival[level, levels[min(n + 1, top)]] = servers.start[n] if n < count else np.eye(sizes[n])
        if n:
            rates[level, levels[n - 1]] = servers.finish[n] if n <= count else servers.handover
    return rates, arrival, levels


class AtArrivals(QueueLaws):
    """G/PH/c/K, by the chain of (number of jobs, state of the servers) just before arrivals.

    During a gap A the servers only drain the queue, with a generator Q. An arrival then moves the state by a matrix J,
    so the law that arrivals find solves x = x J E(exp(Q A)). The law at an arbitrary time is proportional to the mean
    times in each state during a gap. A job that finds n >= c waits for n - c + 1 departures.

    The cost is states**3. It declines more than _MOST_STATES states.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self._servers = servers = servers_of(queue)
        rates, arrival, levels = draining(servers, assured(queue.capacity))
        before, _, spent = solve_regenerative(rates.tocsr(), arrival.tocsr(), assured(queue.gap_law), queue.coarse)
        self._found = [before[level] for level in levels]
        self._level = counts_of([spent[level].sum() for level in levels])

    def level(self, reach: int = 0) -> Counts:
        return self._level

    def seen(self, reach: int = 0) -> Counts:
        return counts_of([row.sum() for row in self._found])

    def p_admitted(self) -> Number:
        return math.fsum(float(row.sum()) for row in self._found[:-1])

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time]:
        return times_from_arrivals(self.queue, self._servers, self._found[:-1])


class AtDepartures(QueueLaws):
    """BMAP/G/1/K, by the chain of (number of jobs, phase of the arrivals) at departures.

    During a service S the queue only fills, with a generator Q. A matrix J then removes the job and, if none is left,
    passes to the arrival that ends the idle period. The law just before departures solves x = x J E(exp(Q S)). The mean
    times in each state for each departure give the law at an arbitrary time, and the jobs lost.

    A job that is admitted during a service waits for the rest of it, and for the jobs between; see `ResidualTime`.

    The cost is states**3. It declines more than _MOST_STATES states, and batches whose jobs may take no time.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        process, top, service = assured(queue.markov_arrivals), assured(queue.capacity), assured(queue.service_law)
        size = process.order
        require_few_states(size * top)
        if queue.instant_in_batch:
            raise DeclinedError("this method does not follow the jobs that leave while their batch is still coming")
        blocks = process.blocks(top)
        at_least = blocks[::-1].cumsum(axis=0)[::-1]
        filling = np.zeros((top + 1, size, top + 1, size))  # from level 0 too
        for n in range(top + 1):
            filling[n, :, n:] = np.concatenate([blocks[: top - n], at_least[top - n][None]]).transpose(1, 0, 2)
        rates, idle = filling.reshape((top + 1) * size, -1), process.gap().fundamental
        np.fill_diagonal(rates, 0)
        leaving = np.eye(top * size, k=-size)
        leaving[:size] = idle @ rates[:size, size:]
        # One state of a Poisson process in a system with no waiting room never moves; a clock is still needed.
        busy = scipy.sparse.csr_array(rates[size:, size:] + np.eye(top * size) * (queue.rate * (top * size == 1)))
        before, start, spent = solve_regenerative(busy, scipy.sparse.csr_array(leaving), service, queue.coarse)
        self._busy, self._start = busy, start
        self._spent = np.vstack([before[:size] @ idle, spent.reshape(top, size)])
        # Admitted jobs find what departing jobs leave. overflow[k] counts the jobs of a batch beyond its first k.
        self._admitted = np.r_[before.reshape(top, size).sum(axis=1), 0.0]
        overflow = [np.ones(len(process.more)) @ process.visits.T]
        while len(overflow) <= top:
            overflow.append(process.more @ overflow[-1])
        self._lost = sum(float(row @ process.enter @ overflow[top - n]) for n, row in enumerate(self._spent))

    def level(self, reach: int = 0) -> Counts:
        return counts_of(self._spent.sum(axis=1))

    def seen(self, reach: int = 0) -> Counts:
        return counts_of(np.r_[self._admitted[:-1], self._lost])

    def p_admitted(self) -> Number:
        return 1 / (1 + self._lost)

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time]:
        process, service, top = (
            assured(self.queue.markov_arrivals),
            assured(self.queue.service_law),
            len(self._spent) - 1,
        )
        # behind[n, i, k] is the rate, at level n and phase i, of the admitted jobs that find k.
        behind, walk = np.zeros((top + 1, process.order, top)), process.enter
        for place in range(top):
            behind[np.arange(top - place), :, np.arange(place, top)] = walk.sum(axis=1)
            walk = walk @ process.more
        jump, clock, events = uniformized(self._busy, service, self.queue.coarse)
        rows = [self._start]
        while len(rows) < len(events.head) and rows[-1][: -process.order].sum() > 1e-280:
            rows.append(rows[-1] @ jump)
        during, whole = np.array(rows) @ behind[1:].reshape(-1, top), self._spent[0] @ behind[0]
        wait = ResidualTime(service, clock, events, np.pad(during[:, 1:], ((0, 0), (0, 1))), whole)
        return wait, ResidualTime(service, clock, events, np.pad(during, ((0, 0), (0, 1))), np.r_[0, whole])

    def p_wait(self) -> Number:
        return super().p_wait() if assured(self.queue.service_law).cdf(0) else math.fsum(self._admitted[1:])

    def wait_moment(self, order: int) -> Number:
        """Little's law. Times are per departure, so their sum over the waiting jobs is the mean wait."""
        if order > 1:
            return super().wait_moment(order)
        return float(np.arange(len(self._spent) - 1) @ self._spent[1:].sum(axis=1)) if order else 1.0
