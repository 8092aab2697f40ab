"""Any structured chain, stated block by block."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from analytic import Chain, DeclinedError, InvalidModelError
from analytic.chains.chain import Levels
from analytic.chains.falls import with_falls
from analytic.core.arrays import as_matrix, off_diagonal, require_diagonal, require_nonnegative
from analytic.core.solution import read_off
from scenarios.core.audit import Comparison
from scenarios.core.engine import Simulator
from scenarios.core.measure import Measure
from scenarios.families.chain.audit import audit_file, audit_rows
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Level, Matrix, Table
from scenarios.parameters.rounding import Sums
from simulate.stream import Array
from simulate.twins.explorer import Row
from simulate.twins.jump_process import Blocks, JumpProcess, phases_of, row_of
from simulate.twins.twin import Twin

_JUMP = re.compile(r"\s*[+-]?[0-9]{1,4}\s*")


class Entry(Table):
    """The blocks that hold from one level up to the next entry's. `to_zero` is that of a fall to level 0."""

    start: Level = Field(alias="from")
    blocks: dict[str, Matrix]
    to_zero: Matrix | None = None


class GeneralChain(ChainModel):
    """Level and phase are as given."""

    name = "chain"
    summary = "Any chain on levels and phases: QBD, batches, finite, piecewise or level-dependent"
    simulators: ClassVar[Mapping[str, Simulator]] = {
        **ChainModel.simulators,
        "simpy": replace(ChainModel.simulators["simpy"], reads="file"),
    }
    untested = (
        "This model is given as matrices, and has no story. The checks test that the file was read rightly, that the "
        "chain was solved rightly, and that each measure was read rightly from the solution. "
        "Nothing tests that these matrices describe your system."
    )

    levels: Annotated[list[Entry], Field(min_length=1, max_length=100_000)]
    top: Level | None = None
    time: Literal["continuous", "discrete"] = "continuous"

    def sums(self) -> Iterator[Sums]:
        for index, entry in enumerate(self.levels):
            local = [rows for jump, rows in entry.blocks.items() if _JUMP.fullmatch(jump) and int(jump) == 0]
            others = [rows for jump, rows in entry.blocks.items() if _JUMP.fullmatch(jump) and int(jump) != 0]
            others += [entry.to_zero] if entry.to_zero else []
            if local or self.time == "discrete":
                yield Sums(f"levels[{index}].blocks.0", local + others, int(self.time == "discrete"))

    def blocks(self) -> Levels:
        for index, (lower, upper) in enumerate(pairwise(self.levels), 1):
            if upper.start <= lower.start:
                raise InvalidModelError(f"levels[{index}].from", f"must be above the entry before it, {lower.start}")
        return {entry.start: _by_jump(entry, f"levels[{index}].blocks") for index, entry in enumerate(self.levels)}

    @property
    def falls(self) -> dict[int, list[list[float]]]:
        """The blocks `to_zero`, by first level."""
        return {entry.start: entry.to_zero for entry in self.levels if entry.to_zero is not None}

    @property
    def remark(self) -> str:
        return "a fall to level 0 is a walk down through a phase of its own, 2**70 times as fast" * bool(self.falls)

    def build(self) -> Chain:
        if not self.falls:
            return Chain(self.blocks(), top=self.top, time=self.time)
        return with_falls(self._without_falls, {start: np.array(rows) for start, rows in self.falls.items()})

    @cached_property
    def _without_falls(self) -> Chain:
        """The other moves. The diagonals are checked here, since they count the falls too."""
        given = self.blocks()
        moves = {j: {k: off_diagonal(x) if k == 0 else x for k, x in blocks.items()} for j, blocks in given.items()}
        chain = Chain(moves, top=self.top)
        for index, segment in enumerate(chain.segments):
            key, blocks = f"levels[{index}]", given[segment.start]
            shape = segment.phases, chain.segments[0].phases
            fall = as_matrix(self.falls.get(segment.start, np.zeros(shape)), f"{key}.to_zero")
            if fall.shape != shape:
                raise InvalidModelError(f"{key}.to_zero", f"must be {shape[0]} by {shape[1]}, to lead to level 0")
            require_nonnegative(fall, f"{key}.to_zero")
            diagonal = blocks[0].diagonal() if 0 in blocks else np.zeros(segment.phases)
            outflow = segment.outflow + fall.sum(axis=1)
            require_diagonal(diagonal, outflow, self.time, f"{key}.blocks.0", [*segment.blocks.values(), fall])
        return chain

    def measure(self, text: str) -> Measure:
        measure = super().measure(text)
        declared = self.declared.of(measure)
        if self.falls and declared.letters[:1] == ["i"] and measure.arguments[0] >= self._without_falls.phases:
            raise ValueError(f"in {text}, the phase must be from 0 to {self._without_falls.phases - 1}")
        if self.falls and declared.at_time:
            raise ValueError(f"in {text}, a chain with `to_zero` has no measures at a time")
        return measure

    def read(self, solution: Any, measure: Measure) -> Any:
        if self.falls and measure.name == "p_level":  # a level that is only fallen through has the probability 0
            level, phases = int(measure.arguments[0]), self._without_falls.phases
            return read_off(solution, lambda law: law.level(level)[:phases].sum(), level=level)
        return super().read(solution, measure)

    def instant_phases(self, level: int) -> range:
        return range(self._without_falls.phases, self.chain.phases) if self.falls else range(0)

    def exact_levels(self) -> Levels:
        from analytic.precise.arithmetic import written

        # The chain's rates are the file's own numbers, with no arithmetic done on them.
        return {
            s.start: {k: written(x) for k, x in ({0: s.block(0)} | dict(s.blocks)).items()} for s in self.chain.segments
        }

    def twin(self, rng: np.random.Generator) -> Twin:
        return JumpProcess(rng, self._as_written(), discrete=self.time == "discrete", to_zero=self.falls)

    def audit(self, rng: np.random.Generator) -> list[Comparison]:
        file = self.seen_by("story")
        if self.falls:
            found = audit_file(self._without_falls, file._as_written(), file.top, "continuous")
            walks = audit_rows(self.chain, file._rows_with_falls(self.chain))
            return found + [comparison for comparison in walks if not comparison.proves]
        return audit_file(self.chain, file._as_written(), file.top, file.time)

    def _rows_with_falls(self, chain: Chain) -> Iterator[tuple[int, int, Row]]:
        """The rows that the file's numbers call for, where a fall is a walk so fast that rounding hides its time."""
        levels, falls, start = self._as_written(), self.falls, 0
        own = max(map(phases_of, levels.values()))
        ends = sorted({new for rows in falls.values() for row in rows for new, rate in enumerate(row) if rate})
        fast = 1e20 * max(segment.outflow[:own].max() for segment in chain.segments)
        for level in sorted({*levels, int(self.top != 0)}):
            start, step = level if level in levels else start, -min(level, 1)
            for phase in range(phases_of(levels[start])):
                rates = falls[start][phase] if start in falls else ()
                fall = {(step, own + ends.index(new)): rate for new, rate in enumerate(rates) if rate}
                yield level, phase, row_of(levels[start], phase) | fall
            for phase, end in enumerate(ends, own):
                yield level, phase, {(step, phase if level else end): max(fast, chain.segment_at(level).outflow[phase])}

    def _as_written(self) -> dict[int, Blocks]:
        """The file's own numbers, which have been through nothing that the solvers use."""
        return {entry.start: {int(jump): rows for jump, rows in entry.blocks.items()} for entry in self.levels}

    def with_traffic(self, factor: float) -> Self:
        """Scale the jumps up. A discrete-time chain P becomes the generator P - I, which has the same law."""
        if self.falls:
            raise DeclinedError("a chain that falls to level 0 has no heavy-traffic limit of this kind")
        entries = []
        for segment in self.chain.segments:
            blocks = {0: np.zeros((segment.phases, segment.phases)), **segment.blocks}
            scaled = {str(jump): (block * (factor if jump > 0 else 1)).tolist() for jump, block in blocks.items()}
            entries.append({"from": segment.start, "blocks": scaled})
        return self.model_validate({"levels": entries, "top": self.top})


def _by_jump(entry: Entry, key: str) -> dict[int, Array]:
    blocks: dict[int, Array] = {}
    for text, rows in entry.blocks.items():
        if not _JUMP.fullmatch(text):
            raise InvalidModelError(
                f"{key}.{text}", 'must be a jump of the level, such as "-1", "0" or "+2", below 10000'
            )
        if int(text) in blocks:
            raise InvalidModelError(f"{key}.{text}", "gives the same jump a second time")
        blocks[int(text)] = np.array(rows)
    return blocks
