"""The compiled engine for chains: one random number and one table look-up an event.

Each visit counts for its mean holding time instead of a sampled one. Long-run averages are the same, with less
variance, and the same loop serves continuous and discrete time.
"""

from collections.abc import Iterator

import numpy as np

from simulate.jit import jit
from simulate.jumps import JumpTable
from simulate.paths import Path
from simulate.stream import Array

_WINDOW_CELLS = 1 << 18
_NO_END = 1 << 62


class CompiledChain(Path):
    """The path of a chain, from the given state."""

    def __init__(self, table: JumpTable, rng: np.random.Generator, level: int = 0, phase: int = 0) -> None:
        self.level, self.phases, self._phase = level, table.phases, phase
        self._table, self._rng = table, rng
        self._borders = np.r_[table.starts, _NO_END]
        self._holding, self._keep, alias = _alias_tables(table.first_move, table.rates)
        self._moves = np.column_stack([table.jumps, table.targets, table.jumps[alias], table.targets[alias]]).ravel()
        self._window = np.zeros((max(64, _WINDOW_CELLS // self.phases), self.phases))

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        table = self._table
        while events:
            base = self.level - len(self._window) // 2
            self.level, self._phase, events, low, high = _walk(
                self._rng,
                (self._borders, table.first_node, table.first_move, self._moves),
                (self._holding, self._keep),
                self._window,
                base,
                self.level,
                self._phase,
                events,
            )
            visited = self._window[low - base : high - base + 1]
            yield np.arange(float(low), high + 1), visited
            visited[:] = 0


@jit
def _alias_tables(first_move: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Vose's alias method for each node: slot m gives move m with probability keep[m], and otherwise alias[m]."""
    holding = np.ones(len(first_move) - 1)
    keep, alias = np.ones(len(rates)), np.arange(len(rates))
    for node in range(len(holding)):
        first, end = first_move[node], first_move[node + 1]
        if first == end:
            continue
        holding[node] = 1 / rates[first:end].sum()
        keep[first:end] = rates[first:end] * holding[node] * (end - first)
        small = [m for m in range(first, end) if keep[m] < 1]
        large = [m for m in range(first, end) if keep[m] >= 1]
        while small and large:
            short, donor = small.pop(), large[-1]
            alias[short] = donor
            keep[donor] -= 1 - keep[short]
            if keep[donor] < 1:
                small.append(large.pop())
    return holding, keep, alias


@jit
def _walk(
    rng: np.random.Generator,
    indices: tuple[Array, Array, Array, Array],
    reals: tuple[Array, Array],
    window: Array,
    base: int,
    level: int,
    phase: int,
    events: int,
) -> tuple[int, int, int, int, int]:
    """Add holding times to window[level - base, phase] until the events are used up or the level leaves the window.

    Return the state, the events left, and the lowest and highest level counted.
    """
    borders, first_node, first_move, moves = indices
    holding, keep = reals
    run, low, high = 0, level, level
    while events and base <= level < base + len(window):
        while level >= borders[run + 1]:
            run += 1
        while level < borders[run]:
            run -= 1
        node = first_node[run] + phase
        window[level - base, phase] += holding[node]
        low, high, events = min(low, level), max(high, level), events - 1
        count = first_move[node + 1] - first_move[node]
        if count:
            draw = rng.random() * count
            slot = first_move[node] + int(draw)
            chosen = 4 * slot + 2 * (draw - int(draw) >= keep[slot])
            level, phase = level + moves[chosen], moves[chosen + 1]
    return level, phase, events, low, high
