"""Any chain with bounded jumps as a QBD, by taking as many levels to a row as the longest jump spans."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.generator import generator_window
from analytic.chains.law import Piece, Rows
from analytic.chains.qbd.blocks import Blocks
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError

_LARGEST_ROW = 4000  # states; a round limit on work


@dataclass(frozen=True)
class Stretch:
    """`count` rows with the same blocks, from level `start` on, each `width` levels wide.

    State k of a row is phase phases[k] of the level offsets[k] above the row's first.
    """

    start: int
    width: int
    count: int
    make_blocks: Callable[[], Blocks]
    offsets: Array
    phases: Array

    @property
    def blocks(self) -> Blocks:
        """Made anew each time, so that a long strip is never in memory all at once."""
        return self.make_blocks()

    def piece(self, row: int, rows: Rows) -> Piece:
        """The part of a law that starts at one of this stretch's rows."""
        return Piece(self.start + row * self.width, self.width, self.offsets, self.phases, rows)


def as_strip(chain: Chain) -> tuple[list[Stretch], Blocks | None]:
    """Return the stretches of rows, from the bottom. With no top, also the blocks of all the rows above them.

    The last stretch is then a single row, with the same local and up blocks as those above it.
    """
    width, last = chain.longest_jump, chain.segments[-1]
    if width * chain.phases > _LARGEST_ROW and width > 1:
        jumps = f"jumps of {width} levels among {chain.phases} phases"
        raise DeclinedError(f"{jumps} need blocks of more than {_LARGEST_ROW} states")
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
    return stretches, _stretch(chain, rows, 1).blocks if last.stop is None else None


def _stretch(chain: Chain, row: int, count: int) -> Stretch:
    width, stop = chain.longest_jump, chain.segments[-1].stop

    def levels(index: int) -> range:
        ends = (max(0, index * width), max(0, (index + 1) * width))
        return range(*(end if stop is None else min(end, stop) for end in ends))

    def block(step: int) -> Array:
        if width == 1 and step in chain.segment_at(row).blocks:
            return chain.segment_at(row).blocks[step]
        rates = generator_window(chain, levels(row), levels(row + step)).toarray()
        return np.asarray(rates if step else off_diagonal(rates))

    sizes = [chain.segment_at(level).phases for level in levels(row)]
    offsets = np.repeat(np.arange(len(sizes)), sizes)
    phases = np.concatenate([np.arange(size) for size in sizes])
    return Stretch(row * width, width, count, lambda: Blocks(block(-1), block(0), block(+1)), offsets, phases)
