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
from analytic.queues.general_arrivals.gphc import GPHc
from analytic.queues.general_arrivals.lindley_numeric import LindleyNumeric
from analytic.queues.general_arrivals.lindley_spectral import LindleySpectral, rational
from analytic.queues.general_service.bmap_g1 import BmapG1
from analytic.queues.general_service.crommelin import Crommelin, CrommelinRoots
from analytic.queues.general_service.mg1 import PollaczekKhinchine
from analytic.queues.laws import QueueLaws
from analytic.queues.markovian.closed_forms import birth_death, m_ph_1, ph_m_1
from analytic.queues.markovian.qbd import MarkovianLaws, QueueChain
from analytic.queues.markovian.servers import level_size
from analytic.queues.queue import Queue
from analytic.queues.solution import QueueSolution

_MANY_PHASES = 300  # a round limit on work: beyond it, `auto` prefers a method that does not list the servers' states
_MANY_SERVERS = 100  # likewise: beyond it, `auto` takes the product form of M/M/c
# The methods for chains that a cross-check runs on a queue.
_WITH_CAPACITY = ("level_reduction", "gth", "spectral", "spectral_schur")
_WITHOUT_CAPACITY = ("logarithmic_reduction", "cyclic_reduction_shift", "spectral", "spectral_schur")

QueueMethod = Method[Queue, Outcome[QueueLaws]]
Solver = Callable[[Queue], QueueLaws]


def is_markovian(queue: Queue) -> bool:
    """Whether the queue is a QBD, so that the methods for chains apply."""
    return queue.markov_arrivals is not None and (isinstance(queue.service, BMAP) or queue.lasting_service is not None)


def _one_server(queue: Queue) -> bool:
    """Whether there is one server with independent service times, and no capacity."""
    return queue.servers == 1 and queue.capacity is None and queue.service_law is not None


# The kinds of queue, in Kendall's notation.
_Kind = Need[Queue]
_M_G_1 = _Kind("M/G/1", lambda q: _one_server(q) and q.poisson)
_M_PH_1 = _Kind("M/PH/1", lambda q: _M_G_1.holds(q) and q.phase_service is not None)
_M_M_C_K = _Kind("M/M/c/K", lambda q: q.poisson and q.exponential)
_BMAP_G_1 = _Kind("BMAP/G/1", lambda q: _one_server(q) and q.markov_arrivals is not None)
_G_M_M = _Kind("G/M/m", lambda q: q.capacity is None and q.gap_law is not None and q.exponential)
_G_G_1 = _Kind("G/G/1", lambda q: _one_server(q) and q.gap_law is not None)
_G_PH_1 = _Kind("G/PH/1", lambda q: _G_G_1.holds(q) and q.phase_service is not None)
_G_PH_C = _Kind("G/PH/c", lambda q: q.servers > 1 and q.capacity is None and None not in (q.gap_law, q.phase_service))
_BMAP_D_C = _Kind("BMAP/D/c", lambda q: q.capacity is None and q.markov_arrivals is not None and q.fixed_service)
_G_PH_C_K = _Kind("G/PH/c/K", lambda q: None not in (q.capacity, q.gap_law, q.phase_service))
_BMAP_G_1_K = _Kind(
    "BMAP/G/1/K", lambda q: q.servers == 1 and None not in (q.capacity, q.markov_arrivals, q.service_law)
)
_PH_M_1 = _Kind(
    "PH/M/1",
    lambda q: _G_G_1.holds(q) and q.exponential and q.markov_arrivals is not None and not q.markov_arrivals.batches,
)
_RATIONAL = _Kind(
    "G/G/1 with rational transforms",
    lambda q: _G_G_1.holds(q) and None not in (rational(q.gap_law), rational(q.service_law)),
)


def _entry(name: str, route: Route, kind: _Kind, how: str, solve: Solver, reruns: int) -> QueueMethod:
    """The method that runs `solve` on queues of one `kind`. `how` is its summary, after the name of the kind."""

    def run(queue: Queue) -> Outcome[QueueLaws]:
        laws = solve(queue)
        return Outcome(laws, laws.history, laws.note, laws.bias, costly=True)

    needs = [Need(f"a queue of the kind {kind.text}", kind.holds)]
    return Method(name, route, f"{kind.text}: {how}", run, needs, reruns)


def _closed_form(name: str, kind: _Kind, how: str, formula: Callable[[Queue], Law]) -> QueueMethod:
    """The method that takes the law of the queue's QBD from a formula."""
    return _entry(name, Route.CLOSED_FORM, kind, how, lambda q: MarkovianLaws(QueueChain(q), formula(q)), 2)


def _solved_as_chain(queue: Queue, name: str) -> Ensemble[QueueLaws]:
    """Run a method for chains, with its own reruns, on the QBD of a Markovian queue."""
    model = QueueChain(queue)
    found = chain_methods.run_method(model.chain(), name)
    own = found.outcome
    law, *others = (MarkovianLaws(model, law) for law in (own.law, *own.companions))
    return Ensemble(found.method, Outcome(law, own.history, own.note, own.bias, others, costly=True), queue.accuracy)


