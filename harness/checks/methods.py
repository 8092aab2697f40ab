"""The checks that need no simulation: `expected`, `cross_method` and `invariant`."""

from dataclasses import replace

import numpy as np

from analytic import NoAnswerError, NotConvergedError, UnstableError, Value
from harness.checks.proof import check_against_proof
from harness.evidence.findings import EVERY_MEASURE, Case, Check, Finding, Verdict
from scenarios import Scenario
from scenarios.core.answer import Answer
from scenarios.core.measure import Measure

_HISTORY_POINTS = 60


def check_methods(case: Case) -> None:
    """Solve by every method that suits the model, and hold each against `auto`."""
    scenario = case.scenario
    unstable = ""
    try:
        scenario.model.require_stable()
    except UnstableError as error:
        case.record("status", status="unstable", message=(unstable := str(error)))
    _check_stability(scenario, not unstable, unstable, case)
    if not scenario.answerable_measures:
        check_against_proof({}, case)
        return

    methods = scenario.model.methods_for(scenario.answerable_measures)
    reference, known, trouble = None, dict[Measure, Value](), "the method ended with an error"
    with case.attempt("cross_method", "auto"):
        reference, known, trouble = _solve(scenario, "auto", case)
    if not unstable:
        status = "solved" if not trouble else "no answer" if methods else "simulated only"
        case.record("status", status=status, message=trouble)
    _check_expected(scenario, reference, known, trouble, case)
    # Where `auto` has no number, the first method that has one stands in as the reference.
    references: dict[Measure, tuple[str, Value]] = {}
    by_method = {reference.method: known} if reference is not None else {}
    if reference is not None:
        _hold_against(references, reference, known, case)
    for method in methods:
        if reference is None or method != reference.method:
            with case.attempt("cross_method", method):
                answer, values, _ = _solve(scenario, method, case)
                if answer is not None and not answer.approximate:
                    _hold_against(references, answer, values, case)
                    by_method[method] = values
    with case.attempt("proof"):
        check_against_proof(by_method, case)
    if reference is not None and known and (approach := reference.approach()) is not None:
        for t, mean in zip(approach.times, approach.means, strict=True):
            case.record("approach", t=t, mean=mean, limit=approach.limit, band=approach.band, warm_up=approach.warm_up)
    for measure in scenario.answerable_measures:
        if measure not in references:
            note = f"no method gives a value: {trouble}"
            case.findings.append(Finding("cross_method", measure.text, "auto", note=note, about=measure.text))


def _hold_against(
    references: dict[Measure, tuple[str, Value]], answer: Answer, values: dict[Measure, Value], case: Case
) -> None:
    """Compare each value with the first that was found. Only another route is evidence for the solution."""
    methods = case.scenario.model.all_methods
    for measure, value in values.items():
        method = answer.method_of([measure])
        if measure not in references:
            references[measure] = method, value
            case.record("answers", measure=measure.text, value=value.value, error=value.error, method=method)
            continue
        (against, other), route = references[measure], methods[method].route
        pair = Finding("cross_method", measure.text, answer.method, value.value, other.value, against=against)
        pair = replace(pair, tolerance=value.error + other.error, rests_on=route, about=measure.text)
        if route is not methods[against].route:
            pair = replace(pair, covers="solution", evidence=f"the {route} route")
        case.compare(pair)


def _solve(scenario: Scenario, method: str, case: Case) -> tuple[Answer | None, dict[Measure, Value], str]:
    """Run one method and check its invariants. Return its answer, its values, and what it declined."""
    try:
        answer = scenario.model.answer(scenario.answerable_measures, method)
    except NoAnswerError as error:
        case.record("methods", method=method, role="declined", iterations=0, note=str(error))
        if isinstance(error, NotConvergedError):
            case.findings.append(Finding("cross_method", "all", method, note=str(error)))
        return None, {}, str(error)
    values, declined = {}, []
    for measure in scenario.answerable_measures:
        try:
            values[measure] = found = answer.value(measure)
            case.record("values", method=answer.method, measure=measure.text, value=found.value, error=found.error)
        except NoAnswerError as error:
            declined.append(f"{measure.text}: {error}")
    if values and not answer.approximate:
        try:
            for law in answer.invariants():
                identity = Finding("invariant", law.name, answer.method, law.value, law.reference)
                about = EVERY_MEASURE if method == "auto" else ""
                case.compare(replace(identity, tolerance=law.tolerance, rests_on=answer.route, about=about))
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
    """A file that expects stationary values expects stability too."""
    expected = scenario.expected
    if expected.stable is not None or not set(expected.values) <= set(scenario.answerable_measures):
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
        finding = Finding("expected", measure.text, method, found.value, truth, verdict, "expected", tolerance)
        case.findings.append(replace(finding, note=note, about=measure.text))  # nobody knows what it rests on


CHECK = Check("cross_method", check_methods)
