"""BMAP/PH/c/K and BMAP/MAP/1/K as a QBD, on which every method for chains can run.

The phase is (state of the servers, state of the arrivals). A batch enters one job at a time, through extra arrival
states in which everything else stands still. The time in those is not counted. So batches of any size, geometric
ones too, need no truncation, and each job's view on arrival is a flow up one level.

A service may take no time, as in CPP/GE/c. A job that finds a free server then leaves at once, before the next of its
batch comes. If it had to wait, it leaves through extra states of the servers, whose time is not counted either.
"""

from functools import cached_property

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.law import Law
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.core.value import Number
from analytic.numerics import mmatrix
from analytic.numerics.powers import stein_series
from analytic.queues.laws import Counts, QueueLaws, Time, Weighted
from analytic.queues.markovian.servers import servers_of
from analytic.queues.markovian.waits import MatrixTime, times_from_arrivals
from analytic.queues.queue import Queue, assured

_MOST_LEVELS = 30_000  # a round limit on work


class QueueChain:
    """The blocks of a Markovian queue, as Kronecker products of the servers' rates and the arrivals' rates.

    Attributes:
        arriving: The rates at which one job enters, among the arrival phases and then the extra states of a batch.
            Those are left at an arbitrary speed, chosen to be of the size of the other rates.
        hidden: The rates among the same states at which no job enters.
        timed: 1 for a true arrival phase, and 0 for an extra state, whose time is not counted.
        servers: The rates of the servers.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue, process = queue, assured(queue.markov_arrivals)
        inside = process.more.any(axis=0)
        self._speed = speed = process.enter.sum(axis=1).max() + queue.servers / queue.mean_service
        onwards = np.hstack([process.leave, process.more[:, inside]])
        self.arriving = np.vstack([process.enter @ onwards, speed * onwards[inside]])
        self.hidden = np.pad(process.hidden, (0, inside.sum()))
        self.timed = np.r_[np.ones(process.order), np.zeros(inside.sum())]
        self.servers = servers_of(queue, len(self.timed))

    def chain(self) -> Chain:
        """The QBD. Its blocks change at each level until all servers are busy, and again at the capacity."""
        count, top = self.queue.servers, self.queue.capacity
        starts = sorted({*range(min(count + 1, top or count + 1) + 1), top or 0})
        stops = [*starts[1:], None if top is None else top + 1]
        segments = (
            Segment(start, stop, len(found[0]), {jump: block for jump, block in found.items() if block.any()})
            for start, stop, found in zip(starts, stops, map(self.blocks, starts), strict=True)
        )
        return Chain.of_segments(tuple(segments))

    def blocks(self, level: int) -> dict[int, Array]:
        """The rates out of one level, by the change of level: -1, 0 or +1."""
        servers, count, running = self.servers, self.queue.servers, np.diag(self.timed)
        moves = servers.moves[min(level, count)].toarray()
        same, full = np.eye(len(moves)), level == self.queue.capacity
        passing = 1.0 if full else self.queue.instant * (level < count)  # the share of jobs that do not stay
        blocks = {0: off_diagonal(np.kron(moves, running) + np.kron(same, self.hidden + passing * self.arriving))}
        if level:
            blocks[-1] = np.kron((servers.finish[level] if level <= count else servers.handover).toarray(), running)
        if not full:
            blocks[+1] = np.kron(servers.start[level].toarray() if level < count else same, self.arriving)
            blocks[+1] *= 1 - passing
        return self._with_instant_states(blocks, level) if self.queue.instant and level >= count - 1 else blocks

    def _with_instant_states(self, blocks: dict[int, Array], level: int) -> dict[int, Array]:
        """From level c up, add a state for each one of level c - 1: a job that takes no time has the last server."""
        count, instant = self.queue.servers, self.queue.instant
        start = np.kron(self.servers.start[-1].toarray(), np.eye(len(self.timed)))
        extra = len(start)
        if level < count:
            return blocks | {+1: np.pad(blocks[+1], ((0, 0), (0, extra)))}
        freed = np.vstack(
            [np.kron(self.servers.finish[-1].toarray(), np.diag(self.timed)), self._speed * np.eye(extra)]
        )
        down = freed if level == count else np.hstack([(1 - instant) * freed @ start, instant * freed])
        return {jump: np.pad(block, (0, extra)) for jump, block in blocks.items()} | {-1: down}


class MarkovianLaws(QueueLaws):
    """The measures of a queue, from a law of its chain."""

    def __init__(self, model: QueueChain, law: Law) -> None:
        super().__init__(model.queue)
        self._model, self._law = model, law
        # 1 for a true state of the servers, and 0 for one in which a job takes no time.
        self._lasting = np.arange(law.phases // len(model.timed)) < model.servers.moves[-1].shape[0]

    def level(self, reach: int = 0) -> Counts:
        return Weighted(self._law, np.kron(self._lasting, self._model.timed))

    def seen(self, reach: int = 0) -> Counts:
        return Weighted(self._law, np.kron(self._lasting, self._model.arriving.sum(axis=1)))

    def decay_exponent(self) -> float:
        return self._law.decay_exponent()

    def p_admitted(self) -> Number:
        """1 - p_loss. Under overload that difference loses digits, so the admitted jobs are added up instead."""
        lost = float(self.p_loss())
        return 1 - lost if lost < 0.99 else sum(float(row.sum()) for row in self._found) / self._offered

    def p_wait(self) -> Number:
        """With a capacity, if most jobs wait, 1 less the chance of a free server: that needs only the lowest levels."""
        at_once = self._finding_a_server / float(self.p_admitted()) if self.queue.capacity else 1.0
        return 1 - at_once if at_once < 0.5 else super().p_wait()

    @cached_property
    def _finding_a_server(self) -> float:
        """The share of the offered jobs that find a free server. It is added up only if a difference would cancel."""
        seen, count = self.seen(), self.queue.servers
        rest = 1 - float(seen.tail(count - 1))
        return rest if rest > 0.1 and count > 100 else sum(float(seen.p(n)) for n in range(count))

    def wait_moment(self, order: int) -> Number:
        try:
            return super().wait_moment(order)
        except DeclinedError:
            if order != 1:
                raise
        # Little's law for the jobs that wait needs only the law of the level.
        level, count = self.level(), self.queue.servers
        waiting = float(level.moment(1)) - sum(float(level.tail(n)) for n in range(count))
        return waiting / (self.queue.rate * (1 - float(self.p_loss())))

    @cached_property
    def _offered(self) -> float:
        return float(self._by_servers(self._law.moment(0)).sum())

    def _by_servers(self, row: Array) -> Array:
        """The flow of arriving jobs, by the state of the servers."""
        return np.asarray(row.reshape(len(self._lasting), -1)[self._lasting] @ self._model.arriving.sum(axis=1))

    def _found_at(self, level: int) -> Array:
        """The flow of the jobs that find `level` present, by the state of the servers."""
        size = self._model.servers.moves[min(level, self.queue.servers)].shape[0]
        return self._by_servers(self._law.level(level))[:size]

    @cached_property
    def _found(self) -> list[Array]:
        """`_found_at` for each level, up to the capacity or until the tail is negligible beside the chance to wait."""
        count, last = self.queue.servers, self.queue.servers + 16
        negligible = (1e-20 if self.queue.capacity is None else 1e-300) * abs(self._law.tail(count - 1))
        while last < (self.queue.capacity or np.inf) and abs(self._law.tail(last)) > negligible:
            last += last // 2
            if last > count + _MOST_LEVELS:
                raise DeclinedError("the queue is too long for its waits to be found level by level")
        return [self._found_at(level) for level in range(min(last, self.queue.capacity or last))]

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time]:
        """The wait and the sojourn: in closed form if the law is matrix-geometric, and otherwise level by level."""
        if self._law.ratio is not None:
            return self._geometric_times(self._law.ratio())
        times = times_from_arrivals(self.queue, self._model.servers, self._found)
        if len(self._found) != self.queue.capacity:
            times[0].left_out = times[1].left_out = abs(float(self.seen().tail(len(self._found) - 1)))
        return times

    def _geometric_times(self, r: Array) -> tuple[Time, Time]:
        """The wait and the sojourn, from the matrix R of a queue with no capacity.

        The flows of arrivals at the levels c, c + 1, ... are y, y V, y V**2, ... with V = (-local - R down)^-1 up. A
        job that finds c + k waits for k + 1 departures, which form a MAP (C0, C1) while all servers are busy. The sum
        over k is P(wait > t) = y (I - V)^-1 exp((C0 + V C1) t) 1, over the total flow. If a share a of the
        services takes no time, only the other waiting jobs count, and V in the exponent becomes (1 - a) V (I - a V)^-1.
        """
        model, count, same = self._model, self.queue.servers, np.eye(len(self._model.timed))
        blocks = model.blocks(count + 1)
        onward = mmatrix.inverse(blocks[0] + r @ blocks[-1], blocks[-1].sum(axis=1)) @ blocks[+1]
        c0, c1 = (np.kron(rates.toarray(), same) for rates in (model.servers.waiting, model.servers.handover))
        onward, instant, unit = onward[: len(c0), : len(c0)], self.queue.instant, np.eye(len(c0))
        if instant:
            onward = (1 - instant) * stein_series(instant * onward, onward, unit)
        generator = c0 + onward @ c1
        start = (self._law.above(count - 1) @ blocks[+1])[: len(c0)] / self._offered
        wait = MatrixTime(start, generator)
        if count == 1 and not instant:
            first = model.blocks(0)[+1]
            return wait, MatrixTime(start + self._law.level(0)[: len(first)] @ first / self._offered, generator)
        return wait, wait.followed_by(self.queue, self._finding_a_server)
