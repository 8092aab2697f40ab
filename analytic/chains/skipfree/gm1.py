"""G/M/1-type chains: F + R L + R**2 B_1 + R**3 B_2 + ... = 0, and x_(n+1) = x_n R above the boundary.

Such a chain rises one level at a time, by F, and falls k levels by B_k. Upside down it is of M/G/1 type, so each
algorithm takes that mirror image as a `Ladder`: its `down` is F, and its up[k - 1] is B_k.
"""

import math

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.generator import generator_window
from analytic.chains.law import Geometric, Law, Piece, table_pieces
from analytic.chains.root import Root
from analytic.chains.skipfree import mg1
from analytic.chains.skipfree.mg1 import Ladder
from analytic.chains.skipfree.ramaswami import boundary_rates
from analytic.chains.spectral.dominant import DominantEigenpair, dominant_of_blocks
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Route
from analytic.numerics import mmatrix
from analytic.numerics.iteration import iterate
from analytic.numerics.perron import spectral_radius
from analytic.numerics.powers import Powers, stein_series


def returns(mirror: Ladder, r: Array) -> Array:
    """T[k - 1] = R B_k + R**2 B_(k+1) + ...: the rates of ending k - 1 levels lower, after an excursion above."""
    return np.asarray(r @ mg1.horner(mirror.up.transpose(0, 2, 1), r.T).transpose(0, 2, 1))


def natural(mirror: Ladder) -> Root:
    """R, by solving its equation for the linear term: R <- (F + R**2 B_1 + R**3 B_2 + ...)(-L)^-1, from R = 0.

    The iterates increase to R. Nothing is subtracted, and convergence is linear. With K blocks of m phases a step costs
    O(K m^3).

    Raises NotConvergedError at the cap of `iterate`, as may happen near load 1.

    References: the slides, on G/M/1-type processes.
    """
    stay = mirror.stay()
    r, history, error = iterate(lambda r: (mirror.down + r @ returns(mirror, r)[0]) @ stay, 0 * stay, len(mirror.up))
    return Root(R=r, history=history, error=error)


def u_based(mirror: Ladder) -> Root:
    """R, by alternating between U and R = F (-U)^-1: R <- F (-L - R B_1 - R**2 B_2 - ...)^-1, from R = 0.

    The iterates increase to R, linearly but in fewer steps than those of `natural`. With K blocks of m phases a step
    costs O(K m^3).

    Raises NotConvergedError at the cap of `iterate`, as may happen near load 1.

    References: the slides, on G/M/1-type processes.
    """

    def step(r: Array) -> Array:
        back = returns(mirror, r)[0]
        lost = np.maximum(mirror.falling - back.sum(axis=1), 0)
        return np.asarray(mirror.down @ mmatrix.inverse(mirror.local + back, mirror.rising + lost))

    r, history, error = iterate(step, 0 * mirror.local, len(mirror.up))
    return Root(R=r, history=history, error=error)


def newton(mirror: Ladder) -> Root:
    """R, by Newton's method on the dual chain, which is of M/G/1 type.

    Let gamma be the dominant eigenvalue of R, u its left eigenvector, and D = diag(u). Both follow from the blocks
    without R. Transposing the equation for R shows that the stochastic matrix D^-1 R^T D / gamma is the G of

        down = D^-1 F^T D / gamma,   local = D^-1 L^T D,   up_k = gamma**k D^-1 B_k^T D,

    a chain that runs backwards in time. `mg1.newton` finds that G, and sets the cost.

    Raises DeclinedError if gamma or an entry of u is zero.
    """
    dominant = _dominant(mirror)
    u, gamma = dominant.vector, dominant.gamma
    if not (u.min() > 1e-280 and gamma > 0):
        raise DeclinedError("the dual chain needs a dominant eigenvector with no zeros")
    tilts = gamma ** np.arange(1.0, len(mirror.up) + 1)[:, None, None]
    similar = u / u[:, None]
    root = mg1.newton(Ladder(mirror.down.T * similar / gamma, mirror.local.T * similar, tilts * mirror.up.mT * similar))
    assert root.G is not None
    return Root(R=gamma * root.G.T * similar, history=root.history, error=root.error)


def _dominant(mirror: Ladder) -> DominantEigenpair:
    """Return the dominant eigenvalue of R and its left eigenvector."""
    return dominant_of_blocks({-jump: block for jump, block in mirror.by_jump.items()}, mirror.phases)


def mirror_of(segment: Segment) -> Ladder:
    """Return the mirror image of a segment that rises one level at a time."""
    return Ladder(segment.block(1), segment.block(0), np.array([segment.block(-k - 1) for k in range(segment.fall)]))


def gm1_law(chain: Chain, algorithm: str) -> Outcome[Law]:
    """Solve a stable chain whose last segment rises one level at a time, by the named algorithm for R.

    Above the boundary the law is x_(n+1) = x_n R. Censoring out those levels adds, to the rates out of the last
    boundary level, R**k times the rates back from k levels above it. The finite chain that is left is solved by
    elimination, at a cost cubic in its number of states. Sums over the tail need only (I - R)^-1.

    Raises DeclinedError if the boundary is too large, and whatever the algorithm raises.

    References: the slides, on the matrix-geometric distribution of G/M/1-type processes.
    """
    last = chain.segments[-1]
    mirror, size = mirror_of(last), last.phases
    root = ALGORITHMS[algorithm].run(mirror)
    assert root.R is not None
    r, boundary = root.R, range(max([last.start + 1, *((s.stop or 0) + s.rise for s in chain.segments[:-1])]))
    rates, powers = boundary_rates(chain, boundary), [root.R]
    while len(powers) < last.fall:
        powers.append(powers[-1] @ r)
    rates[-size:] += np.hstack(powers) @ generator_window(
        chain, range(boundary.stop, boundary.stop + last.fall), boundary
    )
    vector = mmatrix.stationary(rates, "levels")
    if algorithm == "newton":  # u (I - R) = (1 - gamma) u, so nothing has to be subtracted
        dominant = _dominant(mirror)
        similar = dominant.vector / dominant.vector[:, None]
        resolvent = mmatrix.inverse(r.T * similar, np.full(size, dominant.gap)).T * similar
    else:
        resolvent = stein_series(r, np.eye(size), np.eye(size))
    odds = spectral_radius(r @ resolvent)
    tail = Piece.of_levels(boundary.stop, size, Geometric(vector[-size:] @ r, Powers(r), resolvent))
    exponent = math.log1p(1 / odds) if odds else math.inf
    law = Law(
        [*table_pieces(chain, boundary, vector), tail],
        chain.phases,
        None,
        decay=lambda: exponent,
        form=lambda total: {
            "R": r,
            "first_row": tail.rows.row(0) / total,
            "first_level": tail.start,
            "levels_per_row": 1,
        },
    )
    return Outcome(law, root.history, bias=root.error * (1 + odds) * (1 if algorithm == "newton" else 4))


ALGORITHMS = Methods[Ladder, Root](
    Method("newton", Route.MATRIX_GEOMETRIC, "R by Newton's method", newton),
    Method("natural", Route.MATRIX_GEOMETRIC, "R by the natural iteration", natural),
    Method("u_based", Route.MATRIX_GEOMETRIC, "R by the iteration through U", u_based),
)
