"""A fall to level 0 from every level, as in a G/M/1-type chain, turned into steps of one level."""

from collections.abc import Mapping

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.core.arrays import Array

FAST = 2**70  # times the fastest rate; the time that a fall takes is then far below rounding


def with_falls(chain: Chain, to_zero: Mapping[int, Array]) -> Chain:
    """Add falls to a chain: to_zero[start][i, k] is the rate to (0, k) from phase i of the segment with that start.

    Each phase k in which a fall can end gets a further phase, after the chain's own, that means "on the way to (0, k)".
    In it the level steps down at a rate FAST times any other. Watched outside those phases, the new chain is exactly
    the one with falls, and a fall from level j adds only j / FAST of a shortest mean stay to the time. All levels are
    filled up to one size, with phases that are never entered. The result is in continuous time.

    References: the slides, on G/M/1-type processes.
    """
    ends = np.flatnonzero(sum(rates.sum(axis=0) for rates in to_zero.values()))
    own, size = chain.phases, chain.phases + len(ends)
    fastest = max(*(s.outflow.max() for s in chain.segments), *(rates.sum(axis=1).max() for rates in to_zero.values()))
    falling, segments = np.arange(own, size), []
    for segment, start, stop in (*chain.pieces(0, 1), *chain.pieces(1, chain.segments[-1].stop)):
        step = -1 if start else 0
        blocks = {jump: np.zeros((size, size)) for jump in sorted({0, step, *segment.blocks})}
        for jump, block in segment.blocks.items():
            blocks[jump][: len(block), : block.shape[1]] = block
        if segment.start in to_zero:
            blocks[step][: segment.phases, own:] = to_zero[segment.start][:, ends]
        blocks[step][falling, falling if start else ends] = FAST * fastest
        blocks[0][segment.phases : own, 0] = fastest
        segments.append(Segment(start, stop, size, {jump: block for jump, block in blocks.items() if block.any()}))
    return Chain.of_segments(tuple(segments))
