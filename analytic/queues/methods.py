"""The registry of methods for a queue, and `solve_queue`."""

from collections.abc import Callable

from analytic.chains import methods as chain_methods
from analytic.chains.law import Law
from analytic.core.ensemble import Ensemble, Outcome
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.processes.bmap import BMAP
from analytic.queues.embedded import AtArrivals, AtDepartures
from analytic.queues.general_arrivals.gm1 import GMm, LadderHeights
from analytic.queues.general_arrivals.lindley_numeric import LindleyNumeric
from analytic.queues.general_arrivals.lindley_spectral import LindleySpectral, rational
from analytic.queues.general_service.bmap_g1 import BmapG1
from analytic.queues.general_service.mg1 import PollaczekKhinchine
from analytic.queues.laws import QueueLaws
from analytic.queues.markovian.closed_forms import birth_death, m_ph_1, ph_m_1
from analytic.queues.markovian.qbd import MarkovianLaws, QueueChain
from analytic.queues.markovian.servers import level_size
from analytic.queues.queue import Queue
from analytic.queues.solution import QueueSolution

_LARGE = 300  # phases, from which on `auto` prefers a method that does not list them
_WITH_CAPACITY = ("level_reduction", "gth", "spectral")
_WITHOUT_CAPACITY = ("logarithmic_reduction", "cyclic_reduction_shift", "spectral")

QueueMethod = Method[Queue, Outcome[QueueLaws]]


def _single(queue: Queue) -> bool:
    return queue.servers == 1 and queue.capacity is None and queue.service_law is not None


def _renewal(queue: Queue) -> bool:
    return _single(queue) and queue.gap_law is not None


def is_markovian(queue: Queue) -> bool:
    """Whether the queue is a QBD, so that the methods for chains apply."""
    return queue.markov_arrivals is not None and (isinstance(queue.service, BMAP) or queue.phase_service is not None)


def _special(
    name: str,
    route: Route,
    kind: str,
    how: str,
    solve: Callable[[Queue], QueueLaws],
    fits: Callable[[Queue], bool],
    reruns: int = 2,
) -> QueueMethod:
    """A method for the queues of one `kind`, in Kendall's notation; `fits` tells whether a queue is of that kind."""

    def run(queue: Queue) -> Outcome[QueueLaws]:
        laws = solve(queue)
        return Outcome(laws, laws.history, laws.note, laws.bias, costly=True)

    return Method(name, route, f"{kind}: {how}", run, [Need(f"a queue of the kind {kind}", fits)], reruns)


def _closed(
    name: str, kind: str, how: str, formula: Callable[[Queue], Law], fits: Callable[[Queue], bool]
) -> QueueMethod:
    return _special(
        name, Route.CLOSED_FORM, kind, how, lambda queue: MarkovianLaws(QueueChain(queue), formula(queue)), fits
    )


def _solved_as_chain(queue: Queue, name: str) -> Ensemble[QueueLaws]:
    """Run a method for chains, with its own reruns, on the QBD of a Markovian queue."""
    model = QueueChain(queue)
    found = chain_methods.run_method(model.chain(), name)
    own = found.outcome
    law, *others = (MarkovianLaws(model, law) for law in (own.law, *own.companions))
    return Ensemble(found.method, Outcome(law, own.history, own.note, own.bias, others, costly=True), queue.accuracy)


def _as_chain(method: chain_methods.ChainMethod) -> QueueMethod:
    """For a cross-check, a few of the methods for chains are enough."""
    return Method(
        method.name,
        method.route,
        method.summary,
        lambda queue: _solved_as_chain(queue, method.name).outcome,
        [Need("Markovian arrivals and phase-type service", is_markovian)],
        reruns=0,
        informative=lambda queue: method.name in (_WITH_CAPACITY if queue.capacity else _WITHOUT_CAPACITY),
    )


