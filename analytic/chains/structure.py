"""What the pattern of a chain's transitions tells, before any equation is solved."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain, Segment
from analytic.core.arrays import Array, add_to, entries, require_room
from analytic.core.errors import InvalidModelError
from analytic.numerics.graphs import bottleneck, classes, closed_classes


def phase_rates(blocks: Mapping[int, Any], phases: int) -> Array:
    """The off-diagonal rates of the phase alone, whatever the level does. The blocks may be dense or sparse."""
    require_room(phases, phases)
    rates = reduce(add_to, blocks.values(), np.zeros((phases, phases)))
    np.fill_diagonal(rates, 0)
    return rates


def phase_graph(blocks: Mapping[int, Any], phases: int) -> Any:
    """The same, but sparse and with any diagonal if all the blocks are sparse."""
    packed = blocks and not any(isinstance(block, np.ndarray) for block in blocks.values())
    return sum(blocks.values()) if packed else phase_rates(blocks, phases)


def period(segment: Segment, states: Array) -> int:
    """The greatest common divisor of the level's net moves over the cycles within one class of phases.

    Above 1, phase and level are tied modulo that number. Zero means that no cycle moves the level. A spanning tree
    gives each phase a height, and each transition then closes one cycle.
    """
    whole = len(states) == segment.phases
    found = {jump: entries(x if whole else x[np.ix_(states, states)])[:2] for jump, x in segment.stored.items()}
    jumps = np.repeat(list(found), [len(rows) for rows, _ in found.values()])
    if not len(jumps):
        return 0
    sources, targets = np.hstack(list(found.values()))
    graph = scipy.sparse.csr_array((np.ones(len(jumps)), (sources, targets)), shape=(len(states),) * 2)
    order, parents = scipy.sparse.csgraph.breadth_first_order(graph, 0)
    height, in_tree = np.zeros(len(states), dtype=int), parents[targets] == sources
    height[targets[in_tree]] = jumps[in_tree]
    for phase in order[1:]:
        height[phase] += height[parents[phase]]
    return int(np.gcd.reduce(height[sources] + jumps - height[targets]))


def longest_period(segment: Segment) -> int:
    """The least common multiple of the periods of all classes of phases that move the level."""
    found = (period(segment, states) for states, _ in classes(phase_graph(segment.stored, segment.phases)))
    return math.lcm(*(value for value in found if value))


def _segment_graph(chain: Chain) -> tuple[Any, dict[int, int]]:
    """The rates between pairs (segment, phase), and the first node of each segment by its start.

    The matrix is dense if there are few segments and their blocks are dense, since that is quicker.
    """
    first, size = {}, 0
    for segment in chain.segments:
        first[segment.start], size = size, size + segment.phases
    placed = [
        (first[segment.start], first[target.start], block)
        for segment in chain.segments
        for jump, block in segment.stored.items()
        for target in chain.landings(segment, jump)
    ]
    if len(first) <= 3 and size <= 2000 and all(isinstance(block, np.ndarray) for *_, block in placed):
        graph = np.zeros((size, size))
        for row, column, block in placed:
            graph[row : row + len(block), column : column + block.shape[1]] += block
        return graph, first
    parts = [(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))]
    parts += [(row + i, column + k, rates) for row, column, block in placed for i, k, rates in [entries(block)]]
    rows, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    return scipy.sparse.csr_array((rates, (rows, columns)), shape=(size, size)), first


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


def _plainly_linked(segment: Segment, chain: Chain) -> bool:
    """A cheap sufficient test: each phase leads to its neighbours, and the segment to its own."""
    blocks = segment.stored
    if not (0 in blocks and (-1 in blocks or not segment.start) and (1 in blocks or segment is chain.segments[-1])):
        return False
    return all(np.count_nonzero(blocks[0].diagonal(side)) == segment.phases - 1 for side in (-1, 1))


def live_phases(chain: Chain) -> Array:
    """Which phases of the last segment the chain enters again and again."""
    if all(_plainly_linked(segment, chain) for segment in chain.segments):
        return np.ones(chain.segments[-1].phases, dtype=bool)
    graph, first = _segment_graph(chain)
    live = np.zeros(graph.shape[0], dtype=bool)
    live[_recurrent_nodes(graph, first)] = True
    return live[first[chain.segments[-1].start] :]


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
    standard = Chain.of_segments((*chain.segments[:-1], live_tail(chain)))
    return standard if abs(exponent) <= 16 else standard.transformed(lambda _, block: np.ldexp(block, -exponent))
