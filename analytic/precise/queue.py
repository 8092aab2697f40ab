"""A Markovian queue, as a chain with batches. Its phase is (state of the arrivals, state of the service)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analytic.chains.chain import Chain, Levels
from analytic.core.arrays import Array
from analytic.precise.arithmetic import Number, numbers, total
from analytic.precise.chain import PreciseChain


@dataclass(frozen=True)
class ExactQueue:
    """A Markovian queue whose rates are fractions.

    Attributes:
        arrivals: The blocks D0, D1, ... of a BMAP.
        service: The blocks (S0, S1) of a MAP whose events end services, and which stands still while the server is
            idle. With several servers it has one phase.
        servers: The number of servers.
        capacity: The most jobs in the system; None for no limit.
    """

    arrivals: Sequence[Array]
    service: Sequence[Array]
    servers: int
    capacity: int | None

    @cached_property
    def levels(self) -> Levels:
        """The exact blocks of each level at which they change: up to all servers busy, and where batches overflow."""
        top = self.capacity
        near_top = [] if top is None else range(max(0, top - len(self.arrivals) + 2), top + 1)
        return {level: self._blocks(level) for level in sorted({*range(self.servers + 1), *near_top})}

    @cached_property
    def chain(self) -> Chain:
        """The same chain in doubles, which supplies the structure."""
        rounded = {j: {k: block.astype(float) for k, block in blocks.items()} for j, blocks in self.levels.items()}
        for blocks in rounded.values():
            np.fill_diagonal(blocks[0], 0)
        return Chain(rounded, top=self.capacity)

    def _blocks(self, level: int) -> dict[int, Array]:
        busy, (silent, finishing) = min(level, self.servers), self.service
        blocks = {
            jump: busy * np.kron(np.eye(len(self.arrivals[0]), dtype=int), rates)
            for jump, rates in ((0, silent), (-1, finishing))[: 1 + bool(level)]
        }
        for size, rates in enumerate(self.arrivals):
            jump = self.admitted(level, size)
            blocks[jump] = blocks.get(jump, 0) + np.kron(rates, np.eye(len(silent), dtype=int))
        return blocks

    def admitted(self, level: int, size: int) -> int:
        """How many jobs of a batch of `size` fit in at this level."""
        return size if self.capacity is None else min(size, self.capacity - level)


class PreciseQueue:
    """The measures of the level, and those of the jobs that follow from it by flows and Little's law."""

    def __init__(self, queue: ExactQueue) -> None:
        self._queue, self._law = queue, PreciseChain(queue.chain, queue.levels)
        self._rates = [numbers(np.repeat(block.sum(axis=1), len(queue.service[0]))) for block in queue.arrivals]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._law, name)

    def _flow(self, level: int, jobs: Sequence[int]) -> Number:
        """The rate at this level of some of the jobs: jobs[k] of each batch of k."""
        return self._law.vector(level) @ sum(count * rates for count, rates in zip(jobs, self._rates, strict=True))

    @cached_property
    def _offered(self) -> Number:
        phases = np.array([self._law.p_phase(i) for i in range(len(self._rates[0]))])
        return total(size * (phases @ rates) for size, rates in enumerate(self._rates))

    @cached_property
    def _lost(self) -> Number:
        queue, sizes = self._queue, range(len(self._rates))
        levels = range(max(0, queue.capacity - len(sizes)), queue.capacity + 1) if queue.capacity else ()
        return total(self._flow(level, [k - queue.admitted(level, k) for k in sizes]) for level in levels)

    def p_loss(self) -> Number:
        return self._lost / self._offered

    def mean_sojourn(self) -> Number:
        return self._law.mean_level() / (self._offered - self._lost)

    def mean_wait(self) -> Number:
        busy = total(self._law.level_tail(n) for n in range(self._queue.servers))
        return (self._law.mean_level() - busy) / (self._offered - self._lost)

    def wait_tail(self, t: object) -> Number:
        """P(wait > 0), from the flow of the jobs that find a free server. `t` must be 0."""
        assert t == 0
        servers, sizes = self._queue.servers, range(len(self._rates))
        at_once = total(self._flow(level, [min(k, servers - level) for k in sizes]) for level in range(servers))
        return 1 - at_once / (self._offered - self._lost)

    def mean_busy_period(self) -> Number:
        return self._law.level_tail(0) / self._flow(0, [k > 0 for k in range(len(self._rates))])
