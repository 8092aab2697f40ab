"""Methods that ignore the structure and solve the balance equations state by state. They serve as cross-checks."""

import math
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.chains.generator import generator_window
from analytic.chains.law import Law, Piece, table_pieces
from analytic.chains.spectral.dominant import dominant_eigenpair
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.markov.stationary import stationary_of_rates

# The first three are round limits on work.
_MOST_DENSE = 6000  # states
_MOST_SPARSE = 20_000
_MOST_IN_BAND = 8_000_000  # states times bandwidth
# The cut, and a second one to check it, lie where the tail has fallen by exp(-this): round margins below rounding.
_NEGLIGIBLE = 70.0, 55.0


def whole_chain(chain: Chain, method: str) -> Outcome[Law]:
    """Solve a chain with a top as one matrix, by a `method` of `solve_stationary`: gth, power or gauss_seidel.

    Raises DeclinedError if the chain has too many states, and NotConvergedError if an iteration reaches its cap.
    """
    assert chain.top is not None
    levels, states = range(chain.top + 1), chain.states_below(chain.top + 1)
    limit = _MOST_DENSE if method == "gth" else _MOST_SPARSE
    if states > limit:
        raise DeclinedError(f"the chain has {states} states, and {method} is limited to {limit}")
    generator = generator_window(chain, levels, levels)
    rates = generator - scipy.sparse.diags_array(generator.diagonal())
    found = stationary_of_rates(rates.toarray() if method == "gth" else rates, method)
    law = Law(table_pieces(chain, levels, found.probabilities), chain.phases, chain.top)
    return Outcome(law, found.history.tolist(), bias=found.error)


def truncated(chain: Chain) -> Outcome[Law]:
    """Cut a stable chain with no top where its tail is negligible, and solve what is left by sparse LU.

    The dominant eigenvalue places the cut. It is also given as the decay rate, which no finite cut can show.

    Jumps past the cut end at the cut. One likely state gets the weight 1, which leaves a banded M-matrix system for the
    others. A second, lower cut shows the error of truncation. The cost is the number of states times the square of the
    bandwidth, and so grows as 1 / (1 - gamma) in heavy traffic.

    Raises DeclinedError if that is too much, or if the equations are singular.
    """
    exponent, jump = dominant_eigenpair(chain).exponent, chain.longest_jump
    start = chain.segments[-1].start + jump * (chain.phases + 20)
    top, lower = (start + math.ceil(fall / exponent) for fall in _NEGLIGIBLE)
    if chain.states_below(top) * (chain.phases * jump + 60) > _MOST_IN_BAND:
        raise DeclinedError(f"a truncation would need {chain.states_below(top)} states, too many for a cross-check")
    try:
        fixed = _likely_state(chain, start)
        law, companion = (
            Law(_cut_at(chain, cut, fixed), chain.phases, None, decay=lambda: exponent, horizon=cut - 1)
            for cut in (top, lower)
        )
    except RuntimeError:
        raise DeclinedError("the truncated balance equations are singular") from None
    return Outcome(law, note=f"cut at level {top}, by the dominant eigenvalue", companions=[companion])


def _likely_state(chain: Chain, top: int) -> int:
    """The state in which a chain cut at `top` spends most time, over a very long but finite life."""
    generator = generator_window(chain, range(top + 1), range(top + 1), fold=True)
    mortal = generator - scipy.sparse.diags_array(1e-12 * np.abs(generator.diagonal()) + 1e-200)
    return int(_solve_m_matrix(mortal, np.ones(generator.shape[0])).argmax())


def _cut_at(chain: Chain, top: int, fixed: int) -> list[Piece]:
    """Give one state the weight 1, and solve for the others."""
    levels = range(top + 1)
    generator = generator_window(chain, levels, levels, fold=True)
    others = np.arange(generator.shape[0]) != fixed
    vector = np.ones(len(others))
    vector[others] = _solve_m_matrix(generator[others][:, others], generator[[fixed]].toarray()[0, others])
    return table_pieces(chain, levels, vector)


def _solve_m_matrix(generator: Any, inflow: Array) -> Array:
    """Solve x generator = -inflow. No pivoting is needed, and without it the small entries survive."""
    factors = scipy.sparse.linalg.splu(scipy.sparse.csc_array(generator.T), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    return np.asarray(factors.solve(-inflow))
