"""How often a run of correct code fails."""

from functools import partial
from typing import Any

import numpy as np

from harness.running.runner import run
from harness.studies.calibration.study import FAMILIES, Study, share_interval, subject

TARGET = 0.01
_EFFORT = 0.02
TEXT = (
    f"Whole runs of one scenario each, the families in turn, at effort {_EFFORT}: short runs are the harder test. "
    "A first miss is one that a second stream had to settle. The bound is the upper end of the 95% interval of the "
    f"rate, whose target is {TARGET:.0%}."
)


def studies(seeds: int, seed: int) -> list[Study]:
    families = list(FAMILIES)
    return [
        Study(
            "false alarms", [partial(_run, families[k % len(families)], seed * seeds + k) for k in range(seeds)], _row
        )
    ]


def _run(family: str, seed: int) -> tuple[bool, bool]:
    result = run(subject(family), seed=seed, effort=_EFFORT)
    return result.failed, bool(result.checks["note"].str.contains("a first stream").any())


def _row(results: list[Any]) -> dict[str, Any]:
    alarms, misses = map(int, np.sum(results, axis=0))
    low, high = share_interval(alarms, len(results))
    verdict = "pass" if high <= TARGET else "fail" if low > TARGET else "inconclusive"
    return {
        "runs": len(results),
        "first_misses": misses,
        "false_alarms": alarms,
        "bound": round(high, 4),
        "verdict": verdict,
    }
