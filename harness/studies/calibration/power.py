"""Whether a default run catches each of the faults that are patched into the code."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from harness.evidence.findings import Settings
from harness.studies.calibration.faults import FAULTS
from harness.studies.calibration.study import CHEAPEST_FIRST, Study, catalogue_settings, checked_until, unaided

TEXT = (
    "Each fault is patched in from outside, and a built-in scenario is run without its expected values, at the default "
    "effort and with intervals as wide as in a run of the whole catalogue. The first check to fail is named."
)


def studies(seeds: int, seed: int) -> list[Study]:
    settings = catalogue_settings(seed)
    return [Study(name, [partial(hunt, name, settings)], lambda results: results[0]) for name in FAULTS]


def hunt(name: str, settings: Settings, groups: Iterable[str] = CHEAPEST_FIRST) -> dict[str, Any]:
    """Run the groups of checks on the faulty code until one fails. A crash does not count as a catch."""
    fault = FAULTS[name]
    row = {"fault": name, "scenario": fault.scenario, "check": "", "measure": "", "by": "", "verdict": "fail"}
    with fault.planted():
        failures = checked_until(bool, unaided(fault.scenario), settings, groups)[0]
    for x in failures[:1]:
        row |= {"check": x.check, "measure": x.measure, "by": x.method, "verdict": "pass"}
    return row
