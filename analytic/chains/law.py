"""A law on (level, phase), held as pieces that can be summed without visiting every level."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from analytic.chains.chain import Chain
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.numerics.powers import Powers, shifted

_MOST_WRITTEN = 100_000  # levels; a round limit on work


class Rows(ABC):
    """A sequence of row vectors x_0, x_1, ..., finite or not."""

    @abstractmethod
    def row(self, index: int) -> Array:
        """x_index."""

    @abstractmethod
    def after(self, index: int) -> Array:
        """The sum of x_i over i > index."""

    @abstractmethod
    def sums(self, order: int) -> list[Array]:
        """The sums of i**k x_i, for k = 0, ..., order."""


@dataclass(frozen=True)
class Table(Rows):
    """Rows written out."""

    rows: Array

    def row(self, index: int) -> Array:
        return np.asarray(self.rows[index])

    def after(self, index: int) -> Array:
        return np.asarray(self.rows[index + 1 :].sum(axis=0))

    def sums(self, order: int) -> list[Array]:
        return [np.arange(float(len(self.rows))) ** k @ self.rows for k in range(order + 1)]


@dataclass(frozen=True)
class Geometric(Rows):
    """x_i = start T**i W for all i >= 0, given `resolvent` = (I - T)^-1. Without `output`, W is the identity."""

    start: Array
    powers: Powers
    resolvent: Array
    output: Array | None = None

    def _times_output(self, vector: Array) -> Array:
        return vector if self.output is None else np.asarray((vector @ self.output).real)

    def row(self, index: int) -> Array:
        return self._times_output(self.powers.apply(self.start, index))

    def after(self, index: int) -> Array:
        return self._times_output(self.powers.apply(self.start, index + 1) @ self.resolvent)

    def sums(self, order: int) -> list[Array]:
        # For k > 0 the sum S_k equals that of (i + 1)**k x_i T. Expanding the power binomially gives
        # S_k (I - T) = (the sum over n < k of C(k, n) S_n) T.
        sums = [self.start @ self.resolvent]
        for k in range(1, order + 1):
            lower = sum(float(math.comb(k, i)) * sums[i] for i in range(k))
            sums.append(lower @ self.powers.matrix @ self.resolvent)
        return [self._times_output(vector) for vector in sums]


@dataclass(frozen=True)
class Piece:
    """Rows that cover the levels from `start` on, `width` levels to a row.

    Entry k of a row belongs to phase phases[k] of the level offsets[k] above the row's first.
    """

    start: int
    width: int
    offsets: Array
    phases: Array
    rows: Rows

    @classmethod
    def of_levels(cls, start: int, phases: int, rows: Rows) -> "Piece":
        """A piece with one level to a row."""
        return cls(start, 1, np.zeros(phases, dtype=int), np.arange(phases), rows)


def table_pieces(chain: Chain, levels: range, vector: Array) -> list[Piece]:
    """Cut a vector over the states of `levels` into pieces."""
    pieces, used = [], 0
    for segment, start, stop in chain.pieces(levels.start, levels.stop):
        assert stop is not None
        rows = vector[used : used + (stop - start) * segment.phases].reshape(-1, segment.phases)
        pieces.append(Piece.of_levels(start, segment.phases, Table(rows)))
        used += rows.size
    return pieces


class Law:
    """A stationary law, scaled to total 1.

    Args:
        pieces: Parts that together cover all the levels. They share one scale, which may be any.
        phases: The number of phases of the largest level.
        top: The highest level, or None.
        decay: A function that returns -log of the decay rate, if the tail is geometric.
        horizon: The last level that a truncated law knows. Reading beyond it raises DeclinedError.
        ratio: A function that returns the matrix R, if the law is matrix-geometric.
        form: Takes the total of the pieces, and returns what `ChainSolution.arrays` says of the repeating levels.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        phases: int,
        top: int | None,
        *,
        decay: Callable[[], float] | None = None,
        horizon: int | None = None,
        ratio: Callable[[], Array] | None = None,
        form: Callable[[float], dict[str, Any]] | None = None,
    ) -> None:
        self._pieces = sorted(pieces, key=lambda piece: piece.start)
        self._starts = [piece.start for piece in self._pieces]
        self._top, self._horizon = top, horizon
        self._decay = None if decay is None else cache(decay)
        self._moments: dict[int, Array] = {}
        self.phases, self.ratio, self._form = phases, ratio, form

    @cached_property
    def _masses(self) -> Array:
        """Row n has the mass, by phase, of the pieces from n on."""
        masses = [self._by_phase(piece, piece.rows.sums(0)[0]) for piece in reversed(self._pieces)]
        return np.array([np.zeros(self.phases), *masses]).cumsum(axis=0)[::-1]

    @cached_property
    def _total(self) -> float:
        return float(self._masses[0].sum()) or math.nan

    def _by_phase(self, piece: Piece, row: Array) -> Array:
        return np.bincount(piece.phases, row, self.phases)

    def _locate(self, level: int) -> tuple[int, Piece, int, int]:
        """Return the position of the piece that holds a level, that piece, and the level's row and offset in it."""
        if self._horizon is not None and level > self._horizon:
            raise DeclinedError(f"level {level} lies beyond the truncation at level {self._horizon}")
        position = bisect_right(self._starts, level) - 1
        piece = self._pieces[position]
        return position, piece, *divmod(level - piece.start, piece.width)

    def level(self, level: int) -> Array:
        """P(level, phase) for each phase, with zeros for the phases that this level does not have."""
        if self._top is not None and level > self._top:
            return np.zeros(self.phases)
        _, piece, index, offset = self._locate(level)
        return self._by_phase(piece, piece.rows.row(index) * (piece.offsets == offset)) / self._total

    def above(self, level: int) -> Array:
        """P(level > the given one, phase) for each phase, as a sum and never as a difference."""
        if level < 0:
            return np.asarray(self._masses[0] / self._total)
        if self._top is not None and level >= self._top:
            return np.zeros(self.phases)
        position, piece, index, offset = self._locate(level)
        within = piece.rows.after(index)
        if offset + 1 < piece.width:
            within = within + piece.rows.row(index) * (piece.offsets > offset)
        return np.asarray((self._by_phase(piece, within) + self._masses[position + 1]) / self._total)

    def tail(self, level: int) -> float:
        """P(level > the given one)."""
        return float(self.above(level).sum())

    def joint(self, levels: Sequence[int]) -> Array:
        """P(level, phase), with a row for each of `levels`."""
        return np.array([self.level(j) for j in levels]).reshape(-1, self.phases)

    def moment(self, order: int) -> Array:
        """E(level**order; phase) for each phase."""
        if order not in self._moments:
            total = np.zeros(self.phases)
            for piece in self._pieces:
                sums, first = piece.rows.sums(order), piece.offsets + float(piece.start)
                if piece.width > 1:
                    sums = [np.float64(piece.width) ** k * vector for k, vector in enumerate(sums)]
                total += self._by_phase(piece, shifted(sums, first)[order])
            self._moments[order] = total / self._total
        return self._moments[order]

    def arrays(self) -> dict[str, Array]:
        """The form of the repeating levels, and the other levels written out; see `ChainSolution.arrays`."""
        if self._form is None and self._top is None:
            raise DeclinedError("this method keeps no G and R and no eigenvectors; `auto` or `spectral` may")
        form = self._form(self._total) if self._form else {}
        firsts = [level for name, level in form.items() if name.startswith("first_level")]
        starts = [0, *(level + 1 for name, level in form.items() if name.startswith("last_level"))]
        gaps = [range(*ends) for ends in zip(starts, [*firsts, (self._top or 0) + 1], strict=False)]
        if sum(map(len, gaps)) > _MOST_WRITTEN:
            raise DeclinedError(f"more than {_MOST_WRITTEN} levels would have to be written out; try `spectral`")
        levels = [level for gap in gaps for level in gap]
        found = form | {"boundary_levels": np.array(levels, dtype=int), "boundary": self.joint(levels)}
        return {name: np.array(value) for name, value in found.items()}

    def decay_exponent(self) -> float:
        """-log of the rate at which the law of the level decays."""
        if self._decay is None:
            raise DeclinedError("this law has no geometric tail, so it has no decay rate")
        return self._decay()

    def quantile(self, tail: float) -> int:
        """The least level that is exceeded with probability `tail` at most."""
        low, high = -1, 0
        while self.tail(high) > tail:
            low, high = high, 2 * high + 1
            if high > 2**62:
                raise DeclinedError("the quantile lies beyond level 2**62")
        return bisect_left(range(high), True, low + 1, key=lambda level: not self.tail(level) > tail)
