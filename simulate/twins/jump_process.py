"""A chain that has no story but its rates: wait, pick a transition, repeat."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import accumulate

import numpy as np

from simulate.story import Story, drawn
from simulate.twins.explorer import Row
from simulate.twins.twin import Twin

Blocks = Mapping[int, Sequence[Sequence[float]]]  # lists of rows, by the jump of the level


def phases_of(blocks: Blocks) -> int:
    """The number of phases of the levels that have these blocks."""
    return len(next(iter(blocks.values())))


def row_of(blocks: Blocks, phase: int) -> Row:
    """The transitions out of a phase. Staying in the same state is none."""
    entries = (((jump, new), rate) for jump, rows in blocks.items() for new, rate in enumerate(rows[phase]) if rate)
    return {end: rate for end, rate in entries if end != (0, phase)}


class JumpProcess(Twin):
    """`levels` maps a first level to its blocks. In discrete time they are chances, and a stay lasts whole steps.

    `to_zero` maps some of those levels to the rates of a fall straight to level 0.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        levels: Mapping[int, Blocks],
        *,
        discrete: bool = False,
        to_zero: Blocks | None = None,
    ) -> None:
        super().__init__(rng, phases=max(map(phases_of, levels.values())))
        self.uniform = drawn(rng.random)
        self.env.process(self.jump(levels, to_zero or {}, discrete))

    def begin(self, level: int, phase: int) -> None:
        self.move(level, phase)

    def jump(self, levels: Mapping[int, Blocks], to_zero: Blocks, discrete: bool) -> Story:
        starts = sorted(levels)

        @cache
        def choices(start: int, phase: int) -> tuple[list[float], list[tuple[int | None, int]]]:
            row, falls = row_of(levels[start], phase), to_zero[start][phase] if start in to_zero else ()
            moves = [*row.items(), *(((None, new), rate) for new, rate in enumerate(falls) if rate)]
            return list(accumulate(rate for _, rate in moves)), [end for end, _ in moves]

        while True:
            cumulative, ends = choices(starts[bisect_right(starts, self.level) - 1], self.phase)
            if not ends:  # absorbed, but the clock runs on
                yield self.env.timeout(self.exponential(1))
                continue
            total = cumulative[-1]
            if discrete:
                yield self.env.timeout(1 + int(self.exponential(-math.log1p(-total) if total < 1 else math.inf)))
            else:
                yield self.env.timeout(self.exponential(total))
            jump, phase = ends[bisect_right(cumulative, self.uniform() * total, hi=len(ends) - 1)]
            self.move(-self.level if jump is None else jump, phase)
