"""The stationary law of an M/G/1-type chain by Ramaswami's recursion: x_n = b_n + x_(n-1) R_1 + x_(n-2) R_2 + ...

This is the balance equation of level n in the chain watched on levels up to n. Here R_k = S_k (-U)^-1 with the S_k of
`Ladder.landings`, and b_n is what the boundary adds. Every term is non-negative.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.drift import Drift
from analytic.chains.generator import generator_window
from analytic.chains.law import Law, Piece, Rows, table_pieces
from analytic.chains.skipfree.mg1 import ALGORITHMS, Ladder, horner
from analytic.chains.spectral.dominant import dominant_of_blocks
from analytic.core.arrays import Array, off_diagonal
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled_when_hot
from analytic.numerics.graphs import closed_classes
from analytic.numerics.perron import radius_at_most
from analytic.numerics.powers import stein_series

# Round limits on work and memory.
_MOST_STATES = 6000  # in the boundary
_MOST_OPERATIONS = 3e9
_MOST_ENTRIES = 2e7


class RamaswamiRows(Rows):
    """The rows x_0, x_1, ... of Ramaswami's recursion.

    They are computed as far as they are asked for, or until they fall geometrically to within rounding.

    Args:
        forcing: The rows b_0, b_1, ...; later ones are zero.
        steps: The stack R_1, R_2, ...
        resolvent: (I - R_1 - R_2 - ...)^-1.
        decay: A function that gives the exponent d for which x_n falls like exp(-d n).
    """

    def __init__(self, forcing: Array, steps: Array, resolvent: Array, decay: Callable[[], float]) -> None:
        self._forcing, self._steps, self._resolvent, self._decay = forcing, steps, resolvent, decay
        self._later_steps = steps[::-1].cumsum(axis=0)[::-1]
        self._rows, self._geometric = np.empty((0, len(resolvent))), False

    def row(self, index: int) -> Array:
        """Return x_index. Raises DeclinedError if the recursion would take too long to reach it."""
        known, factor = self._reach(index)
        return np.asarray(self._rows[known] * factor)

    def after(self, index: int) -> Array:
        """Return the sum of x_n over n > index, by summing the recursion, which again needs no subtraction."""
        known, factor = self._reach(index)
        recent = self._rows[known::-1][: len(self._steps)]
        inflow = self._forcing[known + 1 :].sum(axis=0) + np.tensordot(recent, self._later_steps[: len(recent)], axes=2)
        return np.asarray(inflow @ self._resolvent * factor)

    def sums(self, order: int) -> list[Array]:
        """Return the sums of n**k x_n for k = 0, ..., order.

        Differentiating X(z) = B(z) + X(z) R(z) gives each from those below it, with no series to sum.
        """
        n, k = np.arange(float(len(self._forcing))), np.arange(1.0, len(self._steps) + 1)
        sums: list[Array] = []
        for power in range(order + 1):
            lower = (
                math.comb(power, i) * sums[i] @ np.tensordot(k ** (power - i), self._steps, 1) for i in range(power)
            )
            sums.append((n**power @ self._forcing + sum(lower)) @ self._resolvent)
        return sums

    def _reach(self, index: int) -> tuple[int, float]:
        """Return the last row up to `index` that is computed, and the factor that takes it to `index`."""
        memory = max(len(self._steps), len(self._forcing))
        while index >= len(self._rows) and not self._geometric:
            length = min(max(64, 2 * len(self._rows)), 2 * index + 64)
            if length * min(length, len(self._steps)) * self._resolvent.size > _MOST_OPERATIONS or (
                length * len(self._resolvent) > _MOST_ENTRIES
            ):
                raise DeclinedError(f"Ramaswami's recursion would take too long to reach level {index}")
            self._rows = _extend(self._rows, self._forcing, self._steps, length)
            if memory + 1 < length // 2 and index >= length:
                recent = self._rows[length // 2 :]
                expected = recent[0] * np.exp(-self._decay() * np.arange(len(recent)))[:, None]
                self._geometric = bool(np.allclose(recent, expected, rtol=1e-13 + 1e-16 * length, atol=1e-300))
        known = min(index, len(self._rows) - 1)
        return known, math.exp(-self._decay() * (index - known)) if index > known else 1.0


@compiled_when_hot(lambda known, forcing, steps, length: length * (min(length, len(steps)) + 4) * known.shape[1] ** 2)
def _extend(known: Array, forcing: Array, steps: Array, length: int) -> Array:
    """Continue the recursion from the `known` rows, until there are `length` rows."""
    size = known.shape[1]
    rows = np.zeros((length, size))
    for n in range(length):
        for j in range(size):
            rows[n, j] = known[n, j] if n < len(known) else forcing[n, j] if n < len(forcing) else 0.0
        for k in range(0 if n < len(known) else min(n, len(steps)), 0, -1):
            for i in range(size):
                for j in range(size):
                    rows[n, j] += rows[n - k, i] * steps[k - 1, i, j]
    return rows


def resolvent_of(total: Array, g: Array, sojourn: Array, drift: Drift) -> Array:
    """Return (I - R)^-1 for R = `total` = R_1 + R_2 + ..., with the drift as the only difference taken.

    Let a be the stationary law of the phase, g that of G, and `sojourn` be (-U)^-1. Then a (I - R) is (down - up) g
    (-U)^-1, so the weighted column sums are known, and elimination needs no subtraction. If a has zeros or g is not
    unique, the series I + R + R**2 + ... is summed instead.
    """
    weights = drift.environment
    if weights.min() < 1e-280 or len(closed_classes(g)) > 1:
        return stein_series(total, np.eye(len(g)), np.eye(len(g)))
    slack, similar = (drift.down - drift.up) * mmatrix.stationary(g) @ sojourn, weights / weights[:, None]
    return np.asarray(mmatrix.inverse(total.T * similar, slack / weights).T * similar)


def ladder_of(segment: Segment) -> Ladder:
    """Return the blocks of a segment that falls one level at a time."""
    return Ladder(segment.block(-1), segment.block(0), np.array([segment.block(k + 1) for k in range(segment.rise)]))


def boundary_rates(chain: Chain, boundary: range) -> Array:
    """The rates among the states of the lowest levels, as one dense matrix."""
    if chain.states_below(boundary.stop) > _MOST_STATES:
        raise DeclinedError(f"the boundary has more than {_MOST_STATES} states")
    return off_diagonal(generator_window(chain, boundary, boundary).toarray())


def mg1_law(chain: Chain, algorithm: str) -> Outcome[Law]:
    """Solve a stable chain whose last segment falls one level at a time, by the named algorithm for G.

    A jump to k levels above the boundary comes back by G**k. That leaves a finite chain on the boundary, which is
    solved by elimination. Ramaswami's recursion then gives each further level at O(K m^2), for K blocks of m phases.
    Moments need no levels at all.

    Raises DeclinedError if the boundary is too large, and whatever the algorithm raises.

    References: the slides, on the stationary solution of M/G/1-type processes.
    """
    last = chain.segments[-1]
    ladder, size, boundary = ladder_of(last), last.phases, range(last.start + 1)
    root = ALGORITHMS[algorithm].run(ladder)
    assert root.G is not None
    # Censor out all that lies above the boundary: a jump there comes back down by powers of G.
    reach = range(boundary.stop, boundary.stop + max(segment.rise for segment in chain.segments))
    rates, leaving = boundary_rates(chain, boundary), generator_window(chain, boundary, reach)
    powers = [root.G]
    while len(powers) < len(reach):
        powers.append(powers[-1] @ root.G)
    rates[:, -size:] += leaving @ np.vstack(powers)
    vector = mmatrix.stationary(rates, "levels")

    landings = ladder.landings(root.G)
    sojourn = ladder.sojourn(landings[0] @ root.G)
    steps, forcing = landings @ sojourn, horner((vector @ leaving).reshape(-1, size), root.G) @ sojourn
    decay = cache(lambda: dominant_of_blocks(last.stored, size).exponent)
    resolvent = resolvent_of(steps.sum(axis=0), root.G, sojourn, ladder.drift)
    rows = RamaswamiRows(forcing, steps, resolvent, decay)
    pieces = [*table_pieces(chain, boundary, vector), Piece.of_levels(boundary.stop, size, rows)]
    law = Law(pieces, chain.phases, None, decay=decay, form=lambda _: {"G": root.G, "first_level": boundary.stop})
    return Outcome(law, root.history, bias=root.error * radius_at_most(resolvent, forcing.sum(axis=0)))
