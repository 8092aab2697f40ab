"""How small a fault a default run catches, in every parameter and every measure of the catalogue."""

import math
from functools import partial, reduce
from typing import Any

import numpy as np

from harness.checks.simulation import value_of
from harness.evidence.findings import Settings
from harness.evidence.verdicts import MeasureVerdict
from harness.studies.calibration.study import CHEAPEST_FIRST, Study, catalogue_settings, checked_until, unaided
from scenarios import Scenario, ScenarioError, catalogue
from scenarios.format.plant import parameter_keys, planted

TEXT = (
    "Each parameter and each measure of each built-in scenario is made wrong as by `run --plant`, and the scenario is "
    "run without its expected values, with intervals as wide as in a run of the whole catalogue. A whole number is "
    "raised by one. Faults that change nothing or leave no valid model are not counted, and the checks at other loads "
    "are not made. A false pass is a measure that passes although it is off by more than its stated resolution; it is "
    "marked with an exclamation mark. The target is to have none."
)

_SIZES = (0.001, 0.02, 0.1)
_AT_OWN_LOAD = [name for name in CHEAPEST_FIRST if name not in ("eigenvalues", "heavy traffic")]

Outcome = tuple[str, bool, int]  # where the fault was, whether it was caught, and the number of false passes


def studies(seeds: int, seed: int) -> list[Study]:
    settings = catalogue_settings(seed)
    cells: list[tuple[str, Any, float | None]] = [("measure", _in_measures, size) for size in _SIZES]
    cells += [("parameter", _in_parameters, size) for size in (*_SIZES, None)]
    found = []
    for place, plant, size in cells:
        label = "one more" if size is None else f"{100 * size:g}%"
        tasks = [partial(plant, name, size, settings) for name in catalogue()]
        found.append(Study(f"{place} {label}", tasks, partial(_row, place, label)))
    return found


def _in_measures(name: str, size: Any, settings: Settings) -> list[Outcome]:
    """A wrong measure has no effect on the others, so one run serves for all of them."""
    scenario = unaided(name)
    truths = {text: value for text, value in _values(scenario).items() if value}
    faulty = planted(scenario, dict.fromkeys(truths, 1 + size))
    failures, verdicts = checked_until(
        lambda xs: truths.keys() <= {x.about for x in xs}, faulty, settings, _AT_OWN_LOAD
    )
    caught = {failure.about for failure in failures}
    return [
        (f"{name} {x.measure}", x.measure in caught, _false_pass(x, truths)) for x in verdicts if x.measure in truths
    ]


def _in_parameters(name: str, size: float | None, settings: Settings) -> list[Outcome]:
    scenario, outcomes = unaided(name), []
    truths, parameters = _values(scenario), scenario.parameters
    for key in parameter_keys(parameters):
        value: Any = reduce(lambda x, part: x[int(part) if isinstance(x, list) else part], key.split("."), parameters)
        if isinstance(value, int) != (size is None) or not np.any(value):
            continue
        try:
            faulty = planted(scenario, {key: 1 + (size or 1 / value)})
        except ScenarioError:
            continue
        if faulty.model.model_dump() != scenario.model.model_dump():
            failures, verdicts = checked_until(bool, faulty, settings, _AT_OWN_LOAD)
            false = 0 if failures else sum(_false_pass(verdict, truths) for verdict in verdicts)
            outcomes.append((f"{name} {key}", bool(failures), false))
    return outcomes


def _values(scenario: Scenario) -> dict[str, float]:
    """The values that the scenario has without a fault."""
    answer = scenario.model.answer(scenario.answerable_measures) if scenario.answerable_measures else None
    return {m.text: found.value for m in scenario.answerable_measures if (found := value_of(answer, m)) is not None}


def _false_pass(x: MeasureVerdict, truths: dict[str, float]) -> int:
    miss = abs(x.value - truths.get(x.measure, math.nan))
    return int(x.verdict == "pass" and miss > x.resolution * abs(x.value) + x.error)


def _row(place: str, size: str, results: list[list[Outcome]]) -> dict[str, Any]:
    outcomes = [outcome for result in results for outcome in result]
    missed = [where + "!" * bool(false) for where, caught, false in outcomes if not caught]
    false_passes = sum(false for _, _, false in outcomes)
    return {
        "fault_in_a": place,
        "size": size,
        "faults": len(outcomes),
        "caught": len(outcomes) - len(missed),
        "share": round(1 - len(missed) / len(outcomes), 3),
        "false_passes": false_passes,
        "missed": ", ".join(missed),
        "verdict": "fail" if false_passes else "pass",
    }
