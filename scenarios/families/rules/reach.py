"""Which states of a `rules` model can be reached, found by a search that leaves out the middle of long runs of levels.

Between two thresholds the events treat all levels alike. So a long run is shortened, by joining its first few levels
directly to its last few, and the shortened model is searched. If the phases that are found repeat from level to level
around the seam, they repeat through all the levels that were left out. If they do not, more levels are kept. The run
beyond the last threshold has no end, and is treated likewise.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import lcm

from analytic import InvalidModelError
from scenarios.families.rules.spans import END
from scenarios.families.rules.system import Move, Phase, System, is_falling
from scenarios.parameters.fields import MOST_PHASES

MOST_STATES, _MOST_LEVELS, _MOST_KINDS = 600_000, 50_000, 20_000  # round limits on work; kinds are different phases


@dataclass(frozen=True)
class Reach:
    """The levels that were kept, and for each of them the moves out of each phase that can be reached there.

    Attributes:
        seams: For each seam, the positions around it of levels that stand for all those left out.
        varying: If the rates keep changing over more levels than can be listed: the first such level, and its phases.
    """

    levels: list[int]
    rows: list[dict[Phase, list[Move]]]
    seams: list[range]
    varying: tuple[int, set[Phase]] | None = None


class TooLargeError(InvalidModelError):
    """The model has more states than can be listed."""


def reach(system: System, top: int | None = None) -> Reach:
    """Search the model, without the moves to levels above `top`.

    Raises InvalidModelError if a state that can be reached has an invalid move, or if there are too many states.
    """
    end, start = END if top is None else top + 1, system.start[0]
    thresholds, whole, margin, period = {0, start, start + 1}, set[int](), 4, 1
    while True:
        runs = list(pairwise(sorted({x for x in thresholds if x < end} | {end})))
        levels, seams = _shortened(runs, whole, margin, period)
        rows, faults = _search(system, levels)
        phases = {phase for row in rows for phase in row}
        longest = max((abs(jump) for row in rows for moves in row.values() for _, jump, _ in moves), default=1)
        before, cores, varying = (len(thresholds), len(whole), margin, period), [], None
        thresholds = thresholds.union(*map(system.thresholds, phases))
        if len(thresholds) > before[0]:
            continue
        for (first, stop), seam in seams.items():
            near = [set(row) for row in rows[seam - margin // 2 : seam + margin // 2]]
            own, present = next((p for p in range(1, margin // 2) if near[p:] == near[:-p]), margin), set().union(*near)
            varies = any(system.varying(first, phase) for phase in present)
            if 2 * (own + longest * (not varies)) > margin:
                margin = max(2 * margin, 2 * longest + 2)
                break
            if not varies:
                period = lcm(period, own)
                cores.append(range(seam - longest - own, seam + longest + own))
            elif top is None and (stop - first) * max(MOST_STATES / _MOST_LEVELS, len(present)) > MOST_STATES / 2:
                varying = varying or (first, present)
            else:
                whole.add(first)
        if varying or before[1:] == (len(whole), margin, period):
            if faults and not (varying and faults[0][0] > varying[0]):
                raise faults[0][1]
            return Reach(levels, rows, cores, varying)


def _shortened(
    runs: list[tuple[int, int]], whole: set[int], margin: int, period: int
) -> tuple[list[int], dict[tuple[int, int], int]]:
    """The levels that are kept, and for each shortened run the position of the first level after its seam."""
    parts, seams, count = list[range](), {}, 0
    for first, stop in runs:
        if first in whole or stop - first <= 3 * margin + period:
            parts.append(range(first, stop))
        else:
            kept = margin + (stop - first - 2 * margin) % period
            parts += [range(first, first + kept), range(stop - margin, stop)]
            seams[first, stop] = count + kept
            count += kept
        if (count := count + len(parts[-1])) > _MOST_LEVELS:
            raise TooLargeError("events", f"over {_MOST_LEVELS:,} levels differ, or a jump is too long")
    return [level for part in parts for level in part], seams


def _search(
    system: System, levels: list[int]
) -> tuple[list[dict[Phase, list[Move]]], list[tuple[int, InvalidModelError]]]:
    """A breadth-first search. Faults are only collected, since a state beyond a seam may turn out not to exist."""
    rows: list[dict[Phase, list[Move]]] = [{} for _ in levels]
    waiting, faults, kinds = [(levels.index(system.start[0]), system.start[1])], [], {system.start[1]}
    rows[waiting[0][0]][system.start[1]] = []
    for position, phase in waiting:
        try:
            moves = system.moves(levels[position], phase)
        except InvalidModelError as error:
            faults.append((levels[position], error))
            continue
        rows[position][phase] = moves
        for _, jump, new in moves:
            if 0 <= position + jump < len(rows) and new not in (row := rows[position + jump]):
                row[new] = []
                waiting.append((position + jump, new))
                kinds.add(new)
                if len(row) > MOST_PHASES or len(kinds) > _MOST_KINDS or len(waiting) > MOST_STATES:
                    raise faults[0][1] if faults and len(levels) < 20 else _too_large(system, kinds, len(row))
    return rows, faults


def _too_large(system: System, phases: set[Phase], widest: int) -> TooLargeError:
    values = defaultdict(set)
    for phase in phases:
        for name, value in zip(system.variables[1:], () if is_falling(phase) else phase, strict=False):
            values[name].add(value)
    sizes = ", ".join(f"{name} reaches {max(values[name])}" for name in sorted(values, key=lambda x: -len(values[x])))
    limit = f"{MOST_PHASES} phases at one level" if widest > MOST_PHASES else "the states that can be listed"
    advice = f"only the level, {system.variables[0]}, may be unbounded"
    return TooLargeError("events", f"the model has more than {limit}: {sizes}; {advice}")
