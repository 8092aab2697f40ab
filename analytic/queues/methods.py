"""The registry of methods for a queue, and `solve_queue`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from analytic.chains import methods as chain_methods
from analytic.chains.ensemble import guarded
from analytic.chains.law import Law
from analytic.errors import DeclinedError, InvalidModelError
from analytic.processes.bmap import BMAP
from analytic.queues import closed_forms
from analytic.queues.bmap_g1 import BmapG1
from analytic.queues.embedded import AtArrivals, AtDepartures
from analytic.queues.gm1 import GMm, LadderHeights
from analytic.queues.laws import QueueLaws
from analytic.queues.lindley_numeric import LindleyNumeric
from analytic.queues.lindley_spectral import LindleySpectral, rational
from analytic.queues.markovian import MarkovianLaws, QueueChain
from analytic.queues.mg1 import PollaczekKhinchine
from analytic.queues.queue import Queue
from analytic.queues.servers import level_size
from analytic.queues.solution import QueueSolution

_LARGE = 300  # phases, from which on `auto` prefers a method that does not list them


@dataclass(frozen=True)
class Method:
    """`run` takes a queue, and whether this is a second run, which may truncate sooner."""

    family: str
    summary: str
    run: Callable[[Queue, bool], QueueLaws] = field(repr=False)
    applies: Callable[[Queue], bool] = field(repr=False)
    reruns: int = 2


def _single(queue: Queue) -> bool:
    return queue.servers == 1 and queue.capacity is None and queue.service_law is not None


def _renewal(queue: Queue) -> bool:
    return _single(queue) and queue.gap_law is not None


def _closed(formula: Callable[[Queue], Law], queue: Queue, _: bool) -> QueueLaws:
    return MarkovianLaws(QueueChain(queue), formula(queue))


METHODS = {
    "pollaczek_khinchine": Method(
        "M/G/1",
        "the Pollaczek-Khinchine formulas",
        lambda queue, _: PollaczekKhinchine(queue),
        lambda queue: _single(queue) and queue.poisson,
        reruns=0,
    ),
    "ramaswami": Method(
        "BMAP/G/1",
        "G and Ramaswami's recursion at departures",
        BmapG1,
        lambda queue: _single(queue) and queue.markov_arrivals is not None,
    ),
    "gm_root": Method(
        "G/M/m",
        "the root sigma, and the chain at arrivals",
        GMm,
        lambda queue: queue.capacity is None and queue.gap_law is not None and queue.exponential,
        reruns=1,
    ),
    "ladder_heights": Method(
        "G/PH/1",
        "the phase-type law of the ladder heights",
        LadderHeights,
        lambda queue: _renewal(queue) and queue.phase_service is not None,
    ),
    "lindley_numeric": Method(
        "G/G/1", "Lindley's equation on a grid", lambda queue, _: LindleyNumeric(queue), _renewal, reruns=0
    ),
    "lindley_spectral": Method(
        "G/G/1 with rational transforms",
        "Lindley's equation by its roots",
        lambda queue, _: LindleySpectral(queue),
        lambda queue: _renewal(queue) and None not in (rational(queue.gap_law), rational(queue.service_law)),
        reruns=3,
    ),
    "at_arrivals": Method(
        "G/PH/c/K",
        "the finite chain at arrivals",
        AtArrivals,
        lambda queue: queue.capacity is not None and queue.gap_law is not None and queue.phase_service is not None,
        reruns=1,
    ),
    "at_departures": Method(
        "BMAP/G/1/K",
        "the finite chain at departures",
        AtDepartures,
        lambda q: q.capacity is not None and q.servers == 1 and None not in (q.markov_arrivals, q.service_law),
        reruns=1,
    ),
    "birth_death": Method(
        "M/M/c/K", "the product form", partial(_closed, closed_forms.birth_death), lambda q: q.poisson and q.exponential
    ),
    "m_ph_1": Method(
        "M/PH/1",
        "R in closed form",
        partial(_closed, closed_forms.m_ph_1),
        lambda queue: _single(queue) and queue.poisson and queue.phase_service is not None,
    ),
    "ph_m_1": Method(
        "PH/M/1",
        "R of rank one, in closed form",
        partial(_closed, closed_forms.ph_m_1),
        lambda q: _renewal(q) and q.exponential and q.markov_arrivals is not None and not q.markov_arrivals.batches,
    ),
}

CHAIN_METHODS = [name for name, entry in chain_methods.METHODS.items() if not entry.approximate]


def is_markovian(queue: Queue) -> bool:
    """Whether the queue is a QBD, so that the methods for chains apply."""
    return queue.markov_arrivals is not None and (isinstance(queue.service, BMAP) or queue.phase_service is not None)


def suitable_methods(queue: Queue) -> list[str]:
    """The methods that apply to a queue. Of those for chains, one of each kind is enough for a cross-check."""
    bounded = ["level_reduction", "gth", "spectral"]
    unbounded = ["logarithmic_reduction", "cyclic_reduction_shift", "spectral"]
    chains = (bounded if queue.capacity else unbounded) if is_markovian(queue) else []
    return [*chains, *(name for name, entry in METHODS.items() if entry.applies(queue))]


def solve_queue(queue: Queue, *, method: str = "auto") -> QueueSolution:
    """Return the stationary measures of a queue. A general law is used as it is, never replaced by a fit.

    `auto` solves a Markovian queue as a QBD, and any other by the first of `METHODS` that applies. Raises
    UnstableError at a load of 1 or more with no capacity, and DeclinedError where no exact method exists.

    >>> from analytic import distributions, processes
    >>> md1 = Queue(processes.poisson(0.9), distributions.deterministic(1))
    >>> print(f"{solve_queue(md1).p_level(40).value:.9e}")
    5.414442780e-05
    """
    if method not in ("auto", *METHODS, *CHAIN_METHODS):
        raise InvalidModelError(
            "method", f"must be auto or one of {', '.join([*METHODS, *CHAIN_METHODS])}; not {method!r}"
        )
    queue.require_stable()
    name = _choose(queue) if method == "auto" else method
    if name not in METHODS:
        return _as_chain(queue, name)
    entry = METHODS[name]
    if not entry.applies(queue):
        raise DeclinedError(f"{name} is for {entry.family} queues, and this is not one")
    with guarded(name):
        runs = [entry.run(queue, False), *(entry.run(queue.disturbed(k), True) for k in range(entry.reruns))]
    return QueueSolution(name, runs)


def _choose(queue: Queue) -> str:
    fitting = [name for name, entry in METHODS.items() if entry.applies(queue)]
    if is_markovian(queue) and not (fitting and level_size(queue) > _LARGE and queue.capacity is None):
        return "auto"
    if not fitting:
        raise DeclinedError("no exact method exists for this queue; it can be simulated")
    return fitting[0]


def _as_chain(queue: Queue, method: str) -> QueueSolution:
    if not is_markovian(queue):
        raise DeclinedError(f"{method} needs Markovian arrivals and phase-type service")
    model = QueueChain(queue)
    ensemble = chain_methods.run_method(model.chain(), method)
    outcome = ensemble.outcome
    runs = [MarkovianLaws(model, law) for law in (outcome.law, *ensemble.shadows, *outcome.companions)]
    runs[0].history, runs[0].note, runs[0].bias = outcome.history, outcome.note, outcome.bias
    return QueueSolution(ensemble.method, runs)
