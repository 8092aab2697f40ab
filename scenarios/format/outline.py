"""What was derived from a model that is a chain: its phases by name, its blocks, and a part of its state diagram."""

from functools import cache
from typing import Any

import numpy as np

from analytic import Chain, DeclinedError
from analytic.chains.chain import Segment
from analytic.chains.methods import METHODS
from analytic.core.arrays import Array, entries
from analytic.queues import Queue
from analytic.queues.markovian.qbd import QueueChain
from scenarios.core.model import Model
from scenarios.families.rules.structure import NOWHERE
from scenarios.families.rules.system import is_falling

_MOST_LEVELS, _MOST_PHASES, _MOST_MARKS = 10, 16, 500  # that fit in a diagram


def chain_of(model: Model) -> Chain:
    """Raises DeclinedError unless the model is a chain, or a Markovian queue whose jobs come one at a time."""
    if isinstance(subject := model.subject, Chain):
        return subject
    solved_as_chain = isinstance(subject, Queue) and set(METHODS) & set(model.methods()) and not model.stand_in()
    if solved_as_chain and not subject.markov_arrivals.batches:
        return QueueChain(subject).chain()
    raise DeclinedError("only a chain, or a Markovian queue without batches, has blocks and a state diagram")


def full_blocks(segment: Segment, time: str) -> dict[int, Array]:
    """The blocks by jump, with the diagonal that brings each row to 0, or to 1 in discrete time."""
    diagonal = (1 - segment.outflow).clip(min=0) if time == "discrete" else 0 - segment.outflow
    return dict(sorted({**segment.blocks, 0: segment.block(0) + np.diag(diagonal)}.items()))


def phase_names(model: Any, chain: Chain, level: int) -> list[str]:
    """The phases of a level: their numbers, or in a model given by rules the values of the variables."""
    if model.name != "rules":
        return list(map(str, range(chain.segment_at(level).phases)))
    names = model.system.variables[1:]
    return [
        "(artificial)" if is_falling(phase) or phase == NOWHERE else ", ".join(map("{}={}".format, names, phase)) or "0"
        for phase in model.structure.phases_at(level)
    ]


def diagram(model: Any) -> list[dict[str, Any]]:
    """A record for each state near the chain's thresholds, and one for each transition between two such states."""
    chain, rules = chain_of(model), model.structure if model.name == "rules" else None
    near = {s.start + step for s in chain.segments for step in (-1, 0, 1)} | {2, 3, chain.top or 0}
    levels = sorted(x for x in near if x >= 0 and (chain.top is None or x <= chain.top))
    levels = levels if len(levels) <= _MOST_LEVELS else levels[: _MOST_LEVELS - 3] + levels[-3:]

    @cache
    def keys(level: int) -> list[Any]:
        """What identifies a phase from one level to the next."""
        return rules.phases_at(level) if rules else [(n,) for n in range(chain.segment_at(level).phases)]

    states = {
        (level, key): (number, name)
        for level in levels
        for number, (key, name) in enumerate(zip(keys(level), phase_names(model, chain, level), strict=True))
        if name != "(artificial)" and (not rules or key in rules.real.get(level, [key]))
    }
    phases = sorted({key for _, key in states})
    rows = {key: row for row, key in enumerate(phases[:_MOST_PHASES])}
    facts = {"phases": len(phases), "endless": chain.top is None, "level_name": getattr(model, "level", "level")}
    records = []
    for level in levels:
        for key in (key for key in rows if (level, key) in states):
            number, name = states[level, key]
            records.append(state := {"level": level, "row": rows[key], "phase": name, **facts, "rate": 0.0})
            for jump, block in chain.segment_at(level).stored.items():
                for _, new, rate in zip(*entries(block[number : number + 1]), strict=True):
                    end = level + jump, keys(level + jump)[new]
                    end = (end[1][1], end[1][2:]) if is_falling(end[1]) else end  # a fall is drawn to where it ends
                    if end in states and end[1] in rows:
                        arrow = {"to_level": end[0], "to_row": rows[end[1]], "rate": float(rate)}
                        records.append(state | arrow)
    while len(records) > _MOST_MARKS and rows.popitem() and rows:
        records = [x for x in records if max(int(x["row"]), int(x.get("to_row", 0))) < len(rows)]
    return records
