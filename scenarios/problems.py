"""Hard problems for a solver, by tag.

Each is a `chain` or a `fluid`, so that one general solver can take them all. Their rates are short binary fractions,
so that every reader of them gets the same model, and its rows sum to exactly zero.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from analytic.core.arrays import Array
from scenarios.files.spelling import suggestion

_MEASURES = ["mean_level", "level_moment(2)", "p_level(0)", "level_tail(10)"]


@dataclass(frozen=True)
class Problem:
    """A hard problem. `tags` name its difficulties, and `document` has the keys of a scenario file."""

    tags: tuple[str, ...]
    document: Mapping[str, Any]


def _level_table(start: int, blocks: Mapping[int, Any]) -> dict[str, Any]:
    """One entry of a chain's `levels`, from its blocks by jump. The diagonal is set so that rows sum to zero."""
    arrays = {jump: np.array(block, dtype=float) for jump, block in blocks.items()}
    local = arrays.setdefault(0, 0 * next(iter(arrays.values())))
    np.fill_diagonal(local, 0)
    np.fill_diagonal(local, -sum(block.sum(axis=1) for block in arrays.values()))
    return {"from": start, "blocks": {f"{jump:+d}" if jump else "0": x.tolist() for jump, x in sorted(arrays.items())}}


def _chain(blocks: Mapping[int, Any], *further: str, unit: float = 1.0, top: int | None = None) -> dict[str, Any]:
    """The same blocks at every level. A jump that would leave the levels does not happen."""
    fall, rise = -min(blocks), max(blocks)
    starts = [*range(fall + 1), *(range(top - rise + 1, top + 1) if top else ())]
    levels = [
        _level_table(j, {k: unit * np.array(x) for k, x in blocks.items() if 0 <= j + k <= (top or j + k)})
        for j in starts
    ]
    parameters = {"levels": levels, **({"top": top} if top else {})}
    return {"model": "chain", "measures": [*_MEASURES, *further], "parameters": parameters}


def _qbd(down: Any, local: Any, up: Any, *further: str, **options: Any) -> dict[str, Any]:
    return _chain({-1: down, 0: local, +1: up}, *further, **options)


def _dense(size: int, step: int) -> Array:
    """A full matrix with entries from 1/16 to 1 in no evident order. Each `step` gives another one."""
    i, j = np.indices((size, size))
    return np.asarray((1 + (step * i * i + 7 * j + 3 * i * j + step * j * j) % 17 % 16) / 16)


def _balanced(gap: float, **options: Any) -> dict[str, Any]:
    """A QBD at the load 1 - gap exactly: each phase is left as fast as it is entered, so all are equally likely."""
    ring = np.roll(np.eye(4), 1, axis=1)
    return _qbd(np.diag([2.0, 0.5, 1.0, 0.5]), ring / 4, (1 - gap) * (ring + ring @ ring) / 2, **options)


def _unreliable_servers(count: int, arrival_rate: float, *further: str) -> dict[str, Any]:
    """Servers that fail at rate 1/16, are repaired at rate 1, and pool their work. The phase counts those up."""
    working = np.arange(count + 1.0)
    environment = np.diag(working[1:] / 16, -1) + np.diag(working[:0:-1], 1)
    return _qbd(np.diag(working), environment, arrival_rate * np.eye(count + 1), *further)


def _erlang_service(count: int, arrival_rate: float) -> dict[str, Any]:
    """M/Er/1: R is triangular but for a rank of one."""
    return _qbd(count * np.eye(count, k=1 - count), count * np.eye(count, k=1), arrival_rate * np.eye(count))


def _set_up(phases: int, *further: str) -> dict[str, Any]:
    """A server that is set up in stages after each idle period. R has the one eigenvalue 1/2, with one eigenvector."""
    same, stages = np.eye(phases), np.eye(phases, k=1)
    empty = {0: np.outer(np.ones(phases), same[0]), +1: same}
    return _with_boundary(empty, {-1: 2 * np.diag(same[-1]), 0: stages, +1: same}, *further)


def _with_boundary(lowest: Mapping[int, Any], others: Mapping[int, Any], *further: str) -> dict[str, Any]:
    """A chain with the blocks `lowest` at level 0 and `others` above it. `further` are extra measures."""
    levels = [_level_table(0, lowest), _level_table(1, others)]
    return {"model": "chain", "measures": [*_MEASURES, *further], "parameters": {"levels": levels}}


