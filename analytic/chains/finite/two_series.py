"""A finite or piecewise-constant QBD as two matrix-geometric series, one from each end: v_j = a R**j + b S**(n-j).

R is the rate matrix of the segment and S that of its mirror image. The one that points against the drift has the
eigenvalue 1. At zero drift both have, and the textbook system for a and b is singular. Removing that eigenvalue
from one of them treats all drifts alike.
"""

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.law import Law
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.reduction import first_passage
from analytic.chains.spectral.matching import Modes, expand
from analytic.chains.structure import phase_rates
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.numerics.graphs import closed_classes
from analytic.numerics.perron import spectral_radius


def two_series(chain: Chain) -> Outcome[Law]:
    """Solve a QBD with a top, or with a long segment below its unbounded one, by the R and S series.

    With the blocks B (down), L (local) and F (up) of a segment, F + R L + R^2 B = 0 and B + S L + S^2 F = 0. So both a
    R**j and b S**(n-j) satisfy the balance equations inside it, and `expand` finds a and b from those at its ends. The
    cost is that of R and S, and then O(m^3 log n) for sums over n levels of m phases. The result is accurate in norm
    only, since a and b have entries of both signs.

    Raises DeclinedError if a long segment has longer jumps, or is bounded and has several closed classes of phases.

    References: the slides, on finite QBDs.
    """
    tails: list[Array] = []

    def modes(segment: Segment) -> Modes:
        if segment.rise > 1 or segment.fall > 1:
            raise DeclinedError("the R and S series need jumps of one level")
        blocks = Blocks(segment.block(-1), segment.block(0), segment.block(+1))
        identity = np.eye(segment.phases)
        if segment.stop is None:
            tails.append(_rate_matrix(blocks, recurrent=True))
            return Modes((tails[0], identity))
        if len(closed_classes(phase_rates(segment.blocks, segment.phases))) > 1:
            raise DeclinedError("the R and S series need phases with one closed class")
        falls = blocks.drift.load <= 1
        r, s = _rate_matrix(blocks, recurrent=falls), _rate_matrix(blocks.mirrored(), recurrent=not falls)
        unit = s if falls else r
        left, right = blocks.drift.environment, np.linalg.svd(identity - unit)[2][-1]
        unit -= np.outer(right, left) / (left @ right)
        constraint = np.r_[0 * right, right] if falls else np.r_[right, 0 * right]
        return Modes((r, identity), (s, identity), constraint)

    pieces = expand(chain, modes)
    decay = (lambda: float(-np.log(spectral_radius(tails[0])))) if tails else None
    return Outcome(Law(pieces, chain.phases, chain.top, decay=decay))


def _rate_matrix(blocks: Blocks, *, recurrent: bool) -> Array:
    """Return R = F (-U)^-1. `recurrent` says whether the level below is sure to be reached."""
    g, lost, _ = first_passage(blocks, recurrent=recurrent)
    return np.asarray(blocks.up @ blocks.sojourn(blocks.up @ g, blocks.up @ lost))
