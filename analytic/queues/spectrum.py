"""The eigenvalues of a queue: those of its QBD, or of the chain embedded at its departures or its arrivals."""

import math

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.spectral.spectrum import Spectrum, spectrum
from analytic.core.arrays import off_diagonal
from analytic.core.errors import DeclinedError
from analytic.distributions.base import Distribution
from analytic.processes.bmap import BMAP
from analytic.queues.general_service.bmap_g1 import arrival_blocks
from analytic.queues.markovian.qbd import QueueChain
from analytic.queues.markovian.servers import level_size, servers_of
from analytic.queues.methods import is_markovian
from analytic.queues.queue import Queue

_LARGEST = 400  # eigenvalues; a round limit on work


def queue_spectrum(queue: Queue) -> Spectrum | None:
    """Count the eigenvalues of a queue with no capacity, or return None if it has no chain to take them from.

    Raises DeclinedError if there are more than _LARGEST.
    """
    if is_markovian(queue):
        if level_size(queue) > _LARGEST:
            raise DeclinedError(f"the queue has more than {_LARGEST} eigenvalues")
        blocks = QueueChain(queue).blocks(queue.servers + 1)
    elif queue.markov_arrivals is not None and queue.service_law is not None and queue.servers == 1:
        blocks = {k - 1: block for k, block in enumerate(_event_blocks(queue.markov_arrivals, queue.service_law))}
    elif queue.gap_law is not None and queue.phase_service is not None and level_size(queue) < _LARGEST // 8:
        servers = servers_of(queue)
        same = np.eye(servers.handover.shape[0])
        leaving = BMAP.of_parts(servers.moves[-1].toarray(), servers.handover.toarray(), 0 * same, same)
        blocks = {1 - k: block for k, block in enumerate(_event_blocks(leaving, queue.gap_law))}
    else:
        return None
    blocks[0] = off_diagonal(blocks[0])
    # Any boundary will do, since only the last segment has eigenvalues.
    return spectrum(Chain({0: {+1: np.ones_like(blocks[0])}, -min(blocks): blocks}))


def _event_blocks(process: BMAP, law: Distribution) -> list[np.ndarray]:
    """Block k has the chances of k events of `process` during a time with this `law`, by first and last phase.

    The rare long times are replaced by one of their mean length, which keeps the drift. The cuts are round numbers.
    """
    clock = -process.D(0).diagonal().min()
    count = next((n for n in (12, 24) if law.events(clock, n).rest < 1e-6), 48)
    events = law.events(clock, count)
    mean = events.rest_total / events.rest if events.rest > 1e-200 else count
    if mean > _LARGEST:
        raise DeclinedError(f"the embedded chain has more than {_LARGEST} eigenvalues")
    skipped = np.zeros(max(0, math.floor(mean) - count))
    weights = np.r_[events.head, skipped, events.rest * np.array([1 - mean % 1, mean % 1])]
    blocks = arrival_blocks(process, weights, clock)
    blocks = blocks[: max(3, int(np.flatnonzero(blocks.max(axis=(1, 2)) > 1e-15)[-1]) + 1)]
    if len(blocks) * process.order > _LARGEST:
        raise DeclinedError(f"the embedded chain has more than {_LARGEST} eigenvalues")
    return list(blocks)
