"""How often a 95% interval holds the true value, for each engine and each technique."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from harness.studies.calibration.study import FAMILIES, Study, share_interval, subject
from scenarios.core.model import LevelModel
from simulate import Interval, estimate, random_stream
from simulate.stream import PLAIN

TARGET = 0.93
TEXT = (
    "Each run grows until its relative half-width is 10% or its small budget is spent. An interval with a doubt "
    "has declared its run too short. Coverage is the share of the others that hold the exact value, pooled over the "
    f"cell's measures; its standard error allows for their coming from one run. The target is {TARGET:.0%}. The last "
    "share is that of the faults which the next run catches too, when the value is off by three times the resolution "
    "that a run states."
)

_CHUNK = 20  # seeds in a task
_CONTROLS, _TILTING = "control variates", "tilting"


@dataclass(frozen=True)
class _Cell:
    """`events` are the least and the most. Without `measures`, those of the family are followed."""

    family: str
    engine: str
    technique: str
    load: float | None
    events: tuple[int, int]
    measures: tuple[str, ...] = ()


def _cells() -> list[_Cell]:
    plain = {"simpy": ((0.5, 0.9), (32_000, 200_000)), "compiled": ((0.5, 0.9, 0.98), (500_000, 16_000_000))}
    cells = [
        _Cell(family, engine, PLAIN, load, events)
        for family in FAMILIES
        for engine, (loads, events) in plain.items()
        for load in (loads if isinstance(subject(family).model, LevelModel) else (None,))
    ]
    sharp = partial(_Cell, engine="compiled", technique=_CONTROLS, events=(1_000_000, 16_000_000))
    for family in ("chain", "bursty queue", "fluid"):
        cells += [sharp(family, load=load) for load in (0.5, 0.9)]
        cells += [sharp(family, load=load, measures=("mean_level", "level_moment(2)")) for load in (0.99, 0.999)]
    cells += [sharp("chain", load=0.9999, measures=("mean_level",))]
    cells += [sharp("several servers", load=0.99, measures=("mean_level", "mean_wait"))]
    rare = partial(sharp, technique=_TILTING, load=0.7, events=(1_000_000, 4_000_000))
    return [*cells, *(rare(family, measures=measures) for family, measures in _NEAR_1E_12.items())]


_NEAR_1E_12 = {
    "chain": ("level_tail(270)", "p_state(5,230)"),
    "bursty queue": ("level_tail(95)", "wait_tail(92)"),
    "several servers": ("p_level(64)", "wait_tail(28)"),
    "fluid": ("level_tail(96)",),
}


def studies(seeds: int, seed: int) -> list[Study]:
    chunks = [range(start, min(start + _CHUNK, seeds)) for start in range(0, seeds, _CHUNK)]
    return [
        Study(
            f"{cell.family} {cell.engine} {cell.load or ''} {cell.technique}",
            [partial(_runs, cell, seed, chunk) for chunk in chunks],
            partial(_row, cell),
        )
        for cell in _cells()
    ]


def _runs(cell: _Cell, seed: int, indices: range) -> list[list[tuple[float, dict[str, Any]]]]:
    """For each run, the true value and the interval of each measure, as plain data."""
    scenario, runs = subject(cell.family, cell.load, cell.measures), []
    model, answer = scenario.model, scenario.model.solve()
    truths = {measure.text: answer.value(measure).value for measure in scenario.measures}
    least, most = (int(events * model.effort) for events in cell.events)
    for index in indices:
        rng = random_stream(seed, scenario.digest, cell.engine, str(index))
        stream = model.stream(cell.engine, scenario.measures, rng)
        found = estimate(stream, precision=0.1, min_events=least, max_events=most, plain=cell.technique == PLAIN)
        runs.append([(truths[text], asdict(interval)) for text, interval in found.intervals.items()])
    return runs


def _row(cell: _Cell, results: list[Any]) -> dict[str, Any]:
    runs = [[(truth, Interval(**x)) for truth, x in run] for chunk in results for run in chunk]
    sound = np.array([sum(not x.doubt for _, x in run) for run in runs])
    held = np.array([sum(not x.doubt and x.low <= truth <= x.high for truth, x in run) for run in runs])
    share = error = math.nan
    verdict = "pass" if cell.technique == PLAIN else "fail"  # if no interval is trusted, none misleads or is of use
    if sound.any():
        share, count = held.sum() / sound.sum(), int(np.count_nonzero(sound))
        error = math.sqrt(((held - share * sound) ** 2).sum()) / sound.sum()
        reachable = share_interval(round(share * count), count)[1] >= TARGET
        verdict = "pass" if share >= TARGET else "inconclusive" if reachable else "fail"
    caught = [
        not second.low <= truth + sign * 3 * max(first.high - truth, truth - first.low) <= second.high
        for pair in pairwise(runs)
        for (truth, first), (_, second) in zip(*pair, strict=True)
        for sign in (-1, 1)
        if not (first.doubt or second.doubt)
    ]
    return {
        **{key: getattr(cell, key) for key in ("family", "engine", "technique", "load")},
        "runs": len(runs),
        "too_short": round(1 - sound.sum() / sum(map(len, runs)), 3),
        "coverage": round(share, 3),
        "standard_error": round(error, 3),
        "caught": round(sum(caught) / len(caught), 3) if caught else math.nan,
        "verdict": verdict,
    }
