"""Block GTH on a strip: censor out the rows from the top down, solve the lowest, and climb back.

With U_n = L_n + F_n G_(n+1), G_n = (-U_n)^-1 B_n and R_(n-1) = F_(n-1) (-U_n)^-1, the law is x_n = x_(n-1) R_(n-1).
Rows may differ in size and in their rates. Nothing is subtracted, so small probabilities keep their digits.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.finite.bridge import Bridge, BridgeRows, Crossing
from analytic.chains.finite.strip import Stretch, as_strip, sensitivity
from analytic.chains.law import Law, Piece, Table
from analytic.core.arrays import Array, add_to, dense, join_exponent, product, require_room, split_exponent, thin
from analytic.core.ensemble import Outcome
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix
from analytic.numerics.graphs import among, closed_classes

_SHORT_STRETCH = 8  # stretches of up to this many rows are eliminated one row at a time; a round number
# A way down that is rarer than 2**_RAREST is negligible within its row, and only scales the mass above it. It is
# raised to that size for the elimination, and the factor is put back in the exponent of the result.
# The number is a round margin above the least exponent of a double, -1022.
_RAREST = -800
_LARGE = 200  # states, from which on it pays to look for rows of zeros; it affects speed only
_MOST_KEPT = 15_000_000  # entries of the matrices R that are kept at once; a round limit on memory


@dataclass(frozen=True)
class _Node:
    """A row that takes part in the elimination, with the bridge from the node below, if they are not neighbours."""

    stretch: Stretch
    row: int
    bridge: Bridge | None = None


class _Climb(NamedTuple):
    """R, which takes the law of a node to that of the next. It is `matrix` times 2**exponent in `rows`, and else 0."""

    rows: Array | slice
    matrix: Array
    exponent: int


def level_reduction(chain: Chain) -> Outcome[Law]:
    """Solve a chain with a top by censoring out its rows one after another, as the module describes.

    A row of m states costs O(m^3). A run of n equal rows is replaced by a `Bridge`, at O(m^3 log n). Each row carries
    its own power of two, so probabilities may span more than the range of a double.

    Raises InvalidModelError if the chain has several closed classes, and DeclinedError if its rows are too large.

    References: the slides, on finite and level-dependent QBDs.
    """
    stretches = as_strip(chain)[0]
    return Outcome(Law(reduce_strip(stretches, 0.0)[0], chain.phases, chain.top), sensitivity=sensitivity(stretches))


def reduce_strip(stretches: list[Stretch], returns: Array | float) -> tuple[list[Piece], Array]:
    """Return the pieces of the law, not yet scaled, and its top row. `returns` is F G for the top row."""
    require_room(*[max(len(stretch.phases) for stretch in stretches)] * 2)
    if len(stretches) == 1 == stretches[0].count:
        law = mmatrix.stationary(dense(stretches[0].block(0)) + returns, "levels")
        return [stretches[0].piece(0, Table(law[None]))], law
    nodes = _nodes(stretches)
    lowest, first, climbs = _descend(nodes, returns)
    scaled = [(first, 0)]
    for climb in climbs:
        vector, shift = split_exponent(scaled[-1][0][climb.rows] @ climb.matrix)
        scaled.append((vector, scaled[-1][1] + climb.exponent + shift))
    largest = max(exponent for vector, exponent in scaled if vector.any())
    vectors = [np.zeros(len(node.stretch.phases)) for node in nodes[:lowest]]
    vectors += [join_exponent(vector, exponent - largest) for vector, exponent in scaled]
    pieces = []
    for index, node in enumerate(nodes):
        if node.bridge is not None:
            pieces.append(node.stretch.piece(1, BridgeRows(node.bridge, vectors[index - 1], vectors[index])))
        pieces.append(node.stretch.piece(node.row, Table(vectors[index][None])))
    return pieces, vectors[-1]


def _nodes(stretches: list[Stretch]) -> list[_Node]:
    """List the rows to eliminate: every row of a short stretch, and the two ends of a long one."""
    nodes: list[_Node] = []
    for stretch in stretches:
        nodes += [_Node(stretch, row) for row in range(stretch.count if stretch.count <= _SHORT_STRETCH else 1)]
        if stretch.count > _SHORT_STRETCH:
            nodes.append(_Node(stretch, stretch.count - 1, Bridge(stretch.blocks, stretch.count - 1)))
    return nodes


def _descend(nodes: list[_Node], returns: Array | float) -> tuple[int, Array, Iterator[_Climb]]:
    """Return the lowest recurrent node, its law, and the matrices R from there upwards.

    That node is the first with states from which there is no way down. The descent goes on below it, with those
    states as a sink, only to make sure that no second closed class exists.

    If the matrices R would take too much memory, the descent keeps only where it stood at every `stride`-th node. The
    climb then repeats it from those places, one run of nodes at a time.
    """
    stride = _stride([len(node.stretch.phases) ** 2 for node in nodes])

    def way_down(index: int, returns: Array | float) -> tuple[Array, Crossing]:
        """The rates within a node when all above it is censored out, and those between it and the node below."""
        block, bridge = nodes[index].stretch.block, nodes[index].bridge
        local = block(0)
        crossing = bridge.crossing if bridge else Crossing(nodes[max(index - 1, 0)].stretch.block(+1), block(-1))
        return add_to(np.add(returns, crossing.upper_returns, out=np.empty(local.shape)), local), crossing

    def again(top: int, returns: Array | float) -> list[_Climb]:
        run = []
        for index in range(top, (top - 1) // stride * stride, -1):
            climb, returns = _censor(*way_down(index, returns), 0.0)
            run.append(climb)
        return run

    found: tuple[int, Array] | None = None
    climbs, places, sinking = list[_Climb](), [(len(nodes) - 1, returns)], np.zeros(1)
    for index in reversed(range(len(nodes))):
        rates, crossing = way_down(index, returns)
        sink = np.zeros(len(rates)) + sinking
        slack = _rarest_down(crossing).sum(axis=1) + sink
        for states in [] if slack.all() else closed_classes(rates):
            if slack[states].any():
                continue
            if found is not None:
                raise InvalidModelError("levels", "the chain has several closed classes, so its law is not unique")
            found = index, np.zeros(len(rates))
            found[1][states] = mmatrix.stationary(rates if len(states) == len(rates) else among(rates, states))
            sink[states] = 1.0
        if not index:
            break
        if found is None and climbs and index % stride == 0:
            climbs, places = [], [*places, (index, returns)]
        climb, returns = _censor(rates, crossing, sink)
        if found is None:
            climbs.append(climb)
        else:
            sinking = np.zeros(crossing.up.shape[0])
            sinking[climb.rows] = join_exponent(climb.matrix @ sink, max(crossing.up_exponent, _RAREST))
    assert found is not None
    return *found, _upwards(climbs, places[:-1], again)


def _stride(entries: list[int]) -> int:
    """The longest run of nodes that fits in memory beside the places at which runs start; at least the square root."""
    if sum(entries) <= _MOST_KEPT or len(entries) <= _SHORT_STRETCH:
        return len(entries)
    room = _MOST_KEPT / max(entries)  # for stride + len(entries) / stride matrices
    return max(math.isqrt(len(entries)), int((room + math.sqrt(max(0, room**2 - 4 * len(entries)))) / 2))


def _upwards(climbs: list[_Climb], places: list[Any], again: Callable[..., list[_Climb]]) -> Iterator[_Climb]:
    """Yield the matrices from the lowest on, and let go of each. Where they run out, descend `again` from a place."""
    while climbs or places:
        climbs = climbs or again(*places.pop())
        yield climbs.pop()


def _rarest_down(crossing: Crossing) -> Any:
    return join_exponent(crossing.down, max(crossing.down_exponent, _RAREST))


def _censor(rates: Array, crossing: Crossing, sink: Array | float) -> tuple[_Climb, Array]:
    """Censor out a node, and overwrite its `rates`. Return its R, and the rates of the excursions from the node below.

    If only a few of that node's many states lead up, only their rows are solved for.
    """
    up, down = thin(crossing.up), _rarest_down(crossing)
    slack, rows = down.sum(axis=1) + sink, np.flatnonzero(up.sum(axis=1)) if len(rates) > _LARGE else ()
    exponent = crossing.up_exponent + max(0, _RAREST - crossing.down_exponent)
    if 0 < len(rows) <= len(rates) // 8:
        climb = _Climb(np.array(rows), mmatrix.visits(dense(up[rows]), rates, slack), exponent)
    else:
        climb = _Climb(slice(None), product(up, mmatrix.invert(rates, slack)), exponent)
    returns = join_exponent(product(climb.matrix, thin(down)), crossing.up_exponent)
    if len(returns) < up.shape[0]:
        returns, some = np.zeros((up.shape[0],) * 2), returns
        returns[climb.rows] = some
    return climb, returns + crossing.lower_returns if np.ndim(crossing.lower_returns) else returns