def _fluid(generator: Any, rates: Any, *further: str, **options: Any) -> dict[str, Any]:
    full = np.array(generator, dtype=float)
    parameters = {"generator": (full - np.diag(full.sum(axis=1))).tolist(), "rates": list(map(float, rates)), **options}
    return {
        "model": "fluid",
        "measures": ["mean_level", "p_empty", "level_tail(1)", *further],
        "parameters": parameters,
    }


@cache
def problems() -> dict[str, Problem]:
    """Each problem by name."""
    plain = _dense(5, 3), _dense(5, 5), _dense(5, 11) / 2
    flip, on = np.array([[0, 1], [1, 0]]), np.arange(13.0)
    sources = np.diag(on[1:], -1) + np.diag(on[:0:-1] / 4, 1)
    slow = _dense(4, 3) * np.kron(np.eye(2) + flip / 2**20, np.ones((2, 2)))
    three, speeds = 1 - np.eye(3), 32.0 ** np.arange(-2, 3)[:, None]
    table = {
        "two-phases": ("basic", _qbd(np.diag([3, 1]), flip, np.diag([1, 1.5]), "p_phase(0)", "decay_rate")),
        "dense-5": ("basic", _qbd(*plain, "p_state(2,3)")),
        "dense-24": ("basic", _qbd(_dense(24, 3), _dense(24, 5), _dense(24, 11) * 7 / 8)),
        "load-0.99": ("near-critical", _balanced(2**-7)),
        "load-0.9999": ("near-critical", _balanced(2**-13)),
        "load-0.999999": ("near-critical", _balanced(2**-20)),
        "fast-phases": ("stiff", _qbd(plain[0], 2**20 * plain[1], plain[2])),
        "slow-phases": ("stiff", _qbd(np.diag([4, 3, 2, 1]), slow, np.diag([1, 0.5, 0.25, 0.75]), "p_phase(3)")),
        "phases-far-apart": ("stiff", _qbd(speeds * plain[0], speeds * plain[1], speeds * plain[2])),
        "erlang-service": ("singular", _erlang_service(12, 0.875)),
        "tandem": ("singular", _qbd(np.eye(9, k=1), np.eye(9, k=-1), 0.75 * np.eye(9), "p_phase(8)")),
        "periodic": ("singular", _with_boundary({0: flip, +1: flip}, {-1: 2 * flip, +1: flip * [[1], [0.5]]})),
        "double-root": ("defective singular", _set_up(2, "decay_rate")),
        "jordan-block": ("defective singular", _set_up(6, "decay_rate")),
        "rare-outage": ("tiny-probabilities", _unreliable_servers(16, 12.0, "p_phase(0)")),
        "rarer-outage": ("tiny-probabilities", _unreliable_servers(32, 24.0, "p_phase(0)")),
        "far-tail": ("tiny-probabilities", _qbd(*plain, "p_level(300)")),
        "tiny-unit": ("extreme-units", _qbd(*plain, unit=2.0**-60)),
        "huge-unit": ("extreme-units", _qbd(*plain, unit=2.0**60)),
        "overloaded": ("unstable", _qbd(*plain[::-1])),
        "just-overloaded": ("unstable near-critical", _balanced(-(2**-10))),
        "batches": ("batch", _chain({-2: plain[0], -1: plain[1], +1: plain[2], +3: plain[2] / 2})),
        "finite-at-load-1": ("finite near-critical", _balanced(0.0, top=100)),
        "fluid-still-phase": ("fluid singular", _fluid(three, [-2, 0, 1], "decay_rate")),
        "fluid-load-0.9999": ("fluid near-critical", _fluid(three, [-2, 1, 1 - 2**-12])),
        "fluid-far-tail": ("fluid tiny-probabilities", _fluid(sources, on - 4.5, "level_tail(60)")),
        "fluid-large-buffer": ("fluid finite tiny-probabilities", _fluid(three, [-3, 0.5, 1], "p_full", buffer=40.0)),
    }
    return {
        f"hard-{name}": Problem(tuple(tags.split()), {"description": f"A hard problem: {tags}", **document})
        for name, (tags, document) in table.items()
    }


def tagged(tags: Collection[str]) -> list[str]:
    """The names of the problems that have any of the tags, or all names if no tag is given."""
    known = dict.fromkeys(tag for problem in problems().values() for tag in problem.tags)
    for tag in tags:
        if tag not in known:
            raise ValueError(f"no problem has the tag {tag!r}; {suggestion(tag, known)}")
    return [name for name, problem in problems().items() if not tags or set(tags) & set(problem.tags)]
