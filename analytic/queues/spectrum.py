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

_LARGEST = 400  # eigenvalues


def queue_spectrum(queue: Queue) -> Spectrum | None:
    """Count the eigenvalues of a queue with no capacity. Where both laws are general there are none."""
    if is_markovian(queue):
        if level_size(queue) > _LARGEST:
            raise DeclinedError(f"the queue has more than {_LARGEST} eigenvalues")
        model = QueueChain(queue)
        blocks = model.blocks(queue.servers + 1)
    elif queue.markov_arrivals is not None and queue.service_law is not None and queue.servers == 1:
        blocks = {k - 1: block for k, block in enumerate(_counts(queue.markov_arrivals, queue.service_law))}
    elif queue.gap_law is not None and queue.phase_service is not None and level_size(queue) < _LARGEST // 8:
        servers = servers_of(queue)
        size = servers.handover.shape[0]
        leaving = BMAP.of_parts(
            servers.moves[-1].toarray(), servers.handover.toarray(), np.zeros((size, size)), np.eye(size)
        )
        blocks = {1 - k: block for k, block in enumerate(_counts(leaving, queue.gap_law))}
    else:
        return None
    blocks[0] = off_diagonal(blocks[0])
    # Any boundary will do, since only the last segment has eigenvalues.
    return spectrum(Chain({0: {+1: np.ones_like(blocks[0])}, -min(blocks): blocks}))


def _counts(process: BMAP, law: Distribution) -> list[np.ndarray]:
    """The events of a process during a random time. The rare long times are replaced by one of their mean length."""
    clock = -process.D(0).diagonal().min()
    count = next((n for n in (12, 24) if law.events(clock, n).rest < 1e-6), 48)
    events = law.events(clock, count)
    mean = events.rest_total / events.rest if events.rest > 1e-200 else count
    if mean > _LARGEST:
        raise DeclinedError(f"the embedded chain has more than {_LARGEST} eigenvalues")
    weights = np.r_[
        events.head, np.zeros(max(0, math.floor(mean) - count)), events.rest * np.array([1 - mean % 1, mean % 1])
    ]
    blocks = arrival_blocks(process, weights, clock)
    blocks = blocks[: max(3, int(np.flatnonzero(blocks.max(axis=(1, 2)) > 1e-15)[-1]) + 1)]
    if len(blocks) * process.order > _LARGEST:
        raise DeclinedError(f"the embedded chain has more than {_LARGEST} eigenvalues")
    return list(blocks)
