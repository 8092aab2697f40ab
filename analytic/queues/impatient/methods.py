"""The registry of methods for a queue with impatient jobs, and `solve_impatient`."""

from typing import Any

from analytic.core.ensemble import Ensemble, Outcome
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.queues.impatient.chain import level_dependent
from analytic.queues.impatient.offered_wait import OfferedWait
from analytic.queues.impatient.queue import ImpatientQueue, ImpatientSolution
from analytic.queues.laws import QueueLaws
from analytic.queues.methods import is_markovian

METHODS = Methods[ImpatientQueue, Outcome[QueueLaws]](
    Method(
        "offered_wait",
        Route.GRID,
        "M/M/c/K with any patience: integrals over the offered wait",
        lambda model: Outcome(laws := OfferedWait(model), bias=laws.bias),
        [Need("Poisson arrivals and exponential service", lambda m: m.queue.poisson and m.queue.exponential)],
        reruns=0,
    ),
    Method(
        "level_dependent",
        Route.MATRIX_GEOMETRIC,
        "BMAP/PH/c/K with exponential patience: a level-dependent QBD",
        level_dependent,
        [
            Need("Markovian arrivals and phase-type service", lambda m: is_markovian(m.queue)),
            Need("exponential patience", lambda m: m.quitting_rate is not None),
        ],
        reruns=0,  # the chain is solved with reruns of its own
    ),
)


def solve_impatient(model: ImpatientQueue, *, method: str = "auto") -> ImpatientSolution:
    """Return the stationary measures of a queue with impatient jobs.

    Args:
        model: The queue and the patience.
        method: `offered_wait`, `level_dependent`, or `auto` for the first of them that applies.

    Returns:
        The solution, from which each measure is read with its error.

    Raises:
        InvalidModelError: There is no method of that name.
        DeclinedError: The method does not apply or the queue is too large for it, or no exact method exists.
        NotConvergedError: The queue grows too long for the chain to be cut.

    >>> from analytic import distributions, processes, queues
    >>> requests = queues.Queue(processes.poisson(9), distributions.exponential(1), servers=10)
    >>> round(solve_impatient(ImpatientQueue(requests, distributions.deterministic(0.5))).p_abandon().value, 8)
    0.06387957
    """
    METHODS.require_known(method)
    if not (names := METHODS.suitable(model) if method == "auto" else [method]):
        raise DeclinedError("no exact method exists for this queue with this patience; it can be simulated")
    entry: Method[Any, Any] = METHODS[names[0]]
    entry.require(model)
    return ImpatientSolution(model.queue, entry, Ensemble.of(entry.name, entry.run, model, entry.reruns))
