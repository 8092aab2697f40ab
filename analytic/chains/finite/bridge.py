"""A long run of equal rows, censored out by doubling: logarithmic in cost, free of subtraction, for any drift."""

from dataclasses import dataclass, field

import numpy as np

from analytic.chains.law import Rows
from analytic.chains.qbd.blocks import Blocks
from analytic.core.arrays import Array, join_exponent, split_exponent
from analytic.numerics import mmatrix
from analytic.numerics.powers import shifted


@dataclass(frozen=True)
class Crossing:
    """The rates between two rows when those between them are not watched.

    Crossing against the drift soon becomes too rare for a double, so `up` and `down` are to be multiplied by
    2**up_exponent and 2**down_exponent.

    `lower_returns` and `upper_returns` are the rates of the excursions into the rows between that come back to the row
    from which they started.
    """

    up: Array
    down: Array
    lower_returns: Array | float = 0.0
    upper_returns: Array | float = 0.0
    up_exponent: int = 0
    down_exponent: int = 0


class Bridge:
    """The crossing between two rows `span` apart, and the law of the rows between as a function of theirs.

    It is built from two bridges of half the span, by censoring out the row where they meet. Only two different
    spans occur at each depth, so `built` stays logarithmic in size.

    Let N hold the mean times in the meeting row before either end is reached. Then up = (lower up) N (upper up), down =
    (upper down) N (lower down), and the returns of each end gain the paths that turn back at the meeting row. Each
    bridge costs one inversion and a few products.
    """

    def __init__(self, blocks: Blocks, span: int, built: dict[int, "Bridge"] | None = None) -> None:
        built = {} if built is None else built
        built[span] = self
        self.span, self._size = span, blocks.phases
        self._sums: list[Array] = []
        if span == 1:
            self.crossing = Crossing(blocks.up, blocks.down)
            return
        self.lower: Bridge = built.get(span // 2) or Bridge(blocks, span // 2, built)
        self.upper: Bridge = built.get(span - span // 2) or Bridge(blocks, span - span // 2, built)
        below, above = self.lower.crossing, self.upper.crossing
        fall, rise = join_exponent(below.down, below.down_exponent), join_exponent(above.up, above.up_exponent)
        stay = mmatrix.inverse(
            blocks.local + below.upper_returns + above.lower_returns, fall.sum(axis=1) + rise.sum(axis=1)
        )
        x, y = below.up @ stay, above.down @ stay
        (up, up_exponent), (down, down_exponent) = split_exponent(x @ above.up), split_exponent(y @ below.down)
        x, y = join_exponent(x, below.up_exponent), join_exponent(y, above.down_exponent)
        self.middle = np.vstack([x, y])  # [lower row, upper row] @ middle is the row where the halves meet
        up_exponent += below.up_exponent + above.up_exponent
        down_exponent += below.down_exponent + above.down_exponent
        lower_returns, upper_returns = below.lower_returns + x @ fall, above.upper_returns + y @ rise
        self.crossing = Crossing(up, down, lower_returns, upper_returns, up_exponent, down_exponent)

    def sums(self, order: int) -> list[Array]:
        """Matrices that take [lower row, upper row] to the sum of i**k x_i over the rows x_0, x_1, ... between."""
        size = self._size
        if self.span == 1:
            return [np.zeros((2 * size, size))] * (order + 1)
        if len(self._sums) <= order:
            half = self.lower.span
            self._sums = []
            lows, highs = self.lower.sums(order), shifted(self.upper.sums(order), half)
            for k, (low, high) in enumerate(zip(lows, highs, strict=True)):
                through_middle = low[size:] + high[:size] + np.float64(half - 1) ** k * np.eye(size)
                self._sums.append(np.vstack([low[:size], high[size:]]) + self.middle @ through_middle)
        return self._sums[: order + 1]


@dataclass(frozen=True)
class BridgeRows(Rows):
    """The rows strictly between the two ends of a bridge."""

    bridge: Bridge = field(repr=False)
    lower: Array
    upper: Array

    def _descend(self, index: int) -> tuple[Array, Array]:
        """Bisect towards a row. Return it, and the sum of the rows above it."""
        bridge, lower, upper, position = self.bridge, self.lower, self.upper, index + 1
        above = np.zeros_like(lower)
        while True:
            middle = np.concatenate([lower, upper]) @ bridge.middle
            if position > bridge.lower.span:
                bridge, lower, position = bridge.upper, middle, position - bridge.lower.span
                continue
            above = above + np.concatenate([middle, upper]) @ bridge.upper.sums(0)[0]
            if position == bridge.lower.span:
                return middle, above
            bridge, upper, above = bridge.lower, middle, above + middle

    def row(self, index: int) -> Array:
        return self._descend(index)[0]

    def after(self, index: int) -> Array:
        return self._descend(index)[1]

    def sums(self, order: int) -> list[Array]:
        ends = np.concatenate([self.lower, self.upper])
        return [ends @ matrix for matrix in self.bridge.sums(order)]