def _as_chain(method: chain_methods.ChainMethod) -> QueueMethod:
    """The method for queues that runs a method for chains on the queue's QBD."""
    return Method(
        method.name,
        method.route,
        method.summary,
        lambda queue: _solved_as_chain(queue, method.name).outcome,
        [Need("Markovian arrivals and phase-type service", is_markovian)],
        reruns=0,
        informative=lambda queue: method.name in (_WITH_CAPACITY if queue.capacity else _WITHOUT_CAPACITY),
    )


# For a queue that is not Markovian, `auto` is the first of these that applies. The last number counts the reruns.
_SPECIAL = (
    _entry("pollaczek_khinchine", Route.TRANSFORM, _M_G_1, "the Pollaczek-Khinchine formulas", PollaczekKhinchine, 0),
    _entry("ramaswami", Route.EMBEDDED_CHAIN, _BMAP_G_1, "G and Ramaswami's recursion at departures", BmapG1, 2),
    _entry("gm_root", Route.EMBEDDED_CHAIN, _G_M_M, "the root sigma, and the chain at arrivals", GMm, 1),
    _entry(
        "ladder_heights", Route.MATRIX_GEOMETRIC, _G_PH_1, "the phase-type law of the ladder heights", LadderHeights, 2
    ),
    _entry("lindley_numeric", Route.GRID, _G_G_1, "Lindley's equation on a grid", LindleyNumeric, 0),
    _entry("lindley_spectral", Route.SPECTRAL, _RATIONAL, "Lindley's equation by its roots", LindleySpectral, 3),
    _entry("gm1_type", Route.EMBEDDED_CHAIN, _G_PH_C, "R of the chain at arrivals", GPHc, 2),
    _entry("crommelin", Route.EMBEDDED_CHAIN, _BMAP_D_C, "the chain at times one service apart", Crommelin, 2),
    _entry("crommelin_roots", Route.SPECTRAL, _BMAP_D_C, "that chain, by its roots", CrommelinRoots, 3),
    _entry("at_arrivals", Route.EMBEDDED_CHAIN, _G_PH_C_K, "the finite chain at arrivals", AtArrivals, 1),
    _entry("at_departures", Route.EMBEDDED_CHAIN, _BMAP_G_1_K, "the finite chain at departures", AtDepartures, 1),
    _closed_form("birth_death", _M_M_C_K, "the product form", birth_death),
    _closed_form("m_ph_1", _M_PH_1, "R in closed form", m_ph_1),
    _closed_form("ph_m_1", _PH_M_1, "R of rank one, in closed form", ph_m_1),
)
METHODS = Methods[Queue, Outcome[QueueLaws]](
    *(_as_chain(method) for method in chain_methods.METHODS.values() if method.route is not Route.APPROXIMATION),
    *_SPECIAL,
)


def solve_queue(queue: Queue, *, method: str = "auto") -> QueueSolution:
    """Return the stationary measures of a queue. A general law is used as it is, never replaced by a fit.

    Args:
        queue: The queue.
        method: An exact method for chains, if the queue is Markovian; a method for one kind of queue, such as
            `pollaczek_khinchine`; or `auto`. That solves a Markovian queue as a QBD, and any other by the first method
            for its kind. It also avoids a QBD of very many phases where it can.

    Returns:
        The solution, from which each measure is read with its error.

    Raises:
        InvalidModelError: There is no method of that name.
        UnstableError: The load is 1 or more, and there is no capacity.
        DeclinedError: The method does not apply or the queue is too large for it, or no exact method exists.
        NotConvergedError: An iteration reached its limit of steps.

    >>> from analytic import distributions, processes
    >>> md1 = Queue(processes.poisson(0.9), distributions.deterministic(1))
    >>> print(f"{solve_queue(md1).p_level(40).value:.9e}")
    5.414442780e-05
    """
    METHODS.require_known(method)
    queue.require_stable()
    if method == "auto":
        fitting = [entry.name for entry in _SPECIAL if entry.applies(queue)]
        if queue.servers > _MANY_SERVERS and "birth_death" in fitting and (queue.capacity or 0) <= 100 * queue.servers:
            fitting = ["birth_death"]
        elif is_markovian(queue) and not (fitting and _one_server(queue) and level_size(queue) > _MANY_PHASES):
            ensemble = _solved_as_chain(queue, "auto")
            return QueueSolution(queue, METHODS[ensemble.method], ensemble)
        if not fitting:
            raise DeclinedError("no exact method exists for this queue; it can be simulated")
        method = fitting[0]
    entry = METHODS[method]
    entry.require(queue)
    return QueueSolution(queue, entry, Ensemble.of(method, entry.run, queue, entry.reruns))
