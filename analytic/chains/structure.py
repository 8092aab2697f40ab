"""What the pattern of a chain's transitions tells, before any equation is solved."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain, Segment
from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import InvalidModelError
from analytic.numerics.graphs import bottleneck, classes, closed_classes


def phase_rates(blocks: Mapping[int, Array], phases: int) -> Array:
    """The off-diagonal rates of the phase alone, whatever the level does."""
    return off_diagonal(sum(blocks.values(), start=np.zeros((phases, phases))))


def period(segment: Segment, states: Array) -> int:
    """The greatest common divisor of the level's net moves over the cycles within one class of phases.

    Above 1, phase and level are tied modulo that number. Zero means that no cycle moves the level.
    """
    edges = {jump: block[np.ix_(states, states)] > 0 for jump, block in segment.blocks.items()}
    height, seen = np.zeros(len(states), dtype=int), np.arange(len(states)) == 0
    stack = [0]
    while stack:
        phase = stack.pop()
        for jump, edge in edges.items():
            new = edge[phase] & ~seen
            height[new], seen[new] = height[phase] + jump, True
            stack.extend(np.flatnonzero(new))
    slips = ((height[:, None] + jump - height)[edge] for jump, edge in edges.items())
    return math.gcd(*(int(np.gcd.reduce(slip)) for slip in slips))


def longest_period(segment: Segment) -> int:
    """The least common multiple of the periods of all classes of phases that move the level."""
    found = (period(segment, states) for states, _ in classes(phase_rates(segment.blocks, segment.phases)))
    return math.lcm(*(value for value in found if value))


def _segment_graph(chain: Chain) -> tuple[Any, dict[int, int]]:
    """The rates between pairs (segment, phase), and the first node of each segment by its start."""
    first, size = {}, 0
    for segment in chain.segments:
        first[segment.start], size = size, size + segment.phases
    rows, columns, rates = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)], [np.empty(0)]
    for segment in chain.segments:
        for jump, block in segment.blocks.items():
            i, k = np.divmod(np.flatnonzero(block != 0), block.shape[1])
            for target in chain.landings(segment, jump):
                rows.append(first[segment.start] + i)
                columns.append(first[target.start] + k)
                rates.append(block[i, k])
    entries = np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))
    return scipy.sparse.csr_array(entries, shape=(size, size)), first


def _recurrent_nodes(graph: Any, first: dict[int, int]) -> Array:
    """The nodes of the one closed class of a `_segment_graph`. Raises InvalidModelError if there are several."""
    closed = closed_classes(graph)
    if len(closed) > 1:
        places = []
        for node in sorted(int(states[0]) for states in closed)[:2]:
            start = max(level for level, offset in first.items() if offset <= node)
            places.append(f"phase {node - first[start]} at level {start}")
        raise InvalidModelError(
            "levels", f"{places[0]} and {places[1]} never reach each other, so the stationary law is not unique"
        )
    return closed[0]


def slowest_rate(chain: Chain) -> float:
    """The greatest rate such that the recurrent pairs (segment, phase) stay connected without any slower transition.

    Its reciprocal is a lower bound on the time that the chain needs to forget its start.
    """
    return bottleneck(_segment_graph(chain)[0])


def live_phases(chain: Chain) -> Array:
    """Which phases of the last segment the chain enters again and again."""
    graph, first = _segment_graph(chain)
    last = chain.segments[-1]
    return np.isin(first[last.start] + np.arange(last.phases), _recurrent_nodes(graph, first))


def live_tail(chain: Chain) -> Segment:
    """Return the last segment, with the phases that the chain never re-enters made to leave at once.

    Such phases carry no probability, but would bring eigenvalues and drifts of their own.
    """
    last, live = chain.segments[-1], live_phases(chain)
    if last.stop is not None or live.all():
        return last
    if not live.any():
        raise InvalidModelError("top", f"no level from {last.start} on is ever revisited; end the chain below them")
    blocks = {jump: block * live[:, None] for jump, block in {0: last.block(0), **last.blocks}.items()}
    blocks[0][~live, live.argmax()] = last.outflow.max()
    return Segment(last.start, None, last.phases, {jump: block for jump, block in blocks.items() if block.any()})


def canonical(chain: Chain) -> Chain:
    """Return the form in which the methods take a chain. It has the same stationary law.

    Time is continuous, and the last segment is that of `live_tail`. If the greatest outflow is far from 1 (by 2**16, a
    round margin), all rates are scaled by a power of two, which rounds nothing.
    """
    exponent = math.frexp(max(float(segment.outflow.max()) for segment in chain.segments))[1]
    return Chain.of_segments((*chain.segments[:-1], live_tail(chain))).transformed(
        lambda _, block: block if abs(exponent) <= 16 else np.ldexp(block, -exponent)
    )
