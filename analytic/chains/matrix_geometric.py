"""The matrix-geometric method: x_(n+1) = x_n R above the boundary, and level reduction within it."""

import math
from typing import Any

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.finite.level_reduction import reduce_strip
from analytic.chains.finite.strip import Stretch, as_strip
from analytic.chains.law import Geometric, Law
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.solve import find_root
from analytic.chains.root import Root
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.numerics import mmatrix
from analytic.numerics.graphs import closed_classes, reachable
from analytic.numerics.perron import spectral_radius
from analytic.numerics.powers import Powers, stein_series


def matrix_geometric(chain: Chain, algorithm: str) -> Outcome[Law]:
    """Solve a stable chain with no top, by the named algorithm for G and R.

    Levels are grouped into rows so that the chain is a QBD, with blocks B (down), L (local) and F (up) above its
    boundary. There the law is x_(n+1) = x_n R, where R is the least non-negative solution of F + R L + R^2 B = 0.
    Censoring out those rows adds the rates F G to the last boundary row, and `reduce_strip` solves the finite chain
    that is left. Sums over the tail need only (I - R)^-1. Beyond the algorithm's own cost, this takes O(m^3) for each
    boundary row of m states.

    Raises DeclinedError if the rows are too large or the algorithm does not apply, and NotConvergedError if the
    algorithm reaches its cap.

    References: the lecture, on the matrix-geometric method; the slides, on QBDs.
    """
    stretches, blocks = as_strip(chain)
    assert blocks is not None
    root = find_root(blocks, algorithm)
    law = _law_from_root(chain, stretches, blocks, root)
    note = f"batches regrouped as a QBD, {chain.longest_jump} levels to a row" if chain.longest_jump > 1 else ""
    if not root.entrywise:
        assert root.G is not None
        # The error of G is absolute, so its effect is measured by solving again with that much added to G.
        noisy = Root(G=root.G + root.error * blocks.down.any(axis=0))
        return Outcome(law, root.history, note, companions=[_law_from_root(chain, stretches, blocks, noisy)])
    # An error in R is magnified by the mean number of rows that (I - R)^-1 sums.
    rows = 1 / -math.expm1(-law.decay_exponent() * chain.longest_jump) if root.error else 0.0
    return Outcome(law, root.history, note, bias=root.error * rows)


def _law_from_root(chain: Chain, stretches: list[Stretch], blocks: Blocks, root: Root) -> Law:
    g, r, returns = blocks.completed(root)
    pieces, last_row = reduce_strip(stretches, returns)
    resolvent = _resolvent(blocks, r, returns)
    pieces.append(stretches[-1].piece(1, Geometric(last_row @ r, Powers(r), resolvent)))

    def decay() -> float:
        # R (I - R)^-1 has the radius gamma / (1 - gamma), which gives 1 - gamma without a subtraction.
        used = reachable(r, last_row > 0) if last_row.any() else np.ones(len(r), dtype=bool)
        odds = spectral_radius((r @ resolvent)[np.ix_(used, used)])
        return math.log1p(1 / odds) / chain.longest_jump if odds else math.inf

    def form(total: float) -> dict[str, Any]:
        rows = {"first_level": pieces[-1].start, "levels_per_row": chain.longest_jump}
        return {"G": g, "R": r, "first_row": last_row @ r / total, **rows}

    return Law(pieces, chain.phases, None, decay=decay, ratio=r, form=form)


def _resolvent(blocks: Blocks, r: Array, returns: Array) -> Array:
    """Return (I - R)^-1, with the drift as the only difference taken.

    Reflect the QBD at level 0. Its phase then has the environment's law a, so its level 0 has x_0 = a (I - R).
    But x_0 is also stationary for U + B, and x_0 B 1 is the flow lost to reflection, which is minus the drift.
    That makes I - R an M-matrix with known column sums, after scaling by a. If a has zeros, the series is summed.
    """
    drift, reflected = blocks.drift, blocks.local + returns + blocks.down
    weights = drift.environment
    if weights.min() < 1e-280 or not drift.stable or len(closed_classes(reflected)) > 1:
        identity = np.eye(len(r))
        return stein_series(r, identity, identity)
    empty = mmatrix.stationary(reflected)
    empty *= (drift.down - drift.up) / (empty @ blocks.falling)
    return np.asarray(mmatrix.inverse(r.T * weights / weights[:, None], empty / weights).T * weights / weights[:, None])
