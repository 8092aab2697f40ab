"""The registry of methods for a chain, and `solve_chain`, which runs one and estimates its errors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from analytic.chains import approximations, direct
from analytic.chains.chain import Chain
from analytic.chains.drift import drift_of_blocks
from analytic.chains.ensemble import Ensemble, disturbed, guarded
from analytic.chains.generating_function import generating_function
from analytic.chains.law import Outcome
from analytic.chains.level_reduction import level_reduction
from analytic.chains.matrix_geometric import matrix_geometric
from analytic.chains.qbd.solve import ALGORITHMS, best_algorithm
from analytic.chains.skipfree.embedding import embedded_qbd
from analytic.chains.skipfree.gm1 import gm1_law
from analytic.chains.skipfree.ramaswami import mg1_law
from analytic.chains.solution import ChainSolution
from analytic.chains.spectral import spectral
from analytic.chains.strip import as_strip
from analytic.chains.structure import canonical
from analytic.chains.two_series import two_series
from analytic.errors import DeclinedError, InvalidModelError


def _bounded(chain: Chain) -> str | None:
    return "needs a chain with a top" if chain.top is None else None


def _unbounded(chain: Chain) -> str | None:
    return None if chain.top is None else "needs a chain with no top"


def _any(chain: Chain) -> str | None:
    return None


def _falls_by_one(chain: Chain) -> str | None:
    return _unbounded(chain) or (None if chain.segments[-1].fall == 1 else "needs steps down of one level")


def _rises_by_one(chain: Chain) -> str | None:
    return _unbounded(chain) or (None if chain.segments[-1].rise == 1 else "needs steps up of one level")


def _has_bounded_run(chain: Chain) -> str | None:
    long = any(s.stop is not None and s.stop - s.start > 8 for s in chain.segments)
    return None if long else "needs a long run of equal levels with an upper end"


@dataclass(frozen=True)
class Method:
    """A way to a stationary law. `unfit` gives the reason why it does not apply to a chain, or None."""

    summary: str
    run: Callable[[Chain], Outcome] = field(repr=False)
    unfit: Callable[[Chain], str | None] = field(repr=False)
    approximate: bool = False
    for_batches: bool = False  # on a QBD it only repeats another method


_SKIP_FREE = {"newton": "Newton's method", "natural": "the natural iteration", "u_based": "the iteration through U"}
_WIDEST_ROW = 300  # states, up to which `auto` regroups batches as a QBD

METHODS: dict[str, Method] = {
    **{
        name: Method(f"Matrix-geometric: {summary}", partial(matrix_geometric, algorithm=name), _unbounded)
        for name, (_, summary) in ALGORITHMS.items()
    },
    **{
        f"mg1_{name}": Method(
            f"Ramaswami's recursion, with G by {how}", partial(mg1_law, algorithm=name), _falls_by_one, for_batches=True
        )
        for name, how in _SKIP_FREE.items()
    },
    "mg1_embedded": Method("An M/G/1-type chain embedded in a QBD", embedded_qbd, _falls_by_one, for_batches=True),
    **{
        f"gm1_{name}": Method(
            f"G/M/1-type, with R by {how}", partial(gm1_law, algorithm=name), _rises_by_one, for_batches=True
        )
        for name, how in _SKIP_FREE.items()
    },
    "level_reduction": Method("Block GTH over the levels; long runs by doubling", level_reduction, _bounded),
    "two_series": Method("The R and S series of a finite or piecewise-constant QBD", two_series, _has_bounded_run),
    "spectral": Method("Spectral expansion, by the QZ algorithm", partial(spectral, linearisation="qz"), _any),
    "spectral_schur": Method(
        "Spectral expansion on the invariant subspace", partial(spectral, linearisation="qz", eigenvectors=False), _any
    ),
    "spectral_direct": Method(
        "Spectral expansion, linearised by inverting the block down", partial(spectral, linearisation="direct"), _any
    ),
    "spectral_reciprocal": Method(
        "Spectral expansion of the dual process, by inverting the block up",
        partial(spectral, linearisation="reciprocal"),
        _any,
    ),
    "spectral_mobius": Method(
        "Spectral expansion, linearised after a Moebius transformation", partial(spectral, linearisation="mobius"), _any
    ),
    "generating_function": Method("The generating function, fixed by its zeros", generating_function, _unbounded),
    "truncated": Method("Sparse LU on the chain cut where its tail is negligible", direct.truncated, _unbounded),
    "gth": Method("GTH elimination on the whole generator", partial(direct.whole_chain, method="gth"), _bounded),
    "power": Method("The power method on the whole chain", partial(direct.whole_chain, method="power"), _bounded),
    "gauss_seidel": Method(
        "Gauss-Seidel on the whole chain", partial(direct.whole_chain, method="gauss_seidel"), _bounded
    ),
    "geometric": Method(
        "Approximation: the dominant eigenpair at every level", approximations.geometric, _unbounded, approximate=True
    ),
    "partial_geometric": Method(
        "Approximation: the dominant eigenpair above an exact boundary",
        approximations.partial_geometric,
        _unbounded,
        approximate=True,
    ),
}


def solve_chain(chain: Chain, *, method: str = "auto") -> ChainSolution:
    """Return the stationary law of a chain.

    `auto` is free of subtraction, so even the smallest probabilities keep their relative accuracy. Any other method
    is run as named or declines; none falls back on another. Errors are estimated by running the same method again
    with every rate disturbed in its last digits. The error of an approximation is its distance from `auto`.

    Raises UnstableError if there is no stationary law, and DeclinedError or NotConvergedError if the method cannot
    find it.

    >>> queue = Chain({0: {+1: [[1.0]]}, 1: {-1: [[2.0]], +1: [[1.0]]}})
    >>> solve_chain(queue).mean_level().value
    1.0
    """
    if method != "auto" and method not in METHODS:
        raise InvalidModelError("method", f"must be auto or one of {', '.join(METHODS)}; not {method!r}")
    return ChainSolution(chain, run_method(chain, method))


def run_method(chain: Chain, method: str) -> Ensemble:
    """Run a method on a chain and on its disturbed copies."""
    standard = canonical(chain)
    if chain.top is None:
        last = standard.segments[-1]
        drift_of_blocks(last.blocks, last.phases).require_stable()
    name = _choose(standard) if method == "auto" else method
    entry = METHODS[name]
    if reason := entry.unfit(standard):
        raise DeclinedError(f"{name} {reason}")
    with guarded(name):
        outcome = entry.run(standard)
        if entry.approximate:
            return Ensemble(name, outcome, exact=run_method(chain, "auto"))
        shadows = [entry.run(disturbed(standard, k)).law for k in range(_shadows(standard, method))]
    return Ensemble(name, outcome, shadows)


def _shadows(chain: Chain, method: str) -> int:
    """Methods without subtraction need fewer: their errors come from the model's sensitivity alone."""
    return 3 if method != "auto" else 2 if chain.phases <= 500 else 1


def suitable_methods(chain: Chain) -> list[str]:
    """The methods that apply to a chain, and that each tell something new about it."""
    return [
        name
        for name, entry in METHODS.items()
        if entry.unfit(chain) is None and (chain.longest_jump > 1 or not entry.for_batches)
    ]


def _choose(chain: Chain) -> str:
    if chain.top is not None:
        return "level_reduction"
    if chain.longest_jump > 1 and chain.longest_jump * chain.phases > _WIDEST_ROW:
        for name in ("mg1_newton", "gm1_newton"):
            if METHODS[name].unfit(chain) is None:
                return name
    tail = as_strip(chain)[1]
    assert tail is not None
    return best_algorithm(tail)
