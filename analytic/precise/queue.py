"""Bounds for a Markovian queue, as a QBD whose phase is (state of the arrivals, state of the servers)."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from analytic.chains.chain import Chain, Levels
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.precise.arithmetic import Number, array, identity, inverse, matrix, number, numbers, total
from analytic.precise.chain import PreciseChain
from analytic.precise.laws import MOST_STATES, PreciseLaw


@dataclass(frozen=True)
class Door:
    """The arrivals, one job at a time: the exact rates of the moves that bring no job, and of those that bring one.

    The further jobs of a batch come in through states that are not `timed`. These take no time, so the servers stand
    still in them, and they are left out of the law.
    """

    silent: Array
    arriving: Array
    timed: Array

    @classmethod
    def of_blocks(cls, blocks: Sequence[Array]) -> "Door":
        """From D0, D1, ... In the states of group k, so many jobs of the batch are still to come."""
        size, groups = len(blocks[0]), len(blocks) - 1
        arriving = np.eye(size * groups, k=-size, dtype=int).astype(object)
        silent = 0 * arriving
        silent[:size, :size], arriving[:size] = blocks[0], np.hstack(blocks[1:])
        return cls(silent, arriving, np.arange(size * groups) < size)


@dataclass(frozen=True)
class ExactQueue:
    """A Markovian queue whose rates are fractions.

    Attributes:
        door: The arrivals.
        service: The blocks (S0, S1) of a MAP whose events end services, and which stands still while the server is
            idle. With several servers, the phase after an event must not depend on that before it.
        servers: The number of servers. Their state says how many of them are in each phase.
        capacity: The most jobs in the system; None for no limit.
    """

    door: Door
    service: Sequence[Array]
    servers: int
    capacity: int | None

    def staff(self, busy: int) -> tuple[Array, Array, Array]:
        """With so many busy: the rates that end no service, those that end one, and the law of the start before it."""
        silent, ending = self.service[0] - np.diag(self.service[0].diagonal()), self.service[1]
        if self.servers == 1:
            return silent, ending, np.eye(len(silent), dtype=int)
        here, below = _counts(len(silent), busy), _counts(len(silent), busy - 1)
        moves, ends = np.zeros((len(here), len(here)), dtype=object), np.zeros((len(here), len(below)), dtype=object)
        starts = 0 * ends.T
        for others, row in below.items():
            states = others + np.eye(len(silent), dtype=int)  # with one more server, in each phase
            joined, counts = [here[tuple(x)] for x in states.tolist()], states.diagonal().astype(object)
            starts[row, joined], ends[joined, row] = self.first_phase, counts * ending.sum(axis=1)
            moves[np.ix_(joined, joined)] += counts[:, None] * silent
        return moves, ends, starts

    @property
    def first_phase(self) -> Array:
        return np.asarray(self.service[1].sum(axis=0) / self.service[1].sum())

    @cached_property
    def levels(self) -> Levels:
        """The exact blocks of each level at which they change."""
        changes = {*range(min(self.servers + 1, self.capacity or self.servers + 1) + 1), self.capacity or 0}
        return {level: self._blocks(level) for level in sorted(changes)}

    def _blocks(self, level: int) -> dict[int, Array]:
        door, full, running = self.door, level == self.capacity, np.diag(self.door.timed.astype(int))
        moves, ends, starts = self.staff(min(max(level, 1), self.servers))
        same = np.eye(len(moves) if level else len(starts), dtype=int)
        blocks = {0: np.kron(door.silent + full * door.arriving, same)}
        if level:
            blocks[0] = blocks[0] + np.kron(running, moves)
            blocks[-1] = np.kron(running, ends @ starts if level > self.servers else ends)
        if not full:
            blocks[1] = np.kron(door.arriving, same if level >= self.servers else self.staff(level + 1)[2])
        np.fill_diagonal(blocks[0], 0)
        return blocks

    @cached_property
    def chain(self) -> Chain:
        """The same chain in doubles, which supplies the structure."""
        rounded = {j: {k: block.astype(float) for k, block in blocks.items()} for j, blocks in self.levels.items()}
        return Chain(rounded, top=self.capacity)


@cache
def _counts(phases: int, busy: int) -> dict[tuple[int, ...], int]:
    choices = combinations_with_replacement(range(phases), busy)
    return {tuple(map(choice.count, range(phases))): number for number, choice in enumerate(choices)}


class PreciseQueue:
    """The measures of the level, and those of the jobs, which follow from the flows of arrivals into each state."""

    def __init__(self, queue: ExactQueue) -> None:
        self._queue, self._doors, self._arriving = (
            queue,
            len(queue.door.timed),
            numbers(queue.door.arriving.sum(axis=1)),
        )
        self._law = PreciseChain(queue.chain, queue.levels, lambda level: self._untimed(self._width(level)))
        self._whole = self._law.with_instants()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._law, name)

    def _width(self, level: int) -> int:
        return self._queue.chain.segment_at(level).phases // self._doors

    def _untimed(self, width: int) -> range:
        return range(int(self._queue.door.timed.sum()) * width, self._doors * width)

    def _flow(self, level: int) -> Array:
        """The rate at which jobs find this level, by the state of the servers."""
        if level > (self._queue.capacity or level):
            return numbers([0])
        return np.asarray(self._arriving @ self._whole.vector(level).reshape(self._doors, -1))

    @cached_property
    def _offered(self) -> Number:
        return self._whole.expectation(lambda level, phase: self._arriving[phase // self._width(level)])

    @cached_property
    def _admitted(self) -> Number:
        return self._offered * (1 - self.p_loss())

    def p_loss(self) -> Number:
        return self.p_level_at_arrival(self._queue.capacity) if self._queue.capacity else number(0)

    def p_level_at_arrival(self, level: int) -> Number:
        return total(self._flow(level)) / self._offered

    def p_level_at_departure(self, level: int) -> Number:
        return total(self._flow(level)) / self._admitted * int(level != self._queue.capacity)

    def mean_busy_period(self) -> Number:
        return self._law.level_tail(0) / total(self._flow(0))

    def utilisation(self) -> Number:
        return self._law.expectation(lambda level, _: min(level, self._queue.servers)) / self._queue.servers

    def mean_waiting(self) -> Number:
        if self._queue.capacity == self._queue.servers:
            return number(0)
        return self._law.mean_level() - self._queue.servers * self.utilisation()

    def mean_wait(self) -> Number:
        return self.mean_waiting() / self._admitted

    def mean_sojourn(self) -> Number:
        return self._law.mean_level() / self._admitted

    def wait_tail(self, t: Fraction) -> Number:
        at_once = total(total(self._flow(level)) for level in range(self._queue.servers))
        return self._times[0].tail(t) if t else 1 - at_once / self._admitted

    def wait_moment(self, order: int) -> Number:
        return self._times[0].moment(order)

    def wait_quantile(self, q: Fraction) -> Number:
        return self._times[0].quantile(q)

    def sojourn_tail(self, t: Fraction) -> Number:
        return self._times[1].tail(t)

    def sojourn_moment(self, order: int) -> Number:
        return self._times[1].moment(order)

    def sojourn_quantile(self, q: Fraction) -> Number:
        return self._times[1].quantile(q)

    @cached_property
    def _times(self) -> tuple[PreciseLaw, PreciseLaw]:
        """The wait and the sojourn of an admitted job.

        Let x R**n Y be the chance that it is still waiting, with n jobs ahead, by the state of the servers. A departure
        lowers n, so Y' = Y S0 + R Y S1, where S1 has the rates at which one service ends and the next begins. That is
        linear in the entries of Y. With a capacity, R is the matrix that shifts the rows of Y.
        """
        queue = self._queue
        moves, ends, starts = queue.staff(queue.servers)
        places = max(1, queue.capacity - queue.servers) if queue.capacity else self._doors * len(moves)
        if places * len(moves) > 2 * MOST_STATES:
            raise DeclinedError("the law of the wait has too many states for a proof")
        if queue.capacity:
            x, r = np.eye(1, places, dtype=int), np.eye(places, k=1, dtype=int)
            y = np.array([self._flow(queue.servers + n) * int(queue.capacity > queue.servers) for n in range(places)])
        else:
            x, r = self._whole.vector(queue.servers)[None], array(self._law.ratio)
            y = np.kron(self._arriving[:, None], np.eye(len(moves), dtype=int))
        local, serving = (numbers(_with_diagonal(a, b)) for a, b in ((moves, ends), queue.service))
        line = np.kron(np.eye(places, dtype=int), local) + np.kron(r.T, numbers(ends @ starts))
        behind = np.repeat(array(matrix(x) * inverse(identity(places) - matrix(r)))[0], len(moves))
        if queue.servers == 1:
            begin, served = numbers(ends), self._flow(0)
        else:
            begin = numbers(np.outer(ends.sum(axis=1), queue.first_phase))
            served = total(total(self._flow(level)) for level in range(queue.servers)) * numbers(queue.first_phase)
        both = np.block([[line, np.kron(x.T, begin)], [np.zeros((len(serving), len(line)), dtype=int), serving]])

        def law(start: Array, generator: Array, closing: Array) -> PreciseLaw:
            return PreciseLaw(matrix(start[None]) / self._admitted, matrix(generator), matrix(closing[:, None]))

        ones = np.ones(len(serving), dtype=int)
        return law(y.ravel(), line, behind), law(np.r_[y.ravel(), served], both, np.r_[behind, ones])


def _with_diagonal(moves: Array, exits: Array) -> Array:
    return np.asarray(moves - np.diag(moves.sum(axis=1) + exits.sum(axis=1)))
