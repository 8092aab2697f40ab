"""Block GTH on a strip: censor out the rows from the top down, solve the lowest, and climb back.

With U_n = L_n + F_n G_(n+1), G_n = (-U_n)^-1 B_n and R_(n-1) = F_(n-1) (-U_n)^-1, the law is x_n = x_(n-1) R_(n-1).
Rows may differ in size and in their rates. Nothing is subtracted, so small probabilities keep their digits.
"""

from dataclasses import dataclass

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.finite.bridge import Bridge, BridgeRows, Crossing
from analytic.chains.finite.strip import Stretch, as_strip
from analytic.chains.law import Law, Piece, Table
from analytic.core.arrays import Array, join_exponent, split_exponent, thin
from analytic.core.ensemble import Outcome
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix
from analytic.numerics.graphs import closed_classes

_SHORT_STRETCH = 8  # stretches of up to this many rows are eliminated one row at a time; a round number
# A way down that is rarer than 2**_RAREST is negligible within its row, and only scales the mass above it. It is
# raised to that size for the elimination, and the factor is put back in the exponent of the result.
# The number is a round margin above the least exponent of a double, -1022.
_RAREST = -800


@dataclass(frozen=True)
class _Node:
    """A row that takes part in the elimination, with the bridge from the node below, if they are not neighbours."""

    stretch: Stretch
    row: int
    bridge: Bridge | None = None


def level_reduction(chain: Chain) -> Outcome[Law]:
    """Solve a chain with a top by censoring out its rows one after another, as the module describes.

    A row of m states costs O(m^3). A run of n equal rows is replaced by a `Bridge`, at O(m^3 log n). Each row carries
    its own power of two, so probabilities may span more than the range of a double.

    Raises InvalidModelError if the chain has several closed classes, and DeclinedError if its rows are too large.

    References: the slides, on finite and level-dependent QBDs.
    """
    pieces, _ = reduce_strip(as_strip(chain)[0], 0.0)
    return Outcome(Law(pieces, chain.phases, chain.top))


def reduce_strip(stretches: list[Stretch], returns: Array | float) -> tuple[list[Piece], Array]:
    """Return the pieces of the law, not yet scaled, and its top row. `returns` is F G for the top row."""
    nodes = _nodes(stretches)
    lowest, first, climbs = _descend(nodes, returns)
    scaled = [(first, 0)]
    for matrix, exponent in climbs:
        vector, shift = split_exponent(scaled[-1][0] @ matrix)
        scaled.append((vector, scaled[-1][1] + exponent + shift))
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


def _descend(nodes: list[_Node], returns: Array | float) -> tuple[int, Array, list[tuple[Array, int]]]:
    """Return the lowest recurrent node, its law, and the matrices R with their exponents from there upwards.

    That node is the first with states from which there is no way down. The descent goes on below it, with those
    states as a sink, only to make sure that no second closed class exists.
    """
    found: tuple[int, Array] | None = None
    climbs: list[tuple[Array, int]] = []
    sinking: Array | float = 0.0
    below = nodes[-1].stretch.blocks
    for index in reversed(range(len(nodes))):
        blocks, bridge, crossing = below, nodes[index].bridge, None
        if index:
            below = nodes[index - 1].stretch.blocks
            crossing = Crossing(below.up, blocks.down) if bridge is None else bridge.crossing
        if crossing is None:
            rates, down = blocks.local + returns, np.zeros((blocks.phases, 1))
        else:
            rates = blocks.local + returns + crossing.upper_returns
            down = join_exponent(crossing.down, max(crossing.down_exponent, _RAREST))
        sink = np.zeros(blocks.phases) + sinking
        slack = down.sum(axis=1) + sink
        for states in [] if slack.all() else closed_classes(rates):
            if slack[states].any():
                continue
            if found is not None:
                raise InvalidModelError("levels", "the chain has several closed classes, so its law is not unique")
            found = index, np.zeros(blocks.phases)
            found[1][states] = mmatrix.stationary(rates[np.ix_(states, states)])
            slack[states] = sink[states] = 1.0
        if crossing is None:
            break
        stay = mmatrix.inverse(rates, slack)
        if found is None:
            climbs.append((thin(crossing.up) @ stay, crossing.up_exponent + max(0, _RAREST - crossing.down_exponent)))
        up = join_exponent(crossing.up, crossing.up_exponent)
        returns = crossing.lower_returns + thin(up) @ (stay @ thin(down))
        if found is not None:
            sinking = join_exponent(crossing.up, max(crossing.up_exponent, _RAREST)) @ (stay @ sink)
    assert found is not None
    return *found, climbs[::-1]
