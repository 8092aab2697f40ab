"""New arrival processes from old. Markovian ones give a BMAP."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import as_probabilities, as_vector, kronecker_sum, require_whole
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value, trusted
from analytic.distributions.base import Distribution
from analytic.distributions.operations import require_phase_type
from analytic.processes.base import Measure, Process
from analytic.processes.bmap import BMAP, require_size, thin
from analytic.processes.renewal import Renewal


def superposition(*processes: Process) -> Process:
    """The jobs of one or more independent `processes` together.

    Markovian processes give a `BMAP` on the tuples of their phases, whose blocks are Kronecker sums. Otherwise only the
    rate and the counts of the result are known. Raises InvalidModelError if an argument is not a process, or the BMAP
    would have more than 3000 states.
    """
    if not processes or not all(isinstance(process, Process) for process in processes):
        raise InvalidModelError("of", "must be one or more processes")
    parts: list[BMAP] = [part for process in processes if (part := process.markov()) is not None]
    if len(parts) < len(processes):
        return _Superposition(processes) if len(processes) > 1 else processes[0]
    order = math.prod(part.order for part in parts)
    require_size(max(order, sum(order // part.order * len(part.more) for part in parts)), "of")
    return reduce(_side_by_side, parts)


def thinned(process: Process, keep: ArrayLike) -> Process:
    """Drop some jobs of a process at random.

    Args:
        process: Any process; a Markovian one if `keep` lists several chances.
        keep: The chance that a job is kept. A list is applied to the jobs in turn, round and round, so that [1, 0]
            keeps every second job. The place in the list then becomes part of the phase.

    Returns:
        The process of the kept jobs, which is a `BMAP` if `process` is Markovian.

    Raises:
        InvalidModelError: If an argument is not as described, or the result is too large or has no single long run.
    """
    chances = as_vector(keep, "keep")
    if chances.max() > 1 or not chances.any():
        raise InvalidModelError("keep", "must be a probability above 0, or a list of probabilities")
    if len(chances) == 1 and process.markov() is None:
        if isinstance(process, Renewal):
            return Renewal(process.law, process.keep * chances[0])
        if isinstance(process, _Superposition):
            return _Superposition([thinned(part, keep) for part in process.parts])
        return _Thinned(process, chances[0])
    inner, cycle = _require_markov(process, "of"), len(chances)
    require_size(cycle * max(inner.order, len(inner.more)), "keep")
    same, onwards = np.eye(cycle), np.roll(np.eye(cycle), 1, axis=1)
    hidden, enter = np.kron(same, inner.hidden), np.kron(same, inner.enter)
    counted = BMAP.of_parts(hidden, enter, np.kron(onwards, inner.more), np.kron(onwards, inner.leave))
    result = thin(counted, np.repeat(chances, len(inner.more)))
    result.require_regular("keep")
    return result


def batched(process: Process, probabilities: ArrayLike) -> BMAP:
    """Return the process in which each job has become a batch of random size.

    This makes the batch MMPP, the batch phase-type renewal process and the compound Poisson process.

    Args:
        process: A Markovian process.
        probabilities: probabilities[k - 1] is the chance of k jobs.

    Raises:
        InvalidModelError: If an argument is not as described, or the result is too large.
    """
    inner, sizes = _require_markov(process, "of"), as_probabilities(probabilities, "probabilities")
    require_size(len(sizes) * len(inner.more), "probabilities")
    last = np.eye(len(sizes), 1)
    more = np.kron(np.eye(len(sizes), k=-1), np.eye(len(inner.more))) + np.kron(last * sizes, inner.more)
    return BMAP.of_parts(inner.hidden, np.kron(sizes, inner.enter), more, np.kron(last, inner.leave))


def departures(arrivals: Process, service: Distribution, capacity: int) -> BMAP:
    """Return the process of the jobs that leave one server with finite room, after their service.

    Its phase is the whole state of the queue: the number of jobs, the phase of arrivals and the phase of service.

    Args:
        arrivals: A Markovian process. Of a batch, the jobs that do not fit are lost.
        service: A continuous phase-type law with no atom at zero.
        capacity: The most jobs present, with the one in service.

    Raises:
        InvalidModelError: If an argument is not as described, or the result is too large.
    """
    source, server = _require_markov(arrivals, "arrivals"), require_phase_type(service, "service")
    if server.atom:
        raise InvalidModelError("service", "must have no atom at zero")
    size, busy = source.order, source.order * server.order
    require_size(size + require_whole(capacity, "capacity", 1) * busy, "capacity")
    levels = [slice(0, size), *(slice(size + n * busy, size + (n + 1) * busy) for n in range(capacity))]
    hidden, leaving = np.zeros((2, levels[-1].stop, levels[-1].stop))
    blocks, same = source.blocks(capacity), np.eye(server.order)
    for n, level in enumerate(levels):
        for k, block in enumerate(blocks):
            target = min(n + k, capacity)
            hidden[level, levels[target]] += np.kron(block, same if n else server.alpha) if target else block
        if n:
            hidden[level, level] += np.kron(np.eye(size), server.moves)
            leaving[level, levels[n - 1]] = np.kron(np.eye(size), np.outer(server.exits, server.alpha if n > 1 else 1))
    return BMAP.of_parts(hidden, leaving, 0 * hidden, np.eye(len(hidden)))


def _require_markov(process: Process, key: str) -> BMAP:
    markov: BMAP | None = process.markov() if isinstance(process, Process) else None
    if markov is None:
        raise InvalidModelError(key, f"must be a Markovian process, not {process!r}")
    return markov


def _side_by_side(a: BMAP, b: BMAP) -> BMAP:
    """The superposition of two BMAPs, on the pairs of their phases."""
    left, right = np.eye(a.order), np.eye(b.order)
    return BMAP.of_parts(
        kronecker_sum(a.hidden, b.hidden),
        np.hstack([np.kron(a.enter, right), np.kron(left, b.enter)]),
        scipy.linalg.block_diag(np.kron(a.more, right), np.kron(left, b.more)),
        np.vstack([np.kron(a.leave, right), np.kron(left, b.leave)]),
    )


class _Superposition(Process):
    """A superposition that is not Markovian. Its gaps are declined.

    Rates and variances of counts add. The laws of the counts are convolved, up to a round limit of 200 jobs.
    """

    method = "sum_of_counts"

    def __init__(self, parts: Sequence[Process]) -> None:
        self.parts = parts

    def __repr__(self) -> str:
        return f"superposition({', '.join(map(repr, self.parts))})"

    def _value(self, measure: Measure, *arguments: float) -> Value:
        if measure in ("rate", "count_variance"):
            values = [part.checked(measure, *arguments) for part in self.parts]
            return Value(sum(x.value for x in values), sum(x.error for x in values))
        if measure != "p_count" or arguments[0] > 200:
            raise DeclinedError("no exact method is known for this measure of a superposition that is not Markovian")
        n, t = int(arguments[0]), arguments[1]
        laws = [[part.checked("p_count", k, t) for k in range(n + 1)] for part in self.parts]
        value = reduce(np.convolve, [np.array([x.value for x in law]) for law in laws])[n]
        upper = reduce(np.convolve, [np.array([x.value + x.error for x in law]) for law in laws])[n]
        return trusted(value, upper - value + 1e-15 * value, self.method)

    def _dispersion(self) -> float:
        return sum(part.rate() * part.index_of_dispersion() for part in self.parts) / self.rate()


class _Thinned(Process):
    """A thinned process that is neither Markovian nor a renewal process, such as a trace.

    Given N jobs, the kept ones are binomial, so their variance is keep**2 Var N + keep (1 - keep) E N.
    """

    method = "thinned_counts"

    def __init__(self, process: Process, keep: float) -> None:
        self._process, self._keep = process, keep

    def __repr__(self) -> str:
        return f"thinned({self._process!r}, {self._keep:g})"

    def _value(self, measure: Measure, *arguments: float) -> Value:
        if measure not in ("rate", "count_variance"):
            raise DeclinedError("no exact method is known for this measure of a thinned trace")
        p, inner = self._keep, self._process.checked(measure, *arguments)
        value = p * inner.value
        if measure == "count_variance":
            value = p * (value + (1 - p) * self._process.count_mean(arguments[0]))
        return Value(value, p * inner.error + 1e-14 * value)

    def _dispersion(self) -> float:
        return self._keep * self._process.index_of_dispersion() + 1 - self._keep
