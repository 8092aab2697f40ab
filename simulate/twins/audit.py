"""How far a twin's level moved, over how far given rates say that it should have, in the states that it visited.

The difference is a martingale, so it has no memory. Unlike a mean level, it shows a rate that is 1% off at any load.
"""

from collections.abc import Mapping

import numpy as np

from simulate.inputs.jumps import JumpTable
from simulate.stream import NON_NEGATIVE, Array, Stream
from simulate.twins.twin import Twin


class RateAudit(Stream):
    statistics: Mapping[str, tuple[float, float]] = dict.fromkeys(("rate of rises", "rate of falls"), NON_NEGATIVE)

    def __init__(self, twin: Twin, table: JumpTable) -> None:
        self._twin, self._table = twin, table
        nodes = table.first_node[-1] + twin.phases  # a level with fewer phases reads on, where its times are zero
        owners = np.repeat(np.arange(table.first_node[-1]), np.diff(table.first_move))
        self._speeds = [np.bincount(owners, table.rates * (sign * table.jumps).clip(min=0), nodes) for sign in (1, -1)]

    def advance(self, events: int) -> Array:
        totals, table, moves = np.zeros((3, 2)), self._table, self._twin.moves
        moves.clear()
        for levels, times in self._twin.occupancy(events):
            first = table.first_node[np.searchsorted(table.starts, levels, side="right") - 1]
            nodes = first[:, None] + np.arange(times.shape[1])
            totals[0] += times.sum()
            totals[1:, 1] += [(speeds[nodes] * times).sum() for speeds in self._speeds]
        totals[1:, 0] = [sum(max(sign * jump, 0) * count for jump, count in moves.items()) for sign in (1, -1)]
        return totals