# For a queue that is not Markovian, `auto` is the first of these that applies.
_SPECIAL = (
    _special(
        "pollaczek_khinchine",
        Route.TRANSFORM,
        "M/G/1",
        "the Pollaczek-Khinchine formulas",
        PollaczekKhinchine,
        lambda q: _single(q) and q.poisson,
        reruns=0,
    ),
    _special(
        "ramaswami",
        Route.EMBEDDED_CHAIN,
        "BMAP/G/1",
        "G and Ramaswami's recursion at departures",
        BmapG1,
        lambda q: _single(q) and q.markov_arrivals is not None,
    ),
    _special(
        "gm_root",
        Route.EMBEDDED_CHAIN,
        "G/M/m",
        "the root sigma, and the chain at arrivals",
        GMm,
        lambda q: q.capacity is None and q.gap_law is not None and q.exponential,
        reruns=1,
    ),
    _special(
        "ladder_heights",
        Route.MATRIX_GEOMETRIC,
        "G/PH/1",
        "the phase-type law of the ladder heights",
        LadderHeights,
        lambda q: _renewal(q) and q.phase_service is not None,
    ),
    _special("lindley_numeric", Route.GRID, "G/G/1", "Lindley's equation on a grid", LindleyNumeric, _renewal, 0),
    _special(
        "lindley_spectral",
        Route.SPECTRAL,
        "G/G/1 with rational transforms",
        "Lindley's equation by its roots",
        LindleySpectral,
        lambda q: _renewal(q) and None not in (rational(q.gap_law), rational(q.service_law)),
        reruns=3,
    ),
    _special(
        "at_arrivals",
        Route.EMBEDDED_CHAIN,
        "G/PH/c/K",
        "the finite chain at arrivals",
        AtArrivals,
        lambda q: q.capacity is not None and q.gap_law is not None and q.phase_service is not None,
        reruns=1,
    ),
    _special(
        "at_departures",
        Route.EMBEDDED_CHAIN,
        "BMAP/G/1/K",
        "the finite chain at departures",
        AtDepartures,
        lambda q: q.capacity is not None and q.servers == 1 and None not in (q.markov_arrivals, q.service_law),
        reruns=1,
    ),
    _closed("birth_death", "M/M/c/K", "the product form", birth_death, lambda q: q.poisson and q.exponential),
    _closed(
        "m_ph_1",
        "M/PH/1",
        "R in closed form",
        m_ph_1,
        lambda q: _single(q) and q.poisson and q.phase_service is not None,
    ),
    _closed(
        "ph_m_1",
        "PH/M/1",
        "R of rank one, in closed form",
        ph_m_1,
        lambda q: _renewal(q) and q.exponential and q.markov_arrivals is not None and not q.markov_arrivals.batches,
    ),
)
METHODS = Methods[Queue, Outcome[QueueLaws]](
    *(_as_chain(method) for method in chain_methods.METHODS.values() if method.route is not Route.APPROXIMATION),
    *_SPECIAL,
)


def solve_queue(queue: Queue, *, method: str = "auto") -> QueueSolution:
    """Return the stationary measures of a queue. A general law is used as it is, never replaced by a fit.

    `auto` solves a Markovian queue as a QBD, and any other by the first special method that applies. Raises
    UnstableError at a load of 1 or more with no capacity, and DeclinedError where no exact method exists.

    >>> from analytic import distributions, processes
    >>> md1 = Queue(processes.poisson(0.9), distributions.deterministic(1))
    >>> print(f"{solve_queue(md1).p_level(40).value:.9e}")
    5.414442780e-05
    """
    METHODS.require_known(method)
    queue.require_stable()
    if method == "auto":
        fitting = [entry.name for entry in _SPECIAL if entry.applies(queue)]
        if is_markovian(queue) and not (fitting and level_size(queue) > _LARGE and queue.capacity is None):
            ensemble = _solved_as_chain(queue, "auto")
            return QueueSolution(queue, METHODS[ensemble.method], ensemble)
        if not fitting:
            raise DeclinedError("no exact method exists for this queue; it can be simulated")
        method = fitting[0]
    entry = METHODS[method]
    entry.require(queue)
    return QueueSolution(queue, entry, Ensemble.of(method, entry.run, queue, entry.reruns))
