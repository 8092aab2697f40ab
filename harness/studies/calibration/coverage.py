"""How often a 95% interval holds the true value."""

import math
from functools import partial
from typing import Any

import numpy as np

from harness.studies.calibration.study import FAMILIES, Study, share_interval, subject
from scenarios.core.model import LevelModel
from simulate import estimate, random_stream

TARGET = 0.93
TEXT = (
    "Each run grows until its relative half-width is 10% or its small budget is spent. An interval with a doubt "
    "has declared its run too short. Coverage is the share of the others that hold the exact value, pooled over two "
    f"measures; its standard error allows for their coming from one run. The target is {TARGET:.0%}."
)

_LOADS: dict[str, tuple[float, ...]] = {"simpy": (0.5, 0.9), "compiled": (0.5, 0.9, 0.98)}
_EVENTS = {"simpy": (64_000, 400_000), "compiled": (500_000, 16_000_000)}  # least and most
_CHUNK = 20  # seeds in a task


def studies(seeds: int, seed: int) -> list[Study]:
    found = []
    for family in FAMILIES:
        for engine, loads in _LOADS.items():
            for load in loads if isinstance(subject(family).model, LevelModel) else (None,):
                chunks = [range(start, min(start + _CHUNK, seeds)) for start in range(0, seeds, _CHUNK)]
                tasks = [partial(_runs, family, engine, load, seed, chunk) for chunk in chunks]
                found.append(Study(f"{family} {engine} {load or ''}", tasks, partial(_row, family, engine, load)))
    return found


def _runs(family: str, engine: str, load: float | None, seed: int, indices: range) -> list[tuple[int, int, int]]:
    """For each run: its intervals, those that are sound, and those of them that hold."""
    scenario = subject(family, load)
    model, answer, outcomes = scenario.model, scenario.model.solve(), []
    truths = {measure.text: answer.value(measure).value for measure in scenario.measures}
    least, most = (int(events * model.effort) for events in _EVENTS[engine])
    for index in indices:
        stream = model.stream(engine, scenario.measures, random_stream(seed, scenario.digest, engine, str(index)))
        intervals = estimate(stream, precision=0.1, min_events=least, max_events=most).intervals
        sound = {text: x for text, x in intervals.items() if not x.doubt}
        outcomes.append((len(intervals), len(sound), sum(x.low <= truths[text] <= x.high for text, x in sound.items())))
    return outcomes


def _row(family: str, engine: str, load: float | None, results: list[Any]) -> dict[str, Any]:
    made, sound, held = np.concatenate(results).T
    share = error = math.nan
    verdict = "pass"  # no interval is trusted, so none misleads
    if sound.any():
        share, runs = held.sum() / sound.sum(), int(np.count_nonzero(sound))
        error = math.sqrt(((held - share * sound) ** 2).sum()) / sound.sum()
        reachable = share_interval(round(share * runs), runs)[1] >= TARGET
        verdict = "pass" if share >= TARGET else "inconclusive" if reachable else "fail"
    return {
        "family": family,
        "engine": engine,
        "load": load,
        "runs": len(made),
        "too_short": round(1 - sound.sum() / made.sum(), 3),
        "coverage": round(share, 3),
        "standard_error": round(error, 3),
        "verdict": verdict,
    }
