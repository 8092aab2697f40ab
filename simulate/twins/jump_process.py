"""A chain that has no story but its rates: wait, pick a transition, repeat."""

import math
from bisect import bisect_right
from itertools import accumulate, pairwise

import numpy as np

from simulate.inputs.jumps import JumpTable
from simulate.story import Story
from simulate.twins.twin import Twin


class JumpProcess(Twin):
    """The chain of a jump table. In discrete time the table holds probabilities, and a stay lasts whole steps."""

    def __init__(self, rng: np.random.Generator, table: JumpTable, *, discrete: bool = False) -> None:
        super().__init__(rng, phases=table.phases)
        self.env.process(self.jump(table, discrete))

    def jump(self, table: JumpTable, discrete: bool) -> Story:
        starts, first_node = table.starts.tolist(), table.first_node.tolist()
        moves = list(zip(table.jumps.tolist(), table.targets.tolist(), strict=True))
        rates = table.rates.tolist()
        nodes = [(list(accumulate(rates[a:b])), moves[a:b]) for a, b in pairwise(table.first_move.tolist())]
        while True:
            cumulative, choices = nodes[first_node[bisect_right(starts, self.level) - 1] + self.phase]
            if not choices:  # absorbed, but the clock runs on
                yield self.env.timeout(1)
                continue
            total = cumulative[-1]
            if discrete:
                yield self.env.timeout(1 + (int(self.exponential(-math.log1p(-total))) if total < 1 else 0))
            else:
                yield self.env.timeout(self.exponential(total))
            self.move(*choices[bisect_right(cumulative, self.uniform() * total, hi=len(choices) - 1)])
