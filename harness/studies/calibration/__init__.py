"""Measuring the testbench itself: how often its intervals hold, it cries wolf, and it misses a fault."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from harness.running.journal import Workplace
from harness.running.manifest import manifest
from harness.studies.calibration import coverage, false_alarms, power, sensitivity
from harness.studies.calibration.study import Study
from reports.output import manifest_file

_PARTS: dict[str, tuple[Callable[[int, int], list[Study]], str]] = {
    "coverage": (coverage.studies, coverage.TEXT),
    "false-alarms": (false_alarms.studies, false_alarms.TEXT),
    "power": (power.studies, power.TEXT),
    "sensitivity": (sensitivity.studies, sensitivity.TEXT),
}


def calibration(parts: Sequence[str], seeds: int, only: str, seed: int, place: Workplace) -> dict[str, pd.DataFrame]:
    """A table for each part that has a study with `only` in its name."""
    studies = [
        (part, x)
        for part in dict.fromkeys(parts)
        for x in _PARTS[part][0](seeds, seed)
        if only.lower() in x.name.lower()
    ]
    tasks = [task for _, study in studies for task in study.tasks]
    identities = [[study.name, index, seeds, seed] for _, study in studies for index in range(len(study.tasks))]
    ordered, rows = iter(place.results(tasks, identities)), dict[str, list[Any]]()
    for part, study in studies:
        rows.setdefault(part, []).append(study.summary(list(islice(ordered, len(study.tasks)))))
    return {part: pd.DataFrame(records) for part, records in rows.items()}


def files(tables: Mapping[str, pd.DataFrame], words: Sequence[str], exports: Collection[str]) -> dict[str, str | bytes]:
    """The report of `calibrate`."""
    from reports.sheet import Section, Sheet

    record, seen = manifest("calibrate", words), {verdict for table in tables.values() for verdict in table["verdict"]}
    headlines = {
        "fail": "A target was missed",
        "inconclusive": "Too few runs to settle every target",
        "pass": "Every target was met",
    }
    verdict = next(verdict for verdict in headlines if verdict in seen)
    sections = [Section(part.replace("-", " ").capitalize(), _PARTS[part][1], {part: x}) for part, x in tables.items()]
    sheet = Sheet("mambench calibrate", verdict, headlines[verdict], record["command"], sections)
    return {**sheet.files(exports), **manifest_file(record)}
