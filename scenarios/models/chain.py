"""Any structured chain, stated block by block."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from analytic import Chain, InvalidModelError
from analytic.chains.chain import Levels
from scenarios.core.audit import Comparison
from scenarios.core.engine import Simulator
from scenarios.families.chain.audit import audit_file
from scenarios.families.chain.model import ChainModel
from scenarios.parameters.fields import Level, Matrix, Table
from scenarios.parameters.rounding import Sums
from simulate.stream import Array
from simulate.twins.jump_process import Blocks, JumpProcess
from simulate.twins.twin import Twin

_JUMP = re.compile(r"\s*[+-]?[0-9]{1,4}\s*")


class Entry(Table):
    """The blocks that hold from one level up to the next entry's."""

    start: Level = Field(alias="from")
    blocks: dict[str, Matrix]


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
            if local or self.time == "discrete":
                yield Sums(f"levels[{index}].blocks.0", local + others, int(self.time == "discrete"))

    def blocks(self) -> Levels:
        for index, (lower, upper) in enumerate(pairwise(self.levels), 1):
            if upper.start <= lower.start:
                raise InvalidModelError(f"levels[{index}].from", f"must be above the entry before it, {lower.start}")
        return {entry.start: _by_jump(entry, f"levels[{index}].blocks") for index, entry in enumerate(self.levels)}

    def build(self) -> Chain:
        return Chain(self.blocks(), top=self.top, time=self.time)

    def exact_levels(self) -> Levels:
        from analytic.precise.arithmetic import written

        return {start: {k: written(block) for k, block in blocks.items()} for start, blocks in self.blocks().items()}

    def twin(self, rng: np.random.Generator) -> Twin:
        return JumpProcess(rng, self._as_written(), discrete=self.time == "discrete")

    def audit(self, rng: np.random.Generator) -> list[Comparison]:
        file = self.seen_by("story")
        return audit_file(self.chain, file._as_written(), file.top, file.time)

    def _as_written(self) -> dict[int, Blocks]:
        """The file's own numbers, which have been through nothing that the solvers use."""
        return {entry.start: {int(jump): rows for jump, rows in entry.blocks.items()} for entry in self.levels}

    def with_traffic(self, factor: float) -> Self:
        """Scale the jumps up. A discrete-time chain P becomes the generator P - I, which has the same law."""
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
