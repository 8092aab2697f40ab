"""A level-and-phase chain as plain lists of transitions, for the engines that need no story."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simulate.stream import Array


@dataclass(frozen=True)
class JumpTable:
    """The transitions out of each node, a node being a phase of one run of levels that share their rates.

    Run s starts at level starts[s], and its phase i is node first_node[s] + i. The transitions of node n are those
    from first_move[n] up to first_move[n + 1], each with a rate, a jump of the level and a new phase.
    """

    starts: Array
    first_node: Array
    first_move: Array
    rates: Array
    jumps: Array
    targets: Array
    phases: int

    @property
    def nodes(self) -> Array:
        """The node from which each transition is made."""
        return np.repeat(np.arange(self.first_node[-1]), np.diff(self.first_move))

    @classmethod
    def of_blocks(cls, runs: Sequence[tuple[int, int, Mapping[int, Array]]]) -> "JumpTable":
        """From (first level, number of phases, blocks by jump) for each run. The diagonal of jump 0 is ignored."""
        first_node = np.cumsum([0, *(phases for _, phases, _ in runs)])
        moves = [np.empty((0, 4))]
        for first, (_, _, blocks) in zip(first_node, runs, strict=False):
            for jump, block in blocks.items():
                i, k = block.nonzero()
                moves.append(
                    np.column_stack([first + i, block[i, k], np.full(len(i), jump), k])[(i != k) | (jump != 0)]
                )
        table = np.vstack(moves)
        nodes, rates, jumps, targets = table[np.argsort(table[:, 0], kind="stable")].T.copy()
        return cls(
            np.array([start for start, _, _ in runs], dtype=np.int64),
            first_node,
            np.searchsorted(nodes, np.arange(first_node[-1] + 1)),
            rates,
            jumps.astype(np.int64),
            targets.astype(np.int64),
            max(phases for _, phases, _ in runs),
        )
