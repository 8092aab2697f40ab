"""The rows of the twin of a `rules` model, in the numbering of its chain."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

from scenarios.families.rules.structure import Structure
from scenarios.families.rules.system import FALLING, is_falling
from simulate.twins.explorer import Row
from simulate.twins.rules import RulesTwin


def twin_rows(twin: RulesTwin, structure: Structure, cut: bool) -> Iterator[tuple[int, int, Row]]:
    """Set the twin down in each state that the search visited, and far beyond. Yield level, phase and row."""
    states = [(level, phase) for level, phases in structure.real.items() for phase in phases if not is_falling(phase)]
    if structure.top is None:
        last = [(level, phase) for level, phase in states if level >= structure.starts[-1]]
        states += [(level + 720_720 * 10**k, phase) for k in (0, 9) for level, phase in last]  # keeps small periods
    numbers = [{phase: n for n, phase in enumerate(phases)} for phases in structure.phases]

    def run(level: int) -> int:
        return bisect_right(structure.starts, level) - 1

    for level, phase in states:
        row: Row = defaultdict(float)
        for rate, state in filter(None, twin.outcomes((level, *phase))):
            end, new = state[0], state[1:]
            if end < level - 1 and (fall := (FALLING, end, *new)) in numbers[run(level - 1)]:
                end, new = (end, new) if end - level in structure.blocks[run(level)] else (level - 1, fall)
            if (end, new) != (level, phase) and not (cut and end > (structure.top or end)):
                row[end - level, numbers[run(end)].get(new, -1)] += rate
        yield level, numbers[run(level)][phase], row
