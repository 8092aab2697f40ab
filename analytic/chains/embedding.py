"""An M/G/1-type chain as a QBD: a jump of k levels becomes k steps through extra phases, later censored out."""

from dataclasses import dataclass

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.law import Law, Piece, Rows
from analytic.chains.matrix_geometric import matrix_geometric
from analytic.core.arrays import Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError

_MOST_PHASES = 1500  # a round limit on work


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


def embedded_qbd(chain: Chain) -> Outcome[Law]:
    """Solve an M/G/1-type chain as a QBD that climbs each long jump one level at a time.

    With m phases and jumps of up to r levels, phase k m + i of the QBD means "k more levels to climb, and then phase
    i". Watching the QBD only while k = 0 gives the chain back, so the law is that of the first m phases, scaled to
    total 1. The speed of the climb therefore does not matter. Logarithmic reduction solves the QBD at O((r m)^3) a
    step.

    Raises DeclinedError if levels differ in size, a step down is longer than one, or r m exceeds _MOST_PHASES.

    References: the slides, on M/G/1-type chains.
    """
    size, rise = chain.phases, max(segment.rise for segment in chain.segments)
    if size * rise > _MOST_PHASES or any(s.phases != size or s.fall > 1 for s in chain.segments):
        needs = f"levels of one size, steps down of one, and {_MOST_PHASES} phases at most"
        raise DeclinedError(f"the embedding needs {needs}")
    climbing = np.eye(size * rise, k=-size) * max(segment.outflow.max() for segment in chain.segments)
    segments = []
    for segment in chain.segments:
        blocks = {jump: np.pad(block, (0, size * (rise - 1))) for jump, block in segment.blocks.items() if jump < 1}
        blocks[1] = climbing.copy()
        blocks[1][:size] = np.hstack([segment.block(k + 1) for k in range(rise)])
        segments.append(Segment(segment.start, segment.stop, size * rise, blocks))
    found = matrix_geometric(Chain.of_segments(tuple(segments)), "logarithmic_reduction")
    law = Law([Piece.of_levels(0, size, _FirstPhases(found.law, size))], size, None, decay=found.law.decay_exponent)
    return Outcome(law, found.history)
