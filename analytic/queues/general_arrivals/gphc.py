"""G/PH/c, by the chain at arrivals, which is of G/M/1 type."""

import math

import numpy as np

from analytic.chains.law import Geometric
from analytic.chains.skipfree import mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.distributions.matrix.continuous import PhaseType
from analytic.numerics import mmatrix
from analytic.numerics.perron import perron_vectors
from analytic.numerics.powers import Powers
from analytic.queues.embedded import draining, event_weights, run_for_random_time, uniformized
from analytic.queues.general_arrivals.gm1 import PhaseWaits, geometric_law
from analytic.queues.markovian.servers import level_size, servers_of
from analytic.queues.queue import Queue

# Round limits on work.
_MOST_STATES = 130  # of the servers, when all are busy
_MOST_OPERATIONS = 4e10


class GPHc(PhaseWaits):
    """G/PH/c, by the chain of (number of jobs, state of the servers) just before arrivals.

    While all servers are busy, departures form a MAP (C0, C1). If A_k has the chances of k of them in a gap, the law is
    matrix-geometric from level c up, with R = the sum of R**k A_k. Cramer's root gives the dominant eigenvalue sigma
    of R, and its left eigenvector u. With those, R is the G of a dual chain, as in `gm1.newton`.

    If an arrival leaves y R**k at each level c + k, then a time t later there is y exp(T t) R**k, for T = C0 + R C1.
    So all these levels act as one. Weighting its states by h = (I - R)^-1 1 turns T into the rates of a Markov chain,
    and the boundary is then finite. A positive wait is phase type, with the same rates.

    With n states of the busy servers, the cost is n**3 times the square of the number of uniformized events in a gap.
    Very long gaps are cut short, and a rerun with half the cut shows the effect. It declines n > _MOST_STATES.

    References: the slides, on G/M/1-type processes and on the G/M/m queue.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        if (size := level_size(queue)) > _MOST_STATES:
            raise DeclinedError(f"the busy servers have more than {_MOST_STATES} states")
        servers = servers_of(queue)
        rates, arrival, levels = draining(servers, queue.servers)
        moves, handover, top = servers.moves[-1].toarray(), servers.handover.toarray(), levels[-1]
        r, resolvent = self._ratio(moves, handover)
        h = resolvent.sum(axis=1)
        onward = off_diagonal(moves + r @ handover) * h / h[:, None]
        rates[top, top], rates[top, levels[-2]] = onward, servers.finish[-1].toarray() / h[:, None]
        restart = arrival[: top.start].toarray() * np.r_[np.ones(top.start), h]
        after, spent = run_for_random_time(*uniformized(rates.tocsr(), self.gap, queue.coarse), restart)
        boundary = mmatrix.stationary(after[:, : top.start])
        before, spent = boundary @ after / (boundary @ after).sum(), boundary @ spent
        self._seen, self._level = (
            geometric_law(
                np.array([row[level].sum() for level in levels[:-1]]),
                Geometric(row[top] / h, Powers(r), resolvent, np.ones((size, 1))),
            )
            for row in (before, spent)
        )
        self._wait = PhaseType.of_parts(before[top], onward, handover.sum(axis=1) / h, math.fsum(before[: top.start]))

    def _ratio(self, moves: Array, handover: Array) -> tuple[Array, Array]:
        """R and (I - R)^-1, for the servers' rates without a departure and with one."""
        sigma, gap = math.exp(-self.decay_exponent()), -math.expm1(-self.decay_exponent())
        if not sigma > 1e-200:
            raise DeclinedError("the chance to wait is too small for floating point")
        u = perron_vectors(moves + sigma * handover, -gap * handover.sum(axis=1))[0]
        similar, outflow = u / u[:, None], (moves + handover).sum(axis=1)
        clock, most = float(outflow.max()), int(min(2048, math.sqrt(_MOST_OPERATIONS / len(u) ** 3)))
        stay, leave = ((x / clock).T * similar for x in (moves + np.diag(clock - outflow), sigma * handover))
        events = event_weights(self.gap, clock, most, self.queue.coarse)
        weights = np.r_[events.head, events.rest] / sigma
        # Each event shrinks the dual's mass by 1 - eta / clock. The cut at 1e-40 is a round margin.
        matters = weights * max(0.0, 1 - self.eta / clock) ** np.arange(len(weights)) > 1e-40
        weights = weights[: np.flatnonzero(matters)[-1] + 3]
        blocks = np.zeros((len(weights) + 1, *stay.shape))
        for length, weight in enumerate(weights[::-1]):  # Horner's rule, in the powers of stay + z leave
            rows, known = blocks.reshape(-1, len(u)), length * len(u)
            moved = rows[:known] @ leave
            rows[:known] = rows[:known] @ stay
            rows[len(u) : len(u) + known] += moved
            blocks[0] += weight * np.eye(len(u))
        root = mg1.newton(Ladder(blocks[0], off_diagonal(blocks[1]), blocks[2:]))
        assert root.G is not None
        self.history, self.bias = root.history, root.error
        return sigma * root.G.T * similar, mmatrix.inverse(sigma * root.G, np.full(len(u), gap)).T * similar
