"""BMAP/D/c, by the chain of the waiting jobs at times that lie one service apart."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.law import Law, Piece, Rows
from analytic.chains.skipfree.ramaswami import mg1_law
from analytic.chains.spectral.expansion import spectral
from analytic.core.arrays import Array, off_diagonal
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError, NotConvergedError
from analytic.core.value import Number
from analytic.distributions.integrals import TIE
from analytic.numerics.panels import gauss_rule
from analytic.numerics.propagator import poisson_weights
from analytic.queues.general_service.bmap_g1 import arrival_blocks, excess_growth
from analytic.queues.general_service.mg1 import GeneralService
from analytic.queues.laws import Counts, GivenTime, Time
from analytic.queues.queue import Queue

# Round limits on work. The first three count servers times phases.
_FEW_STATES = 60
_MOST_FOR_NEWTON = 400
_MOST_STATES = 1000
_MOST_EIGENVALUES = 400
_MOST_EVENTS = 20_000


@dataclass(frozen=True)
class _Levels(Rows):
    """The levels of a law, as rows."""

    law: Law

    def row(self, index: int) -> Array:
        return self.law.level(index)

    def after(self, index: int) -> Array:
        return self.law.above(index)

    def sums(self, order: int) -> list[Array]:
        return [self.law.moment(k) for k in range(order + 1)]


@dataclass(frozen=True)
class _Joined(Counts):
    """The jobs that waited at some time, and those that have come since: j of them with the chance since[j, phase]."""

    waiting: "Crommelin"
    since: Array

    def p(self, level: int) -> float:
        return math.fsum(self.waiting.law.level(level - j) @ row for j, row in enumerate(self.since[: level + 1]))

    def tail(self, level: int) -> float:
        return math.fsum(self.waiting.above(max(level - j, -1)) @ row for j, row in enumerate(self.since))

    def moment(self, order: int) -> float:
        law, j = self.waiting.law, np.arange(float(len(self.since)))
        return math.fsum(math.comb(order, k) * j ** (order - k) @ self.since @ law.moment(k) for k in range(order + 1))


class Crommelin(GeneralService):
    """BMAP/D/c, by Crommelin's argument: the jobs in service at any time are the very ones that leave within D.

    So the level is the number Q that waited a time D ago, plus the arrivals A since, and Q moves in steps of D to
    max(Q + A - c, 0). With its levels in groups of c, that chain is of M/G/1 type, and Ramaswami's recursion solves it.

    Likewise the jobs ahead of a given one fall by c in each time D. It waits longer than k D + u, for 0 <= u < D, if
    (k + 1) c or more are ahead at the time u after it came. Those are the ones that waited D - u before it came, and
    the arrivals in between. So the wait's tail is a sum of positive terms, and needs no inversion.

    With m phases, a step towards G costs (c m)**3, or (c m)**4 by Newton's method. It declines c m > _MOST_STATES.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        count, size = queue.servers, self.process.order
        if count * size > _MOST_STATES or self._clock * queue.mean_service > _MOST_EVENTS:
            raise DeclinedError("there are too many servers and phases, or too many events during a service")
        self._tilt = self.decay_exponent() if self.eta_or_zero else 0.0
        events = poisson_weights(self._clock * queue.mean_service)
        self._events = _worth_keeping(events, math.log1p(self.eta_or_zero / self._clock))
        blocks = arrival_blocks(self.process, events[: self._events], self._clock, self._tilt)
        self._blocks = blocks[: _worth_keeping(blocks.sum(axis=(1, 2)), self._tilt)]
        found = self._solve(_grouped(self._blocks, count))
        self.history, self.note, self.bias, self._groups = found.history, found.note, found.bias, found.law
        self.law = Law([Piece(0, count, *np.divmod(np.arange(count * size), size), _Levels(found.law))], size, None)
        self.above = cache(self.law.above)

    def _solve(self, chain: Chain) -> Outcome[Law]:
        """Many servers nearly forget the state within one group of levels, so the cheap iteration is tried first."""
        if chain.phases > _FEW_STATES:
            with suppress(NotConvergedError):
                found = mg1_law(chain, "u_based")
                return Outcome(found.law, found.history, "G by the iteration through U", found.bias)
        if chain.phases > _MOST_FOR_NEWTON:
            raise DeclinedError("the arrivals change phase too slowly for so many servers")
        return mg1_law(chain, "newton")

    def _growth(self, eta: float) -> float:
        """The full servers act as one that is c times as fast."""
        return super()._growth(eta / self.queue.servers) / self.queue.servers

    def _excess_growth(self, eta: float) -> float:
        return excess_growth(self.process, eta, self._growth(eta))

    def _ahead(self, events: Array) -> Array:
        """Entry (j, i) has the chance that a job comes behind j others, in a time with these `events` from phase i."""
        process, blocks = self.process, arrival_blocks(self.process, events[: self._events], self._clock, self._tilt)
        ahead = np.zeros((max(len(blocks), len(self._blocks)), *process.enter.shape))
        ahead[: len(blocks)] = blocks @ process.enter / self.queue.rate
        for j in range(1, len(ahead) if process.batches else 0):
            ahead[j] += ahead[j - 1] @ process.more
        return np.asarray(ahead.sum(axis=2))

    def _events_in(self, share: float) -> Array:
        """The law of the number of uniformized events in this `share` of a service."""
        weights = poisson_weights(self._clock * self.queue.mean_service * share)[: self._events]
        return np.pad(weights, (0, self._events - len(weights)))

    @cached_property
    def _seen(self) -> Counts:
        return _Joined(self, self._ahead(self._events_in(1.0)))

    def level(self, reach: int = 0) -> Counts:
        return _Joined(self, self._blocks.sum(axis=2))

    def seen(self, reach: int = 0) -> Counts:
        return self._seen

    def _outlasts(self, services: float, own: int) -> Number:
        """The chance that the wait, with `own` services added, is longer than so many `services`."""
        whole = math.floor(services * (1 + TIE))
        if whole < own:
            return 1.0
        ahead = self._ahead(self._events_in(min(1.0, whole + 1 - services)))
        return _Joined(self, ahead).tail((whole - own + 1) * self.queue.servers - 1)

    def wait(self) -> Time:
        return GivenTime(lambda t: self._outlasts(t / self.queue.mean_service, 0))

    def sojourn(self) -> Time:
        return GivenTime(lambda t: self._outlasts(t / self.queue.mean_service, 1))

    def wait_moment(self, order: int) -> Number:
        """The integral of the tail. With D = 1 it is that of order * (k + u)**(order - 1) over u and k < F.

        F counts the whole groups of c among the jobs ahead at u. The sums of k**p over k < F follow from the powers
        of F, since (k + 1)**p - k**p adds up to F**p.
        """
        count, bumps = self.queue.servers, math.sqrt(self._clock * self.queue.mean_service)
        nodes, weights = (x.ravel() for x in gauss_rule(np.linspace(0, 1, 3 + int(bumps) + order // 8) ** 2))
        events = np.array([self._events_in(x) for x in nodes])

        def term(power: int) -> float:
            """The integral of u**power times the sum of k**(order - 1 - power)."""
            ahead, sums = self._ahead((weights * (1 - nodes) ** power) @ events), list[float]()
            extra = np.add.outer(np.arange(count), np.arange(float(len(ahead)))) // count
            for p in range(1, order - power + 1):
                parts = (
                    math.comb(p, k) * self._groups.moment(k) @ (extra ** (p - k) @ ahead).ravel() for k in range(p + 1)
                )
                sums.append((sum(parts) - sum(math.comb(p, k) * x for k, x in enumerate(sums))) / p)
            return sums[-1]

        total = sum(math.comb(order - 1, power) * term(power) for power in range(order))
        return order * self.queue.mean_service**order * total


class CrommelinRoots(Crommelin):
    """BMAP/D/c, with the same chain solved by its roots inside the unit circle, as a spectral expansion.

    It is accurate only in norm, and declines more than _MOST_EIGENVALUES eigenvalues.
    """

    def _solve(self, chain: Chain) -> Outcome[Law]:
        if chain.phases * (chain.longest_jump + 1) > _MOST_EIGENVALUES:
            raise DeclinedError(f"the chain has more than {_MOST_EIGENVALUES} eigenvalues")
        return spectral(chain, linearisation="qz", eigenvectors=False)


def _worth_keeping(chances: Array, tilt: float) -> int:
    """How many of the `chances` matter, when a long queue favours entry k by exp(tilt k). 70 is a round margin."""
    sizes = np.log(chances) + tilt * np.arange(len(chances))
    return int(np.flatnonzero(sizes > sizes.max() - 70)[-1]) + 1 if tilt else len(chances)


def _grouped(blocks: Array, count: int) -> Chain:
    """The chain Q -> max(Q + A - count, 0), where A has the law `blocks`. A level holds `count` values of Q."""
    size, groups = count * blocks.shape[1], len(blocks) // count + 2
    if groups * size**2 > 2e7:
        raise DeclinedError("the arrivals during a service have too many phases and too long a tail")
    rows = np.zeros((count, blocks.shape[1], groups * count, blocks.shape[1]))
    for start in range(count):
        rows[start, :, start : start + len(blocks)] = blocks.transpose(1, 0, 2)
    jumps = dict(enumerate(np.hsplit(rows.reshape(size, -1), groups), start=-1))
    emptied = np.pad(rows[:, :, :count].sum(axis=2).reshape(size, -1), ((0, 0), (0, size - blocks.shape[1])))
    lowest = {jump: block for jump, block in jumps.items() if jump > 0} | {0: off_diagonal(jumps[0] + emptied)}
    return Chain.of_segments((Segment(0, 1, size, lowest), Segment(1, None, size, jumps | {0: off_diagonal(jumps[0])})))
