"""Phase-type servers, counted by phase: with p phases, n busy servers have binom(n + p - 1, n) states, not p**n."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.processes.bmap import BMAP
from analytic.queues.queue import Queue, assured

# Round limits on work and memory.
MOST_SERVERS = 20_000
_MOST_ENTRIES = 5e7  # the sum of the squared sizes of all levels


@dataclass(frozen=True)
class Servers:
    """Sparse rates, by the number n of busy servers: `moves[n]` within n, `finish[n]` to n - 1, `start[n]` to n + 1."""

    moves: Any
    finish: Any
    start: Any

    @cached_property
    def handover(self) -> Any:
        """The rates at which a service ends and the next begins, when all servers are busy and a job waits."""
        return self.finish[-1] @ self.start[-1]

    @cached_property
    def waiting(self) -> Any:
        """The generator of the servers' state while all are busy, up to the next end of a service."""
        return self.moves[-1] - scipy.sparse.diags_array(self.moves[-1].sum(axis=1) + self.finish[-1].sum(axis=1))


@dataclass(frozen=True)
class _Scalars:
    """A list of matrices of order 1, each made only when it is asked for."""

    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> Any:
        return scipy.sparse.csr_array(self.values[index].reshape(1, 1))


def level_size(queue: Queue) -> int:
    """The number of states of the servers when all are busy."""
    if isinstance(queue.service, BMAP):
        return queue.service.order
    phases = assured(queue.lasting_service).order
    return math.comb(min(queue.servers, MOST_SERVERS) + phases - 1, phases - 1)


def servers_of(queue: Queue, arrival_phases: int = 1) -> Servers:
    """Build the rates of the servers of a queue with Markovian service, adding one busy server at a time.

    Raises DeclinedError if the QBD, with `arrival_phases` phases for each state of the servers, would be too large.
    """
    if isinstance(queue.service, BMAP):
        moves, finish = scipy.sparse.csr_array(queue.service.hidden), scipy.sparse.csr_array(queue.service.batch_rates)
        return Servers([0 * moves, moves], [None, finish], [scipy.sparse.eye_array(queue.service.order, format="csr")])
    law, count = assured(queue.lasting_service), queue.servers
    entries_by_level = ((arrival_phases * math.comb(n + law.order - 1, n)) ** 2 for n in range(count + 1))
    if count > MOST_SERVERS or level_size(queue) > 10**4 or sum(entries_by_level) > _MOST_ENTRIES:
        raise DeclinedError(f"{count} servers with {law.order} phases have too many states")
    if law.order == 1:
        busy = np.arange(count + 1.0)
        return Servers(_Scalars(0 * busy), _Scalars(busy * law.exits[0]), _Scalars(np.full(count, law.alpha[0])))
    states = np.zeros((1, law.order), dtype=int)  # a row has the number of servers in each phase
    servers = Servers([scipy.sparse.csr_array((1, 1))], [None], [])
    for _ in range(count):
        # grown[s, i] is the state with one more server than s, in phase i.
        candidates = (states[:, None] + np.eye(law.order, dtype=int)).reshape(-1, law.order)
        states, grown = np.unique(-candidates, return_inverse=True, axis=0)
        states = -states  # in falling order, so that the states of one server are its phases
        grown, size = grown.reshape(-1, law.order), len(states)
        lower, busy = np.repeat(np.arange(len(grown)), law.order), states[grown, np.arange(law.order)]
        i, k = law.moves.nonzero()
        shape = len(grown), size
        servers.start.append(scipy.sparse.csr_array((np.tile(law.alpha, len(grown)), (lower, grown.ravel())), shape))
        servers.finish.append(scipy.sparse.csr_array(((busy * law.exits).ravel(), (grown.ravel(), lower)), shape[::-1]))
        entries = (busy[:, i] * law.moves[i, k]).ravel(), (grown[:, i].ravel(), grown[:, k].ravel())
        servers.moves.append(scipy.sparse.csr_array(entries, (size, size)))
    return servers
