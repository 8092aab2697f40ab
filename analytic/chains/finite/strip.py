"""Any chain with bounded jumps as a QBD, by taking as many levels to a row as the longest jump spans."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.generator import generator_window
from analytic.chains.law import Piece, Rows
from analytic.chains.qbd.blocks import Blocks
from analytic.core.arrays import EPS, Array, off_diagonal
from analytic.core.errors import DeclinedError

_LARGEST_ROW = 4000  # states; a round limit on work
_SPARE_STATES = 32  # a round margin, with which the error of a small chain is about that which reruns give
_MOST_ROWS = 32  # a round number


@dataclass(frozen=True)
class Stretch:
    """`count` rows with the same blocks, from level `start` on, each `width` levels wide.

    State k of a row is phase phases[k] of the level offsets[k] above the row's first. `block` takes a step of -1, 0
    or +1 rows. It makes that block anew, dense or sparse, so that a long strip is never in memory all at once.
    """

    start: int
    width: int
    count: int
    block: Callable[[int], Any]
    offsets: Array
    phases: Array

    @property
    def blocks(self) -> Blocks:
        """The three blocks, in dense form."""
        return Blocks(*map(self.block, (-1, 0, +1))).dense()

    def piece(self, row: int, rows: Rows) -> Piece:
        """The part of a law that starts at one of this stretch's rows."""
        return Piece(self.start + row * self.width, self.width, self.offsets, self.phases, rows)


def as_strip(chain: Chain) -> tuple[list[Stretch], Blocks | None]:
    """Return the stretches of rows, from the bottom. With no top, also the blocks of all the rows above them.

    The last stretch is then a single row, with the same local and up blocks as those above it.
    """
    width, last = chain.longest_jump, chain.segments[-1]
    rows = -(-last.start // width) + 1 if last.stop is None else -(-last.stop // width)
    stretches, row = [], 0
    while row < rows:
        segment = chain.segment_at(row * width)
        # A row's blocks depend on the sizes of its neighbours too, unless they are the chain's own blocks.
        margin = int(width > 1 or not {-1, +1} <= segment.blocks.keys())
        inside = segment.stop is not None and (row - margin) * width >= segment.start
        count = max(1, (segment.stop or 0) // width - margin - row) if inside else 1
        stretches.append(_stretch(chain, row, count))
        row += count
    return stretches, tail_blocks(chain) if last.stop is None else None


def tail_blocks(chain: Chain) -> Blocks:
    """The blocks of the repeating rows of a chain with no top. They may be sparse."""
    row = -(-chain.segments[-1].start // chain.longest_jump) + 1
    return Blocks(_block(chain, row, -1), _block(chain, row, 0), _block(chain, row, +1))


def sensitivity(stretches: list[Stretch], rows_above: float = 0.0) -> float:
    """How far rounding can move a law that is found without subtraction, as `Outcome.sensitivity` asks.

    By the tree theorem, a probability of a chain of n states is a ratio of sums of products of n - 1 rates. If each
    rate is rounded, it therefore moves by a relative n EPS at most. Here n counts the rows of the stretches, and the
    `rows_above` them over which a tail falls by a factor e. Each row is given _SPARE_STATES more than it has, for the
    method's own roundings. The floor of the error estimate multiplies the result by 3 + |log p|, so it is divided by 3,
    and a probability far out in the tail gets the rows that lead there.

    Over many rows this overstates the error of most measures by far, so it is then not given.
    """
    rows = sum(stretch.count for stretch in stretches)
    states = _SPARE_STATES + max(len(stretch.phases) for stretch in stretches)
    return EPS * states * (rows + rows_above) / 3 if rows <= _MOST_ROWS else math.inf


def _levels(chain: Chain, row: int) -> range:
    width, stop = chain.longest_jump, chain.segments[-1].stop
    if width * chain.phases > _LARGEST_ROW and width > 1:
        jumps = f"jumps of {width} levels among {chain.phases} phases"
        raise DeclinedError(f"{jumps} need blocks of more than {_LARGEST_ROW} states")
    start, end = max(0, row * width), (row + 1) * width
    return range(start, end) if stop is None else range(min(start, stop), min(end, stop))


def _block(chain: Chain, row: int, step: int) -> Any:
    if chain.longest_jump > 1:
        rates = generator_window(chain, _levels(chain, row), _levels(chain, row + step)).toarray()
        return rates if step else off_diagonal(rates)
    if step in (segment := chain.segment_at(row)).blocks:
        return segment.stored[step]
    return np.zeros((segment.phases, sum(chain.segment_at(level).phases for level in _levels(chain, row + step))))


def _stretch(chain: Chain, row: int, count: int) -> Stretch:
    sizes = [chain.segment_at(level).phases for level in _levels(chain, row)]
    if len(sizes) == 1:
        offsets, phases = np.zeros(sizes[0], dtype=int), np.arange(sizes[0])
    else:
        offsets, phases = np.arange(len(sizes)).repeat(sizes), np.concatenate([np.arange(size) for size in sizes])
    width = chain.longest_jump
    return Stretch(row * width, width, count, partial(_block, chain, row), offsets, phases)
