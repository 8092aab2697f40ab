"""G/PH/c, by the chain at arrivals, which is of G/M/1 type."""

import math
from itertools import accumulate

import numpy as np
import scipy

from analytic.chains.law import Geometric
from analytic.chains.skipfree import mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.distributions.integrals import EventCount
from analytic.distributions.matrix.continuous import PhaseType
from analytic.numerics import mmatrix
from analytic.numerics.iteration import iterate
from analytic.numerics.perron import perron_vectors
from analytic.numerics.powers import Powers
from analytic.queues.embedded import draining, event_weights, run_for_random_time
from analytic.queues.general_arrivals.gm1 import PhaseWaits, geometric_law
from analytic.queues.markovian.servers import level_size, servers_of
from analytic.queues.queue import Queue, assured

# Round limits on work.
_MOST_STATES = 130  # of the servers, when all are busy
_MOST_OPERATIONS = 2e10
_MOST_FOR_NEWTON = 5e8  # operations


class GPHc(PhaseWaits):
    """G/PH/c, by the chain of (number of jobs, state of the servers) just before arrivals.

    While all servers are busy, departures form a MAP (C0, C1). If A_k has the chances of k of them in a gap, the law is
    matrix-geometric from level c up, with R = the sum of R**k A_k. Cramer's root gives the dominant eigenvalue sigma
    of R, and its left eigenvector u. With those, R is the G of a dual chain, as in `gm1.newton`.

    If an arrival leaves y R**k at each level c + k, then a time t later there is y exp(T t) R**k, for T = C0 + R C1.
    So all these levels act as one. Weighting its states by h = (I - R)^-1 1 turns T into the rates of a Markov chain,
    and the boundary is then finite. A positive wait is phase type, with the same rates.

    With n states of the busy servers and k uniformized events in a gap, Newton's method needs the A_k, which cost
    k**2 n**3. If that is much, R = E exp(T gap) is iterated instead, which may raise NotConvergedError. Very long gaps
    are cut short, and a rerun with half the cut shows the effect. It declines n > _MOST_STATES.

    References: the slides, on G/M/1-type processes and on the G/M/m queue.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        if (size := level_size(queue)) > _MOST_STATES:
            raise DeclinedError(f"the busy servers have more than {_MOST_STATES} states")
        servers = servers_of(queue)
        rates, arrival, levels = draining(servers, queue.servers)
        moves, handover, top = servers.moves[-1].toarray(), servers.handover.toarray(), levels[-1]
        clock = float((moves + handover).sum(axis=1).max())
        # After so many events with no arrival, the system is surely empty. The 200 is a round margin.
        enough = 200 * clock / min(self.eta, self.service.decay)
        most = min(enough, 8192, _MOST_OPERATIONS / (top.stop * (rates.nnz + size**2 + 4 * top.stop)))
        events = event_weights(self.gap, clock, max(128, int(most)), queue.coarse)
        r, resolvent = self._ratio(moves, handover, clock, events)
        h = resolvent.sum(axis=1)
        onward = off_diagonal(moves + r @ handover) * h / h[:, None]
        rates[top, top], rates[top, levels[-2]] = onward, servers.finish[-1].toarray() / h[:, None]
        restart = arrival[: top.start].toarray() * np.r_[np.ones(top.start), h]
        jump = (rates.tocsr() + scipy.sparse.diags_array((clock - rates.tocsr().sum(axis=1)).clip(min=0))) / clock
        after, spent = run_for_random_time(jump, clock, events, restart)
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

    def _ratio(self, moves: Array, handover: Array, clock: float, events: EventCount) -> tuple[Array, Array]:
        """R and (I - R)^-1, for the servers' rates without a departure and with one."""
        sigma, gap = math.exp(-self.decay_exponent()), -math.expm1(-self.decay_exponent())
        if not sigma > 1e-200:
            raise DeclinedError("the chance to wait is too small for floating point")
        u = perron_vectors(moves + sigma * handover, -gap * handover.sum(axis=1))[0]
        similar, outflow = u / u[:, None], (moves + handover).sum(axis=1)
        stay, leave = ((x / clock).T * similar for x in (moves + np.diag(clock - outflow), sigma * handover))
        weights = np.r_[events.head, events.rest] / sigma
        # Each event shrinks the dual's mass by 1 - eta / clock. The cut at 1e-40 is a round margin.
        matters = weights * max(0.0, 1 - self.eta / clock) ** np.arange(len(weights)) > 1e-40
        weights = weights[: np.flatnonzero(matters)[-1] + 3]
        if len(weights) <= 512 and len(weights) ** 2 * len(u) ** 3 <= _MOST_FOR_NEWTON:
            blocks = _by_departures(weights, stay, leave)
            root = mg1.newton(Ladder(blocks[0], off_diagonal(blocks[1]), blocks[2:]))
            g, self.history, self.bias = assured(root.G), root.history, root.error
        else:
            start, cost = np.full(stay.shape, 1 / len(u)), math.isqrt(len(weights))
            g, self.history, self.bias = iterate(lambda g: _mixed_powers(weights, stay + leave @ g), start, cost)
            self.note = "R by a linear iteration"
        return sigma * g.T * similar, mmatrix.inverse(sigma * g, np.full(len(u), gap)).T * similar


def _by_departures(weights: Array, stay: Array, leave: Array) -> Array:
    """The sum of weights[n] (stay + z leave)**n, by powers of z. Horner's rule gives it."""
    blocks = np.zeros((len(weights) + 1, *stay.shape))
    for length, weight in enumerate(weights[::-1]):
        blocks[:length], moved = blocks[:length] @ stay, blocks[:length] @ leave
        blocks[1 : length + 1] += moved
        blocks[0] += weight * np.eye(len(stay))
    return blocks


def _mixed_powers(weights: Array, jump: Array) -> Array:
    """The sum of weights[n] jump**n, with its rows scaled to 1. Taking the terms in runs of sqrt(n) saves products."""
    run = math.isqrt(len(weights)) + 1
    *powers, stride = accumulate([jump] * run, np.matmul, initial=np.eye(len(jump)))
    runs = np.tensordot(np.pad(weights, (0, run**2 - len(weights))).reshape(run, run), np.array(powers), axes=1)
    total = mg1.horner(runs, stride)[0]
    return np.asarray(total / total.sum(axis=1, keepdims=True))
