"""An M/G/1-type chain as a QBD: a jump of k levels becomes k steps through extra phases, later censored out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytic.chains.chain import Chain, PackedBlocks, Segment
from analytic.chains.law import Law, Piece, Rows
from analytic.chains.matrix_geometric import matrix_geometric
from analytic.core.arrays import Array, entries, thin
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError

_MOST_PHASES = 2500  # a round limit on work


@dataclass(frozen=True)
class _FirstPhases(Rows):
    """The levels of a law, in the first `size` of their phases."""

    law: Law
    size: int

    def row(self, index: int) -> Array:
        return self.law.level(index)[: self.size]

    def after(self, index: int) -> Array:
        return self.law.above(index)[: self.size]

    def sums(self, order: int) -> list[Array]:
        return [self.law.moment(k)[: self.size] for k in range(order + 1)]


def climbs_of(chain: Chain) -> Array | None:
    """For each phase, the most levels that a jump into it has left to climb after its first step.

    It is None if the chain cannot be embedded.
    """
    if any(segment.phases != chain.phases or segment.fall > 1 for segment in chain.segments):
        return None
    climbs = np.zeros(chain.phases, dtype=int)
    for jump, block in (item for segment in chain.segments for item in segment.stored.items()):
        np.maximum(climbs, (jump - 1) * (block.sum(axis=0) > 0), out=climbs)
    return climbs if chain.phases + climbs.sum() <= _MOST_PHASES else None


def embedded_qbd(chain: Chain) -> Outcome[Law]:
    """Solve an M/G/1-type chain as a QBD that climbs each long jump one level at a time.

    The QBD has the chain's m phases, and one more for each pair "k more levels to climb, and then phase i" that occurs.
    Watching it only in the first m gives the chain back, so the law is that of those phases, scaled to total 1. The
    speed of the climb therefore does not matter. Cyclic reduction solves the QBD. With jumps of up to r levels it has
    r m phases at most, but only about m + r if all long jumps end in one phase.

    Raises DeclinedError if levels differ in size, a step down is longer than one, or the QBD is too large.

    References: the slides, on M/G/1-type chains.
    """
    if (climbs := climbs_of(chain)) is None:
        needs = f"levels of one size, steps down of one, and {_MOST_PHASES} phases at most"
        raise DeclinedError(f"the embedding needs {needs}")
    size, total = chain.phases, chain.phases + int(climbs.sum())
    last_step = size + climbs.cumsum() - climbs  # for each phase, the number of the pair with one level left
    onwards = np.arange(size - 1, total - 1)
    onwards[last_step[climbs > 0] - size] = np.flatnonzero(climbs)
    speed, segments = max(segment.outflow.max() for segment in chain.segments), []
    for segment in chain.segments:
        blocks = {step: np.zeros((total, total)) for step in {min(jump, 1) for jump in segment.blocks} | {1}}
        blocks[1][np.arange(size, total), onwards] = speed
        for jump, block in segment.stored.items():
            rows, columns, rates = entries(block)
            np.add.at(blocks[min(jump, 1)], (rows, last_step[columns] + jump - 2 if jump > 1 else columns), rates)
        segments.append(
            Segment(segment.start, segment.stop, total, PackedBlocks({k: thin(x) for k, x in blocks.items()}))
        )
    found = matrix_geometric(Chain.of_segments(tuple(segments)), "cyclic_reduction")

    def form(_: float) -> dict[str, Any]:
        return {"G": found.law.arrays()["G"][:size, :size], "first_level": chain.segments[-1].start + 1}

    pieces = [Piece.of_levels(0, size, _FirstPhases(found.law, size))]
    return replace(found, law=Law(pieces, size, None, decay=found.law.decay_exponent, form=form))
