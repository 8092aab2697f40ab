"""The matrix-geometric method: x_(n+1) = x_n R above the boundary, and level reduction within it."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.drift import Drift, drift_of
from analytic.chains.finite.level_reduction import reduce_strip
from analytic.chains.finite.strip import Stretch, as_strip, sensitivity
from analytic.chains.law import Geometric, Law, Piece, Table
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.rank_one import rank_one_row
from analytic.chains.qbd.solve import find_root
from analytic.chains.root import Root
from analytic.core.arrays import Array, require_room
from analytic.core.ensemble import Outcome
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix
from analytic.numerics.banded import Band
from analytic.numerics.graphs import reachable
from analytic.numerics.patterns import common_row
from analytic.numerics.perron import radius_at_most, spectral_radius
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
    if chain.longest_jump == 1 and len(stretches) > 1 and _same(stretches[-2].block(+1), blocks.up):
        stretches.pop()  # the last row is entered as all above it are, so R gives it too
    drift = drift_of(chain.segments[-1]) if chain.longest_jump == 1 else blocks.drift
    note = f"batches regrouped as a QBD, {chain.longest_jump} levels to a row" if chain.longest_jump > 1 else ""
    if algorithm == "rank_one" and blocks.rising.any() and common_row(blocks.down) is None:
        root, (law, rows) = Root(), _law_from_row(chain, stretches, blocks)
    else:
        root = find_root(blocks := blocks.dense(), algorithm)
        law, rows = _law_from_root(chain, stretches, blocks, root, drift)
    if not root.entrywise:
        assert root.G is not None
        # The error of G is absolute, so its effect is measured by solving again with that much added to G.
        noisy = Root(G=root.G + root.error * blocks.down.any(axis=0))
        return Outcome(law, root.history, note, companions=[_law_from_root(chain, stretches, blocks, noisy, drift)[0]])
    # An error in R is magnified by the mean number of rows that (I - R)^-1 sums, and one in the load by 1 / (1 - load).
    moved = sensitivity(stretches, max(rows, 1 / (1 - drift.load))) if drift.stable else math.inf
    return Outcome(law, root.history, note, bias=root.error * rows if root.error else 0.0, sensitivity=moved)


def _same(a: Any, b: Any) -> bool:
    return a is b or (a.shape == b.shape and not abs(a - b).max())


def _law_from_root(
    chain: Chain, stretches: list[Stretch], blocks: Blocks, root: Root, drift: Drift
) -> tuple[Law, float]:
    """Return the law, and a bound on 1 / (1 - gamma) for the dominant eigenvalue gamma of R."""
    g, r, returns = blocks.completed(root)
    pieces, last_row = reduce_strip(stretches, returns)
    resolvent, first_row = _resolvent(blocks, r, returns, drift), last_row @ r

    def decay() -> float:
        # R (I - R)^-1 has the radius gamma / (1 - gamma), which gives 1 - gamma without a subtraction.
        used = reachable(r, last_row > 0) if last_row.any() else np.ones(len(r), dtype=bool)
        odds = spectral_radius((r @ resolvent)[np.ix_(used, used)])
        return math.log1p(1 / odds) if odds else math.inf

    tail = stretches[-1].piece(stretches[-1].count, Geometric(first_row, Powers(r), resolvent))
    return _law(chain, [*pieces, tail], decay, lambda: g, lambda: r), radius_at_most(resolvent, first_row)


def _law_from_row(chain: Chain, stretches: list[Stretch], blocks: Blocks) -> tuple[Law, float]:
    """The same if R = v x. The rows above the boundary are then multiples of x, so G and R are not needed."""
    x, exponent, _ = rank_one_row(blocks)
    if (last_row := _only_row(stretches, blocks.rising, back := x @ blocks.down)) is not None:
        pieces = [stretches[0].piece(0, Table(last_row[None]))]
    else:
        require_room(blocks.phases, blocks.phases)
        pieces, last_row = reduce_strip(stretches, np.outer(blocks.rising, back))
    gamma, rows = np.array([[math.exp(-exponent)]]), -1 / math.expm1(-exponent)
    tail = stretches[-1].piece(
        stretches[-1].count, Geometric(np.array([last_row @ blocks.rising]), Powers(gamma), np.array([[rows]]), x[None])
    )
    g, r = lambda: find_root(blocks.dense(), "rank_one").G, lambda: np.outer(blocks.rising, x)
    return _law(chain, [*pieces, tail], lambda: exponent, g, r), rows


def _only_row(stretches: list[Stretch], rising: Array, back: Array) -> Array | None:
    """The law of a boundary of one row in a narrow band, where each excursion above it returns by the law `back`.

    It is proportional to the times in that row between two excursions. If those are too long for floating point,
    the excursions are too rare to matter. For any other boundary the result is None.
    """
    if len(stretches) > 1 or stretches[0].count > 1 or (held := Band.holding(stretches[0].block(0))) is None:
        return None
    band, (rates,) = held
    if (factors := band.factored(rates, rising)).positive_pivots < band.size:
        return None
    times = factors.solve_left(back)
    return times / times.sum() if times.sum() < math.inf else band.stationary(rates)


def _law(
    chain: Chain, pieces: list[Piece], decay: Callable[[], float], g: Callable[[], Any], r: Callable[[], Array]
) -> Law:
    def form(total: float) -> dict[str, Any]:
        rows = {"first_level": pieces[-1].start, "levels_per_row": chain.longest_jump}
        return {"G": g(), "R": r(), "first_row": pieces[-1].rows.row(0) / total, **rows}

    return Law(pieces, chain.phases, None, decay=lambda: decay() / chain.longest_jump, ratio=r, form=form)


def _resolvent(blocks: Blocks, r: Array, returns: Array, drift: Drift) -> Array:
    """Return (I - R)^-1, with the drift as the only difference taken.

    Reflect the QBD at level 0. Its phase then has the environment's law a, so its level 0 has x_0 = a (I - R).
    But x_0 is also stationary for U + B, and x_0 B 1 is the flow lost to reflection, which is minus the drift.
    That makes I - R an M-matrix with known column sums, after scaling by a. If a has zeros, the series is summed.
    """
    weights, reflected = drift.environment, blocks.local + returns + blocks.down
    if weights.min() >= 1e-280 and drift.stable:
        with suppress(InvalidModelError):  # the reflected QBD may have several closed classes
            empty = mmatrix.stationary(reflected)
            empty *= (drift.down - drift.up) / (empty @ blocks.falling)
            similar = weights / weights[:, None]
            return np.asarray(mmatrix.inverse(r.T * similar, empty / weights).T * similar)
    return stein_series(r, np.eye(len(r)), np.eye(len(r)))
