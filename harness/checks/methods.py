"""The checks that need no simulation: `expected`, `cross_method` and `invariant`."""

from dataclasses import replace

import numpy as np

from analytic import NoAnswerError, UnstableError, Value
from harness.evidence.findings import Case, Check, Finding, Verdict
from scenarios import Scenario
from scenarios.core.answer import Answer
from scenarios.core.measure import Measure

_HISTORY_POINTS = 60


def check_methods(case: Case) -> None:
    """Solve by every method that suits the model, and hold each against `auto`."""
    scenario = case.scenario
    try:
        scenario.model.require_stable()
    except UnstableError as error:
        case.record("status", status="unstable", message=str(error))
        _check_stability(scenario, False, str(error), case)
        return
    _check_stability(scenario, True, "", case)

    reference, known, trouble = _solve(scenario, "auto", case)
    status = "solved" if not trouble else "no answer" if scenario.model.methods() else "simulated only"
    case.record("status", status=status, message=trouble)
    _check_expected(scenario, reference, known, trouble, case)
    # Where `auto` has no number, the first method that has one stands in as the reference.
    references = {measure: (reference.method, value) for measure, value in known.items()} if reference else {}
    for method in scenario.model.methods():
        if reference is not None and method == reference.method:
            continue
        answer, values, _ = _solve(scenario, method, case)
        if answer is None or answer.approximate:
            continue
        for measure, value in values.items():
            against, other = references.setdefault(measure, (method, value))
            if against != method:
                pair = Finding("cross_method", measure.text, method, value.value, other.value, against=against)
                case.compare(replace(pair, tolerance=value.error + other.error, rests_on=answer.route))


def _solve(scenario: Scenario, method: str, case: Case) -> tuple[Answer | None, dict[Measure, Value], str]:
    """Run one method and check its invariants. Return its answer, its values, and what it declined."""
    try:
        answer = scenario.model.solve(method)
    except NoAnswerError as error:
        case.record("methods", method=method, role="declined", iterations=0, note=str(error))
        return None, {}, str(error)
    values, declined = {}, []
    for measure in scenario.checked_measures:
        try:
            values[measure] = found = answer.value(measure)
            case.record("values", method=answer.method, measure=measure.text, value=found.value, error=found.error)
        except NoAnswerError as error:
            declined.append(f"{measure.text}: {error}")
    if values and not answer.approximate:
        try:
            for law in answer.invariants():
                identity = Finding("invariant", law.name, answer.method, law.value, law.reference)
                case.compare(replace(identity, tolerance=law.tolerance, rests_on=answer.route))
        except NoAnswerError as error:
            case.findings.append(Finding("invariant", "all", answer.method, note=str(error)))
    role = "reference" if method == "auto" else "approximation" if answer.approximate else "exact"
    note = "; ".join(filter(None, (answer.note, *declined[: None if method == "auto" else 1])))
    case.record(
        "methods", method=answer.method, role=role if values else "declined", iterations=len(answer.history), note=note
    )
    if len(answer.history) > 0:
        for step in np.unique(np.geomspace(1, len(answer.history), _HISTORY_POINTS).round().astype(int)):
            case.record("convergence", method=answer.method, step=int(step), change=answer.history[step - 1])
    return answer, values, "; ".join(declined)


def _check_stability(scenario: Scenario, stable: bool, message: str, case: Case) -> None:
    """A file that expects values expects stability too."""
    expected = scenario.expected
    if expected.stable is not None or (expected.values and not stable):
        claim = expected.stable is not False
        verdict: Verdict = "pass" if claim == stable else "fail"
        case.findings.append(
            Finding("expected", "stable", "drift", float(stable), float(claim), verdict, "expected", note=message)
        )


def _check_expected(
    scenario: Scenario, answer: Answer | None, values: dict[Measure, Value], trouble: str, case: Case
) -> None:
    expected, method = scenario.expected, answer.method if answer else "auto"
    for measure, truth in expected.values.items():
        if measure not in values:
            case.findings.append(Finding("expected", measure.text, method, reference=truth, note=trouble))
            continue
        found, tolerance = values[measure], expected.rtol * abs(truth) + expected.atol
        miss = abs(found.value - truth)
        verdict: Verdict = (
            "pass" if miss <= tolerance else "inconclusive" if miss <= tolerance + found.error else "fail"
        )
        note = f"the method's own error, {found.error:.0e}, is above the tolerance" if verdict == "inconclusive" else ""
        case.findings.append(
            Finding("expected", measure.text, method, found.value, truth, verdict, "expected", tolerance, note=note)
        )


CHECK = Check(check_methods)
