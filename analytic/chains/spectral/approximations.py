"""Approximations from the dominant eigenpair (gamma, u) alone. They become exact as the load tends to 1."""

from dataclasses import dataclass, field

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.drift import drift
from analytic.chains.generator import generator_window
from analytic.chains.law import Geometric, Law, Piece, table_pieces
from analytic.chains.spectral.dominant import DominantEigenpair, dominant_eigenpair
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.numerics.powers import Powers
from analytic.numerics.sparse_solve import MAX_UNKNOWNS, solve_left


def geometric(chain: Chain) -> Outcome[Law]:
    """Approximate the law by v_j = u (1 - gamma) gamma**j at every level j.

    In the spectral expansion, the term of the dominant eigenvalue gamma outlasts all others as j grows. In heavy
    traffic nearly all the probability lies at high levels, so that term alone is kept. No boundary equation is solved:
    the cost and the failures are those of `dominant_eigenpair`.

    References: the chapter, section 5.8.
    """
    dominant = dominant_eigenpair(chain)
    return Outcome(Law([_tail(0, dominant)], chain.phases, None, decay=lambda: dominant.exponent))


def geometric_sparse(chain: Chain) -> Outcome[Law]:
    """The same approximation, with the eigenpair from `sparse_dominant`, whose cost and failures it has."""
    dominant = dominant_eigenpair(chain.segments[-1].stored)
    return Outcome(Law([_tail(0, dominant)], chain.phases, None, decay=lambda: dominant.exponent))


def partial_geometric(chain: Chain) -> Outcome[Law]:
    """Approximate the law by c u gamma**(j - M) from the first level M of the last segment on, and solve for the rest.

    The levels below M meet their balance equations exactly, given the flow that comes down from this tail, and c makes
    the total 1. It costs one sparse LU of the boundary more than `geometric`.

    Raises DeclinedError if the boundary is empty or too large, or if its equations are singular.

    References: the chapter, section 5.10.
    """
    dominant, last = dominant_eigenpair(chain), chain.segments[-1]
    boundary = range(last.start)
    if not 0 < chain.states_below(last.start) <= MAX_UNKNOWNS:
        raise DeclinedError(f"the boundary is empty, or has more than {MAX_UNKNOWNS} unknowns")
    near = np.outer(dominant.gamma ** np.arange(last.fall), dominant.vector).ravel()
    inflow = near @ generator_window(chain, range(last.start, last.start + last.fall), boundary)
    vector = solve_left(generator_window(chain, boundary, boundary), -inflow)
    pieces = [*table_pieces(chain, boundary, vector), _tail(last.start, dominant)]
    return Outcome(Law(pieces, chain.phases, None, decay=lambda: dominant.exponent))


def _tail(start: int, dominant: DominantEigenpair) -> Piece:
    """The levels from `start` on, where level start + i has the probabilities u gamma**i."""
    ratio, resolvent = np.array([[dominant.gamma]]), np.array([[1 / dominant.gap]])
    rows = Geometric(np.ones(1), Powers(ratio), resolvent, dominant.vector[None])
    return Piece.of_levels(start, len(dominant.vector), rows)


@dataclass(frozen=True)
class HeavyTrafficLimit:
    """As the load tends to 1, level / mean is exponential with mean 1, and independent of the phase.

    Attributes:
        mean: 1 / (1 - gamma), where gamma is the dominant eigenvalue.
        phase_law: The stationary law of the phase, far from the boundary.
    """

    mean: float
    phase_law: Array = field(repr=False)

    def level_tail(self, level: float) -> float:
        """The limit's value for P(level > the given one)."""
        return float(np.exp(-max(level, 0.0) / self.mean))


def heavy_traffic_limit(chain: Chain) -> HeavyTrafficLimit:
    """Return the law to which a stable chain with no top tends in heavy traffic, at the scale of this `chain`.

    The cost and the errors raised are those of `dominant_eigenpair`.

    References: the chapter, section 5.9.
    """
    return HeavyTrafficLimit(1 / dominant_eigenpair(chain).gap, drift(chain).environment)
