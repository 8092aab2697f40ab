"""Queues with one general law and finitely many states: a chain that runs for a random time, again and again."""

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
from analytic.queues.laws import Counts, QueueLaws, Time, Weighted
from analytic.queues.markovian.servers import servers_of
from analytic.queues.markovian.waits import times_from_arrivals
from analytic.queues.queue import Queue

_MOST_STATES = 2500
_MOST_OPERATIONS = 1e10


def event_weights(law: Distribution, clock: float, most: int, coarse: bool) -> EventCount:
    """Poisson events during a time, until the rest underflows or there are `most`; `coarse` then halves that."""
    count = 64
    while (events := law.events(clock, count)).rest > 1e-280:
        if 2 * count > most >> coarse:
            break
        count *= 2
    return events


def during(jump: Any, clock: float, events: EventCount, start: Array) -> tuple[Array, Array]:
    """Where a uniformized chain is after a random time, and the mean time that it has spent in each state."""
    tails = np.r_[events.head[:0:-1].cumsum()[::-1], 0] + events.rest
    state, backward = start.T, jump.T
    after, spent = np.zeros((2, *state.shape))
    for weight, tail in zip(events.head, tails, strict=True):
        after += weight * state
        spent += tail * state
        if tail == 0:
            break
        state = backward @ state
    beyond = max(0.0, events.rest_total - len(tails) * events.rest)
    return (after + events.rest * state).T, (spent + beyond * state).T / clock


def regenerate(rates: Any, restart: Any, law: Distribution, coarse: bool) -> tuple[Array, Array, Array]:
    """A chain runs by `rates` for a time with this law, jumps by `restart`, and so on.

    Return the stationary laws just before and just after the jump, and the mean time in each state between jumps.
    """
    size, outflow = rates.shape[0], rates.sum(axis=1)
    clock = float(outflow.max())
    jump = scipy.sparse.csr_array(rates + scipy.sparse.diags_array(clock - outflow)) / clock
    events = event_weights(law, clock, int(min(8192, _MOST_OPERATIONS / (size * (jump.nnz + 4 * size)))), coarse)
    after, spent = during(jump, clock, events, np.eye(size))
    before = mmatrix.stationary(restart @ after)
    return before, before @ restart, before @ restart @ spent


def counts_of(masses: Any) -> Weighted:
    """A law on finitely many levels."""
    return Weighted.plain(Law([Piece.of_levels(0, 1, Table(np.array(masses)[:, None]))], 1, len(masses) - 1))


def _require_few(states: int) -> None:
    if states > _MOST_STATES:
        raise DeclinedError(f"the embedded chain has more than {_MOST_STATES} states")


class AtArrivals(QueueLaws):
    """G/PH/c/K. Between two arrivals the servers only drain the queue."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        assert queue.gap_law is not None
        assert queue.capacity is not None
        self._servers = servers = servers_of(queue)
        count, top = queue.servers, queue.capacity
        _require_few(top + 1)
        sizes = [servers.moves[min(n, count)].shape[0] for n in range(top + 1)]
        _require_few(sum(sizes))
        ends = np.cumsum([0, *sizes])
        rates, arrival = scipy.sparse.lil_array((ends[-1], ends[-1])), scipy.sparse.lil_array((ends[-1], ends[-1]))
        levels = [slice(ends[n], ends[n + 1]) for n in range(top + 1)]
        for n, level in enumerate(levels):
            rates[level, level] = servers.moves[min(n, count)]
            arrival[level, levels[min(n + 1, top)]] = servers.start[n] if n < count else np.eye(sizes[n])
            if n:
                rates[level, levels[n - 1]] = servers.finish[n] if n <= count else servers.handover
        before, _, spent = regenerate(rates.tocsr(), arrival.tocsr(), queue.gap_law, queue.coarse)
        self._found = [before[level] for level in levels]
        self._level = counts_of([spent[level].sum() for level in levels])

    def level(self, reach: int = 0) -> Counts:
        return self._level

    def seen(self, reach: int = 0) -> Counts:
        return counts_of([row.sum() for row in self._found])

    def p_admitted(self) -> Number:
        return math.fsum(float(row.sum()) for row in self._found[:-1])

    @cached_property
    def _times(self) -> tuple[Time, Time]:
        return times_from_arrivals(self.queue, self._servers, self._found[:-1])

    def wait(self) -> Time:
        return self._times[0]

    def sojourn(self) -> Time:
        return self._times[1]


class AtDepartures(QueueLaws):
    """BMAP/G/1/K. During a service the queue only fills; an idle period is solved by itself."""

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        process, top = queue.markov_arrivals, queue.capacity
        assert process is not None
        assert top is not None
        assert queue.service_law is not None
        size = process.order
        _require_few(size * top)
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
        before, _, spent = regenerate(busy, scipy.sparse.csr_array(leaving), queue.service_law, queue.coarse)
        self._times = np.vstack([before[:size] @ idle, spent.reshape(top, size)])
        # A job finds level n if its batch found m <= n, and n - m were before it.
        self._admitted = np.r_[before.reshape(top, size).sum(axis=1), 0.0]
        overflow = [np.ones(len(process.more)) @ process.visits.T]
        while len(overflow) <= top:
            overflow.append(process.more @ overflow[-1])
        self._lost = sum(float(row @ process.enter @ overflow[top - n]) for n, row in enumerate(self._times))

    def level(self, reach: int = 0) -> Counts:
        return counts_of(self._times.sum(axis=1))

    def seen(self, reach: int = 0) -> Counts:
        return counts_of(np.r_[self._admitted[:-1], self._lost])

    def p_admitted(self) -> Number:
        return 1 / (1 + self._lost)

    def p_wait(self) -> Number:
        assert self.queue.service_law is not None
        return super().p_wait() if self.queue.service_law.cdf(0) else math.fsum(self._admitted[1:])

    def wait_moment(self, order: int) -> Number:
        """Little's law. Times are per departure, so their sum over the waiting jobs is the mean wait."""
        if order > 1:
            return super().wait_moment(order)
        return float(np.arange(len(self._times) - 1) @ self._times[1:].sum(axis=1)) if order else 1.0
