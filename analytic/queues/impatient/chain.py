"""BMAP/PH/c/K with exponential patience, as a QBD whose rates down keep growing with the level."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.chains.law import Law
from analytic.chains.level_dependent import solve_level_dependent
from analytic.chains.methods import run_method
from analytic.core.arrays import EPS, Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.core.value import Number, Value
from analytic.queues.impatient.queue import ImpatientLaws, ImpatientQueue
from analytic.queues.laws import GivenTime, QueueLaws, Time
from analytic.queues.markovian.qbd import MarkovianLaws, QueueChain
from analytic.queues.markovian.waits import MatrixTime
from analytic.queues.queue import assured

# Round limits on work and memory.
_MOST_LEVELS = 40_000
_MOST_ENTRIES = 5e7


class ImpatientChain(QueueChain):
    """Each of the n - c jobs that wait at level n leaves at the rate `theta`, which changes no phase."""

    def __init__(self, model: ImpatientQueue) -> None:
        super().__init__(model.queue)
        self.theta = assured(model.quitting_rate)

    def blocks(self, level: int) -> dict[int, Array]:
        blocks = super().blocks(level)
        if (waiting := level - self.queue.servers) > 0:
            running = np.tile(self.timed, len(blocks[0]) // len(self.timed))
            blocks[-1] = blocks[-1] + np.diag(waiting * self.theta * running)
        return blocks


def level_dependent(model: ImpatientQueue) -> Outcome[QueueLaws]:
    """Solve the chain up to the capacity, or with its blocks frozen from a level that it practically never reaches.

    The search for that level begins above the one at which departures balance arrivals. A level of m phases costs
    O(m^3). It declines if too many levels are needed, as with long patience under overload.

    References: the slides, on level-dependent QBDs.
    """
    chain, queue = ImpatientChain(model), model.queue
    most = min(_MOST_LEVELS, int(_MOST_ENTRIES / chain.blocks(queue.servers)[0].size))
    least = queue.servers + 16 + math.ceil(max(0, queue.rate - queue.servers / queue.mean_service) / chain.theta)
    if queue.capacity and queue.capacity <= most:
        own = run_method(Chain({level: chain.blocks(level) for level in range(queue.capacity + 1)}), "auto").outcome
    elif 2 * least <= most:
        own = solve_level_dependent(chain.blocks, tolerance=1e-18, min_level=least, max_level=most)._ensemble.outcome
    else:
        raise DeclinedError(f"the chain would need more than {most} levels")
    law, *others = (_ChainLaws(chain, law) for law in (own.law, *own.companions))
    return Outcome(law, own.history, own.note, own.bias, others)


class _ChainLaws(ImpatientLaws, MarkovianLaws):
    """A waiting job is followed through the pairs (k, state of the servers), where k jobs wait ahead of it.

    k falls when a service ends, and at the rate k theta. The job itself leaves at the rate theta.
    """

    def __init__(self, chain: ImpatientChain, law: Law) -> None:
        super().__init__(chain, law)
        self._theta = chain.theta

    def p_abandon(self) -> float:
        return self._theta * float(self.wait_moment(1))

    def sojourn_moment(self, order: int) -> Number:
        if self.queue.service_law is None and order == 1:
            return float(self.wait_moment(1)) + (1 - self.p_abandon()) * self.queue.mean_service
        return self.sojourn().moment(order)

    def sojourn(self) -> Time:
        if self.queue.service_law is None:
            raise DeclinedError("this method gives the law of the sojourn only for independent service times")
        return super().sojourn()

    @cached_property
    def wait_and_sojourn(self) -> tuple[Time, Time]:
        sparse, servers, count = scipy.sparse, self._model.servers, self.queue.servers
        flows, size = [float(row.sum()) for row in self._found], servers.handover.shape[0]
        ahead = np.array(self._found[count:] or [np.zeros(size)]) / math.fsum(flows)
        k = np.arange(float(len(ahead)))
        one_fewer = sparse.eye_array(len(k), k=-1)
        quitting = self._theta * (sparse.diags_array(k) @ one_fewer - sparse.diags_array(k + 1))
        waiting = sparse.kronsum(servers.waiting, quitting) + sparse.kron(one_fewer, servers.handover)
        wait = self._time(ahead.ravel(), waiting)
        if (service := self.queue.phase_service) is None:
            return wait, wait
        served = sparse.csr_array(np.kron(k == 0, servers.handover.sum(axis=1))[:, None])
        both = sparse.block_array(
            [[waiting, served @ sparse.csr_array(service.alpha[None])], [None, sparse.csr_array(service.generator)]]
        )
        at_once = math.fsum(flows[:count]) / math.fsum(flows)
        return wait, self._time(np.r_[ahead.ravel(), at_once * service.alpha], both)

    def _time(self, start: Array, generator: Any) -> Time:
        """The time to absorption. Its tail is in doubt by the levels left out, and by a rounding for each jump."""
        generator, listed = scipy.sparse.csr_array(generator), len(self._found)
        time, clock = MatrixTime(start, generator), np.abs(generator.diagonal()).max()
        left_out = 0.0 if listed == self.queue.capacity else float(self.seen().tail(listed - 1))

        def tail(t: float) -> Value:
            value = time.tail(t).value
            return Value(value, left_out + 4 * EPS * clock * t * value)

        def moment(order: int) -> float:
            factors, column = scipy.sparse.linalg.splu(-generator.tocsc()), np.ones(len(start))
            for power in range(1, order + 1):
                column = power * factors.solve(column)
            return float(start @ column)

        # The same generator serves every rerun, so they do not show its rounding.
        def checked(order: int) -> Value:
            value = moment(order)
            return Value(value, 4 * EPS * order * value * (len(start) + clock * moment(1) / (start.sum() or 1)))

        return GivenTime(tail, checked)
