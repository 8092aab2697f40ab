"""The check `second_reader`: each measure again, by code that shares nothing with the methods or with their reader."""

from dataclasses import replace

from analytic import NoAnswerError, Value
from analytic.core.arrays import EPS
from harness.checks.simulation import value_of
from harness.evidence.findings import COVERED_BY, Case, Check, Finding

_NAME = "second_reader"


def check_second_readers(case: Case) -> None:
    """Use the readers that each measure declares."""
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


def _compare(blank: Finding, second: Value, first: Value, case: Case) -> None:
    tolerance = first.error + second.error + EPS * abs(second.value)
    case.compare(replace(blank, value=second.value, reference=first.value, against="auto", tolerance=tolerance))


CHECK = Check(_NAME, check_second_readers)
