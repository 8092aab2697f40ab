"""The blocks of a `rules` model, from the states that it can reach."""

from bisect import bisect_right
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import scipy

from analytic import Chain, DeclinedError
from analytic.chains.chain import CROWDED, Levels, PackedBlocks, Segment
from scenarios.families.rules.reach import Reach
from scenarios.families.rules.spans import END
from scenarios.families.rules.system import Move, Phase, System, is_falling

NOWHERE: Phase = (-2,)  # the one phase of a level that is never reached
_FALL_FACTOR = 2**70  # of the fastest rate; the time that a fall takes is then far below rounding

Block = tuple[int, tuple[tuple[int, int, Any], ...]]  # the number of columns, and the entries (row, column, rate)


@dataclass
class Structure:
    """Run s of equal levels begins at starts[s]. It has the phases phases[s], in order, and the blocks blocks[s].

    Equal blocks need equal phases, so a run may have states that are never reached. Each of those leads to one that
    is, and has the probability 0. `real` has the others at the ends of the runs.
    """

    top: int | None
    starts: list[int] = field(default_factory=list)
    phases: list[list[Phase]] = field(default_factory=list)
    blocks: list[dict[int, Block]] = field(default_factory=list)
    real: dict[int, list[Phase]] = field(default_factory=dict)

    def phases_at(self, level: int) -> list[Phase]:
        return self.phases[bisect_right(self.starts, level) - 1]

    @property
    def falls(self) -> bool:
        """Whether an event takes the level to a low value from a long range of levels."""
        return any(is_falling(phase) for phases in self.phases for phase in phases)

    def exact_levels(self) -> Levels:
        levels: dict[int, dict[int, Any]] = {}
        for start, phases, blocks in zip(self.starts, self.phases, self.blocks, strict=True):
            levels[start] = {0: np.zeros((len(phases),) * 2, dtype=object)}
            for jump, (columns, entries) in blocks.items():
                levels[start][jump] = np.zeros((len(phases), columns), dtype=object)
                for row, column, rate in entries:
                    if isinstance(rate, float):
                        raise DeclinedError(
                            "a rate with a fractional or very high power is not exact, and has no proof"
                        )
                    levels[start][jump][row, column] += Fraction(1 if rate is System.FALL else rate)
        return levels

    def chain(self) -> Chain:
        entries = (entry for blocks in self.blocks for _, own in blocks.values() for entry in own)
        floats = {key: float(rate) for key, rate in {id(x): x for _, _, x in entries if x is not System.FALL}.items()}
        floats[id(System.FALL)] = _FALL_FACTOR * max(floats.values(), default=1.0)
        crowded = sum(len(phases) ** 2 for phases in self.phases) > CROWDED

        @cache
        def matrix(shape: tuple[int, int], rows: Any, columns: Any, values: Any) -> Any:
            """Equal blocks are one object. A crowded chain keeps them in sparse form."""
            if crowded:
                return scipy.sparse.csr_array((values, (rows, columns)), shape)
            np.add.at(dense := np.zeros(shape), (rows, columns), values)
            return dense

        def written_out(size: int, block: Block) -> Any:
            rows, columns, rates = zip(*block[1], strict=True)
            return matrix((size, block[0]), rows, columns, tuple(floats[id(rate)] for rate in rates))

        stops, segments = [*self.starts[1:], None if self.top is None else self.top + 1], []
        for start, stop, phases, blocks in zip(self.starts, stops, self.phases, self.blocks, strict=True):
            own = {jump: written_out(len(phases), blocks[jump]) for jump in sorted(blocks)}
            segments.append(Segment(start, stop, len(phases), PackedBlocks(own) if crowded else own))
        return Chain.of_segments(tuple(segments))


def structure_of(found: Reach, start: int) -> Structure:
    """Number the phases of each level, and join neighbouring levels whose blocks are equal."""
    rows = [dict(row) for row in found.rows]
    count = 1 + max(position for position, row in enumerate(rows) if row)
    endless = found.levels[count - 1] > END // 2
    for seam in found.seams:
        together = {phase: moves for position in seam for phase, moves in rows[position].items()}
        rows[seam.start : seam.stop] = [dict(together) for _ in seam]
    for position in (position for seam in found.seams for position in seam):
        for _, jump, new in [move for moves in rows[position].values() for move in moves]:
            rows[position + jump].setdefault(new, _way_out(found, position + jump, start))
    for position in range(count):
        rows[position] = rows[position] or {NOWHERE: _way_out(found, position, start)}
    numbers = [{phase: n for n, phase in enumerate(sorted(row, key=lambda x: (x[:1] < (0,), x)))} for row in rows]
    result = Structure(None if endless else found.levels[count - 1])
    for position in range(count if not endless else found.seams[-1].start + len(found.seams[-1]) // 2):
        entries: dict[int, list[tuple[int, int, Any]]] = {}
        for phase, number in numbers[position].items():
            for rate, jump, new in rows[position][phase]:
                if position + jump < count:
                    entries.setdefault(jump, []).append((number, numbers[position + jump].get(new, 0), rate))
        blocks = {jump: (len(numbers[position + jump]), tuple(own)) for jump, own in entries.items()}
        if not result.starts or (result.phases[-1], result.blocks[-1]) != ([*numbers[position]], blocks):
            result.starts.append(found.levels[position])
            result.phases.append([*numbers[position]])
            result.blocks.append(blocks)
        result.real[found.levels[position]] = [*found.rows[position]]
    return result


def _way_out(found: Reach, position: int, start: int) -> list[Move]:
    """For a state that is never reached: a move to one that is, or else a step towards the start."""
    if found.rows[position]:
        return [(1, 0, next(iter(found.rows[position])))]
    jump = 1 if found.levels[position] < start else -1
    return [(1, jump, next(iter(found.rows[position + jump]), NOWHERE))]
