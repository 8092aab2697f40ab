"""The check `second_reader`: each measure again, by code that shares nothing with the methods or with their reader."""

from collections.abc import Mapping
from dataclasses import replace

from analytic import NoAnswerError, Value
from analytic.core.arrays import EPS
from harness.checks.simulation import value_of
from harness.evidence.findings import COVERED_BY, Case, Check, Finding
from scenarios.core import precise
from scenarios.core.measure import Measure

_NAME = "second_reader"
_WORK = 2e7  # multiplications that arbitrary precision may take at effort 1: a few seconds


def check_second_readers(case: Case) -> None:
    """Use the readers that each measure declares, and arbitrary precision where that is cheap."""
    scenario, model = case.scenario, case.scenario.model
    try:
        answer = model.answer(scenario.answerable_measures) if scenario.answerable_measures else None
    except NoAnswerError:
        return  # the check of the methods says so
    values = {m: value for m in scenario.answerable_measures if (value := value_of(answer, m)) is not None}
    for measure, value in values.items():
        for reader in model.declared.of(measure).second_readers:
            blank = Finding(_NAME, measure.text, reader.title, rests_on=reader.reads, about=measure.text)
            blank = replace(blank, covers=COVERED_BY[reader.reads], evidence=reader.title)
            try:
                _compare(blank, reader.read(model.seen_by(reader.reads), *measure.arguments), value, case)
            except NoAnswerError as error:
                case.findings.append(replace(blank, note=str(error)))
    _check_precisely({measure: x for measure, x in values.items() if precise.solves(model, measure)}, case)


def _check_precisely(values: Mapping[Measure, Value], case: Case) -> None:
    model, trouble = case.scenario.model, ""
    try:
        work = _WORK * max(1.0, case.settings.effort)
        digits = dict(zip(values, precise.solve_precisely(model, [*values], 17, work) if values else [], strict=True))
    except NoAnswerError as error:
        if len(values) > 1:  # it may be only one of them that is declined
            items = list(values.items())
            for half in (items[: len(items) // 2], items[len(items) // 2 :]):
                _check_precisely(dict(half), case)
            return
        digits, trouble = {}, str(error)
    for measure, value in values.items():
        # A measure that brings its own `read` is read by that same function in any precision.
        covers = COVERED_BY["matrices"] if model.declared.of(measure).read is None else "solution"
        blank = Finding(_NAME, measure.text, precise.METHOD, rests_on="matrices", about=measure.text, covers=covers)
        blank = replace(blank, evidence="a separate solver in arbitrary precision")
        if trouble:
            case.findings.append(replace(blank, note=trouble))
        else:
            _compare(blank, Value(float(digits[measure].value), float(digits[measure].error)), value, case)


def _compare(blank: Finding, second: Value, first: Value, case: Case) -> None:
    tolerance = first.error + second.error + EPS * abs(second.value)
    case.compare(replace(blank, value=second.value, reference=first.value, against="auto", tolerance=tolerance))


CHECK = Check(_NAME, check_second_readers)
