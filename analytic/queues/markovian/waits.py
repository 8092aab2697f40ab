"""Waits and sojourns behind Markovian servers."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.distributions.matrix.continuous import MatrixExponential
from analytic.numerics import mmatrix
from analytic.numerics.propagator import uniformized_law
from analytic.queues.laws import Time
from analytic.queues.markovian.servers import Servers
from analytic.queues.queue import Queue, assured

_SMALL = 200  # states, up to which squaring is cheap; this and the other sizes below are round limits on work


class MatrixTime(Time):
    """P(time > t) = start exp(generator t) 1, for a dense or sparse generator whose rows may sum to either sign.

    The moments are k! start (-generator)^-k 1. A sparse generator must come with a function `moment` for them.
    """

    def __init__(self, start: Array, generator: Any, moment: Callable[[int], float] | None = None) -> None:
        self._start, self._generator, self._moment = start, generator, moment
        self.left_out = 0.0  # the chance of the longest times, if `start` omits them; it is the error of a tail

    def followed_by(self, queue: Queue, at_once: float) -> "MatrixTime":
        """This time followed by a service, which begins at time 0 with the chance `at_once`."""
        service = assured(queue.service_law).phase_type().trimmed()
        exits = scipy.sparse.csr_array(-self._generator.sum(axis=1)[:, None])
        entries = exits @ scipy.sparse.csr_array(service.alpha[None])
        both = scipy.sparse.block_array([[self._generator, entries], [None, service.generator]], format="csr")
        dense = isinstance(self._generator, np.ndarray)
        return MatrixTime(np.r_[self._start, at_once * service.alpha], both.toarray() if dense else both)

    @cached_property
    def _law(self) -> MatrixExponential:
        dense = self._generator if isinstance(self._generator, np.ndarray) else self._generator.toarray()
        return MatrixExponential.of_parts(self._start, dense, -dense.sum(axis=1))

    def tail(self, t: float) -> Value:
        size, steps = len(self._start), t * np.abs(self._generator.diagonal()).max(initial=0.0)
        if steps == 0:
            return Value(float(self._start.sum()), self.left_out)
        if size <= _SMALL or (size < 3000 and steps > 20 * size):
            return Value(float(self._law.sf(t)), self.left_out)
        return Value(float(uniformized_law(self._generator, self._start, t).sum()), self.left_out)

    @cached_property
    def _factors(self) -> Any:
        return scipy.linalg.lu_factor(-self._generator.T)

    def moment(self, order: int) -> float:
        if self._moment is not None:
            return self._moment(order)
        row = self._start
        for k in range(1, order + 1):
            row = k * scipy.linalg.lu_solve(self._factors, row)
        return float(row.sum())


def time_to_departures(servers: Servers, ahead: Array) -> MatrixTime:
    """The time until k + 1 services have ended, all servers being busy. ahead[k, s] is the chance of k and state s.

    It is phase type on the pairs (k, s). Its generator is block bidiagonal, so a moment takes one sweep over k for each
    order. Raises DeclinedError if there are too many pairs.
    """
    count, size = ahead.shape
    if ahead.size > 3e6:
        raise DeclinedError("the queue is too long for its waits to be found level by level")
    one_fewer = scipy.sparse.diags_array(np.ones(count - 1), offsets=-1, shape=(count, count))
    generator = scipy.sparse.kron(scipy.sparse.eye_array(count), servers.waiting)
    generator = generator + scipy.sparse.kron(one_fewer, servers.handover)

    def moment(order: int) -> float:
        stay = mmatrix.inverse(servers.moves[-1].toarray(), servers.handover.sum(axis=1))
        rows, handover = ahead, servers.handover.toarray()
        for k in range(1, order + 1):
            spent, carried = np.empty_like(rows), np.zeros(size)
            for index in reversed(range(count)):
                spent[index] = (rows[index] + carried) @ stay
                carried = spent[index] @ handover
            rows = k * spent
        return math.fsum(rows.ravel())

    return MatrixTime(ahead.ravel(), scipy.sparse.csr_array(generator), moment)


def times_from_arrivals(queue: Queue, servers: Servers, found: list[Array]) -> tuple[MatrixTime, MatrixTime]:
    """The wait and the sojourn. found[n] has the flow of admitted jobs that find n present, by the servers' state."""
    total, count = math.fsum(float(row.sum()) for row in found), queue.servers
    waiting = np.array(found[count:] or [np.zeros(servers.handover.shape[0])]) / total
    wait = time_to_departures(servers, _thinned(waiting, queue.instant) if queue.instant else waiting)
    if count == 1 and not queue.instant:
        return wait, time_to_departures(servers, np.vstack([found[0] @ servers.start[0] / total, waiting]))
    at_once = sum(float(row.sum()) for row in found[:count]) / total
    return wait, wait.followed_by(queue, at_once)


def _thinned(rows: Array, chance: float) -> Array:
    """What is left of a count with the law `rows` if each job drops out with this chance, by Horner's rule."""
    if rows.size * len(rows) > 1e9:
        raise DeclinedError("the queue is too long for its waits to be found level by level")
    left = np.zeros_like(rows)
    for row in rows[::-1]:
        left = chance * left + np.vstack([row, (1 - chance) * left[:-1]])
    return left
