"""The compiled engine for chains: one random number and one table look-up an event.

It walks the jump chain. In a state whose moves have the rates q_1, ..., q_k, with the sum q, it adds 1 / q to the time
of that state and makes move m with the chance q_m / q. To count the mean holding time instead of a sampled one leaves
the long-run averages the same, with less variance, and lets one loop serve continuous and discrete time.

The move is drawn by the alias method, so an event costs O(1) however many moves there are. The tables take memory in
proportion to the number of nodes times the most moves of any node. Since the engine reads the chain's matrices, it
tests their solution, and cannot show that they describe the wrong system.
"""

from collections.abc import Iterator

import numpy as np

from simulate.inputs.jumps import JumpTable
from simulate.jit import jit
from simulate.observers.chain import Path
from simulate.stream import Array

_WINDOW_CELLS = 1 << 17  # a limit on memory: one megabyte of times
_ONE = 1 << 52  # probability 1, as a threshold


class CompiledChain(Path):
    """The path of a chain, from the given state. It works within a window of levels, which follows it about."""

    def __init__(self, table: JumpTable, rng: np.random.Generator, level: int = 0, phase: int = 0) -> None:
        self.level, self.phases, self._phase = level, table.phases, phase
        self._table, self._rng = table, rng
        self._bits = int(max(1, np.diff(table.first_move).max()) - 1).bit_length()
        self._holding, self._slots = _alias_tables(
            table.first_move, table.rates, table.jumps, table.targets, table.first_node, 1 << self._bits
        )
        self._window = np.zeros((max(64, _WINDOW_CELLS // self.phases), self.phases))
        self._centre()

    def _centre(self) -> None:
        """Move the window so that the present level is in its middle, or as near to that as level 0 allows."""
        self._base = max(0, self.level - len(self._window) // 2)
        levels = self._base + np.arange(len(self._window))
        self._nodes = self._table.first_node[np.searchsorted(self._table.starts, levels, side="right") - 1]

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        while events:
            if not 0 <= self.level - self._base < len(self._window):
                self._centre()
            row, self._phase, events, low, high = _walk(
                self._rng,
                (self._nodes, self._slots, self._holding, self._window),
                self._bits,
                self.level - self._base,
                self._phase,
                events,
            )
            self.level = self._base + row
            visited = self._window[low : high + 1]
            yield np.arange(float(low), high + 1) + self._base, visited
            visited[:] = 0


@jit
def _alias_tables(
    first_move: Array, rates: Array, jumps: Array, targets: Array, first_node: Array, width: int
) -> tuple[Array, Array]:
    """Return each node's mean holding time, and its slots for Vose's alias method.

    The method cuts a node's probabilities into `width` equally likely slots, with at most two moves in each. A move
    with less than a slot's worth is topped up from one with more, its alias. A slot's row holds a threshold, the move
    (jump, phase) to make below it, and the move to make otherwise. Every node has the same number of slots, a power of
    two, so the leading bits of a random number choose the slot and the other bits choose within it.
    """
    holding = np.ones(len(first_move) - 1)
    slots = np.zeros((len(holding) * width, 5), dtype=np.int64)
    for node in range(len(holding)):
        first, count = first_move[node], first_move[node + 1] - first_move[node]
        own = slots[node * width : (node + 1) * width]
        if count == 0:  # absorbing: stay put
            own[:, 4] = node - first_node[np.searchsorted(first_node, node, side="right") - 1]
            continue
        holding[node] = 1 / rates[first : first + count].sum()
        keep, alias = np.zeros(width), np.minimum(np.arange(width), count - 1)
        keep[:count] = rates[first : first + count] * holding[node] * width
        small = [m for m in range(width) if keep[m] < 1]
        large = [m for m in range(width) if keep[m] >= 1]
        while small and large:
            short, donor = small.pop(), large[-1]
            alias[short] = donor
            keep[donor] -= 1 - keep[short]
            if keep[donor] < 1:
                small.append(large.pop())
        for m in range(width):
            move, other = first + min(m, count - 1), first + alias[m]
            own[m, 0] = int(min(keep[m], 1.0) * _ONE)
            own[m, 1], own[m, 2], own[m, 3], own[m, 4] = jumps[move], targets[move], jumps[other], targets[other]
    return holding, slots


@jit
def _walk(
    rng: np.random.Generator, tables: tuple[Array, Array, Array, Array], bits: int, row: int, phase: int, events: int
) -> tuple[int, int, int, int, int]:
    """Add holding times to window[row, phase] until the events are used up or the level leaves the window.

    Return the state, the events left, and the lowest and highest row counted. The choice of move is arithmetic,
    not a branch, since no processor can predict it; and unsigned indices spare the test for a negative one.
    """
    nodes, slots, holding, window = tables
    index = np.uint64
    low = high = row
    while events and 0 <= row < len(window):
        draw = int(rng.random() * _ONE)
        node = nodes[index(row)] + phase
        window[index(row), index(phase)] += holding[index(node)]
        low, high, events = min(low, row), max(high, row), events - 1
        slot = index((node << bits) + (draw >> (52 - bits)))
        below = (((draw & ((_ONE >> bits) - 1)) << bits) - slots[slot, 0]) >> 63  # all ones or all zeros
        row += (slots[slot, 1] & below) | (slots[slot, 3] & ~below)
        phase = (slots[slot, 2] & below) | (slots[slot, 4] & ~below)
    return row, phase, events, low, high
