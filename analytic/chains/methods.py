"""The registry of methods for a chain, and `solve_chain`, which runs one and estimates its errors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from analytic.chains.chain import Chain
from analytic.chains.drift import drift_of
from analytic.chains.embedding import climbs_of, embedded_qbd
from analytic.chains.finite import direct
from analytic.chains.finite.level_reduction import level_reduction
from analytic.chains.finite.strip import tail_blocks
from analytic.chains.finite.two_series import two_series
from analytic.chains.law import Law
from analytic.chains.matrix_geometric import matrix_geometric
from analytic.chains.qbd.solve import ALGORITHMS, fastest_algorithms
from analytic.chains.skipfree import gm1, mg1
from analytic.chains.skipfree.gm1 import gm1_law
from analytic.chains.skipfree.ramaswami import mg1_law
from analytic.chains.solution import ChainSolution
from analytic.chains.spectral import approximations
from analytic.chains.spectral.expansion import spectral
from analytic.chains.spectral.generating_function import generating_function
from analytic.chains.structure import canonical
from analytic.core.ensemble import Ensemble, Outcome
from analytic.core.errors import NoAnswerError
from analytic.core.method import Method, Methods, Need, Route
from analytic.numerics.compiled import expect_work
from analytic.numerics.patterns import common_row
from analytic.numerics.polynomial import Linearisation

_WIDEST_ROW = 300  # states, up to which `auto` regroups batches as a QBD; a round limit on work
_LARGEST_COMPARED = 1000  # states in a row; a round limit on work
_INSENSITIVE = 1.5e-11 / 3  # a round limit on the error that is stated without reruns, which might show a smaller one

_TOP = Need[Chain]("a chain with a top", lambda chain: chain.top is not None)
_NO_TOP = Need[Chain]("a chain with no top", lambda chain: chain.top is None)
_FALLS_BY_ONE = Need[Chain]("steps down of one level", lambda chain: chain.segments[-1].fall == 1)
_RISES_BY_ONE = Need[Chain]("steps up of one level", lambda chain: chain.segments[-1].rise == 1)
_BOUNDED_RUN = Need[Chain](
    "a long run of equal levels with an upper end",
    lambda chain: any(s.stop is not None and s.stop - s.start > 8 for s in chain.segments),
)

_GEOMETRIC = Route.MATRIX_GEOMETRIC

ChainMethod = Method[Chain, Outcome[Law]]


def _quick(chain: Chain) -> bool:
    """Whether a cross-check can afford a dozen ways to G, which all lie on one route."""
    return chain.phases * chain.longest_jump <= _LARGEST_COMPARED


def _for_batches(name: str, summary: str, run: Callable[[Chain], Outcome[Law]], need: Need[Chain]) -> ChainMethod:
    """A method for long jumps in one direction. On a QBD it would only repeat another method."""

    def informative(chain: Chain) -> bool:
        return chain.longest_jump > 1 and chain.longest_jump * chain.phases**3 <= _LARGEST_COMPARED**3

    return Method(name, _GEOMETRIC, summary, run, [_NO_TOP, need], informative=informative)


def _no_top(name: str, route: Route, summary: str, run: Callable[[Chain], Outcome[Law]]) -> ChainMethod:
    return Method(name, route, summary, run, [_NO_TOP])


def _spectral(name: str, how: str, linearisation: Linearisation, eigenvectors: bool = True) -> ChainMethod:
    run = partial(spectral, linearisation=linearisation, eigenvectors=eigenvectors)
    return Method(name, Route.SPECTRAL, f"Spectral expansion{how}", run)


def _whole_chain(name: str, summary: str) -> ChainMethod:
    return Method(name, Route.TRUNCATION, summary, partial(direct.whole_chain, method=name), [_TOP])


def _approximation(name: str, where: str, run: Callable[[Chain], Outcome[Law]]) -> ChainMethod:
    return Method(name, Route.APPROXIMATION, f"Approximation: the dominant eigenpair {where}", run, [_NO_TOP], reruns=0)


METHODS = Methods[Chain, Outcome[Law]](
    *(
        replace(
            _no_top(name, _GEOMETRIC, f"Matrix-geometric: {x.summary}", partial(matrix_geometric, algorithm=name)),
            informative=_quick,
        )
        for name, x in ALGORITHMS.items()
    ),
    *(
        _for_batches(
            f"mg1_{name}", f"Ramaswami's recursion, with {x.summary}", partial(mg1_law, algorithm=name), _FALLS_BY_ONE
        )
        for name, x in mg1.ALGORITHMS.items()
    ),
    _for_batches("mg1_embedded", "An M/G/1-type chain embedded in a QBD", embedded_qbd, _FALLS_BY_ONE),
    *(
        _for_batches(f"gm1_{name}", f"G/M/1-type, with {x.summary}", partial(gm1_law, algorithm=name), _RISES_BY_ONE)
        for name, x in gm1.ALGORITHMS.items()
    ),
    Method("level_reduction", _GEOMETRIC, "Block GTH over the levels; long runs by doubling", level_reduction, [_TOP]),
    Method(
        "two_series", _GEOMETRIC, "The R and S series of a finite or piecewise-constant QBD", two_series, [_BOUNDED_RUN]
    ),
    _spectral("spectral", ", by the QZ algorithm", "qz"),
    _spectral("spectral_schur", " on the invariant subspace", "qz", eigenvectors=False),
    _spectral("spectral_direct", ", linearised by inverting the block down", "direct"),
    _spectral("spectral_reciprocal", " of the dual process, by inverting the block up", "reciprocal"),
    _spectral("spectral_mobius", ", linearised after a Moebius transformation", "mobius"),
    _no_top(
        "generating_function",
        Route.GENERATING_FUNCTION,
        "The generating function, fixed by its zeros",
        generating_function,
    ),
    _no_top("truncated", Route.TRUNCATION, "Sparse LU on the chain cut where its tail is negligible", direct.truncated),
    _whole_chain("gth", "GTH elimination on the whole generator"),
    _whole_chain("power", "The power method on the whole chain"),
    _whole_chain("gauss_seidel", "Gauss-Seidel on the whole chain"),
    _approximation("geometric", "at every level", approximations.geometric),
    replace(
        _approximation("geometric_sparse", "by banded elimination", approximations.geometric_sparse),
        informative=lambda chain: chain.phases > 10,  # a round number; few phases have no band to speak of
    ),
    _approximation("partial_geometric", "above an exact boundary", approximations.partial_geometric),
)


def solve_chain(chain: Chain, *, method: str = "auto") -> ChainSolution:
    """Return the stationary law of a chain.

    Errors are estimated by running the same method again with every rate disturbed in its last digits. `auto`
    solves only once if it can tell that rounding moves the law by less than about 1e-11. The error of an approximation
    is its distance from `auto`.

    Args:
        chain: The chain to solve.
        method: A name in METHODS, or `auto`. `auto` is free of subtraction, so even the smallest probabilities keep
            their relative accuracy. Any other method is run as named or declines; none falls back on another.

    Returns:
        The solution, from which measures are read with their errors.

    Raises:
        InvalidModelError: The method is unknown, or the stationary law is not unique.
        UnstableError: The chain has no top, and its level does not drift downwards.
        DeclinedError: The method does not apply to this chain, or breaks down on it.
        NotConvergedError: The method's iteration reached its cap.

    >>> queue = Chain({0: {+1: [[1.0]]}, 1: {-1: [[2.0]], +1: [[1.0]]}})
    >>> solve_chain(queue).mean_level().value
    1.0
    """
    METHODS.require_known(method)
    expect_work(0.4 * (chain.phases > 4))  # a program that comes a third time will probably come many times
    ensemble = run_method(chain, method, _INSENSITIVE)
    return ChainSolution(chain, METHODS[ensemble.method], ensemble)


def run_method(chain: Chain, name: str, enough: float = 0.0) -> Ensemble[Law]:
    """Run the method of this name, or `auto`, on a chain and on its disturbed copies.

    `auto` leaves those out if its sensitivity is below `enough`. That does not suit a caller who goes on to compute
    with the laws, since only the copies would show the rounding errors of that.
    """
    standard = canonical(chain)
    if chain.top is None:
        drift_of(standard.segments[-1]).require_stable()
    if name == "auto":
        # It never subtracts, so its error comes from the model's sensitivity alone, which fewer reruns show.
        (*tried, last), reruns = _automatic_choices(standard), 2 if chain.phases <= 500 else 1
        for choice in tried:
            with suppress(NoAnswerError):
                return Ensemble.of(choice, METHODS[choice].run, standard, reruns, enough)
        return Ensemble.of(last, METHODS[last].run, standard, reruns, enough)
    method = METHODS[name]
    method.require(standard)
    ensemble = Ensemble.of(method.name, method.run, standard, method.reruns)
    return replace(ensemble, exact=run_method(chain, "auto")) if method.route is Route.APPROXIMATION else ensemble


def _automatic_choices(chain: Chain) -> list[str]:
    """Name the method that `auto` stands for on this chain, and any that it takes if that one declines."""
    if chain.top is not None:
        return ["level_reduction"]
    if chain.longest_jump > 1 and chain.longest_jump * chain.phases > _WIDEST_ROW:
        if (climbs := climbs_of(chain)) is not None and climbs.sum() <= 3 * chain.phases:  # a round factor
            return ["mg1_embedded"]
        for name in ("mg1_newton", "gm1_newton"):
            if METHODS[name].applies(chain):
                return [name]
    tail = tail_blocks(chain)
    return fastest_algorithms(tail) if common_row(tail.down) is None else ["rank_one"]
