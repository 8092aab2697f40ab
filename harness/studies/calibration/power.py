"""Whether a default run catches each planted fault."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from harness.checks import CHECKS
from harness.evidence.findings import Settings
from harness.studies.calibration.faults import FAULTS
from harness.studies.calibration.study import Study
from scenarios import catalogue, load
from scenarios.format.scenario import Expected

TEXT = (
    "Each fault is patched in from outside, and a built-in scenario is run without its expected values, at the default "
    "effort and with intervals as wide as in a run of the whole catalogue. The first check to fail is named."
)


def studies(seeds: int, seed: int) -> list[Study]:
    scenarios = [scenario for name in catalogue() for scenario in load(name)]
    intervals = sum(group.intervals(scenario) for scenario in scenarios for group in CHECKS.values())
    settings = Settings(seed, 1 - 0.01 / intervals, 1.0)
    return [Study(name, [partial(hunt, name, settings)], lambda results: results[0]) for name in FAULTS]


def hunt(name: str, settings: Settings, groups: Iterable[str] = CHECKS) -> dict[str, Any]:
    """Run the groups of checks on the faulty code until one fails."""
    fault = FAULTS[name]
    row = {"fault": name, "scenario": fault.scenario, "check": "", "measure": "", "by": "", "verdict": "fail"}
    with fault.planted():
        scenario = replace(load(fault.scenario)[0], expected=Expected())
        for group in groups:
            for check in CHECKS[group].on(scenario, settings).findings:
                if check.verdict == "fail":
                    return row | {"check": check.check, "measure": check.measure, "by": check.method, "verdict": "pass"}
    return row
