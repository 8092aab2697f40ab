"""Judging a solver that takes a scenario and gives its measures."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from analytic import NoAnswerError, UnstableError, Value
from harness.evidence.findings import Case, Finding, Settings
from harness.evidence.judge import Claim, Plan, Trial, judge
from harness.studies.verify.findings import CHECK, Judgement, Progress, Reply, Verification, brief, relative_errors
from scenarios import Scenario
from scenarios.core import precise
from scenarios.core.measure import Measure
from scenarios.format.loading import named_apart

_WORK = 1e8  # multiplications in arbitrary precision: some seconds
_ZERO = 1e-7  # a true value of zero is held to the tolerance of one of this size

Truths = dict[Measure, tuple[Value, str]]


def true_values(scenario: Scenario) -> Truths:
    """Return the best known value of each measure that has one, with the name of its source.

    The source is a proof if that is affordable, else the method `auto`, else the file's expected values.
    """
    model, found = scenario.model, Truths()
    bounds = precise.prove(model, scenario.measures, 20, _WORK, count=False).bounds
    for measure in (measure for measure in scenario.measures if measure.text in bounds):
        found[measure] = Value(float(bounds[measure.text].rounded(20)[0]), 0.0), precise.METHOD
    if rest := [measure for measure in scenario.measures if measure not in found]:
        with suppress(NoAnswerError):
            answer = model.answer(rest)
            for measure in [] if answer.approximate else rest:
                with suppress(NoAnswerError):
                    found[measure] = answer.value(measure), answer.method_of([measure])
    known = scenario.expected
    return {m: (Value(x, known.rtol * abs(x) + known.atol), "expected") for m, x in known.values.items()} | found


def verify_measures(
    ask: Callable[[Mapping[str, Any]], Reply],
    name: str,
    scenarios: Sequence[Scenario],
    rtol: float,
    progress: Progress = lambda done, total: None,
) -> Verification:
    """Put each scenario to a solver, without its expected values, and judge the measures that come back.

    Args:
        ask: Takes a scenario's document, and returns the solver's reply.
        name: What the report calls the solver.
        scenarios: The problems.
        rtol: The relative error that passes, beyond the error of the true value.
        progress: Called before each problem, with the number done and the total.
    """
    scenarios, findings = named_apart(scenarios), list[Judgement]()
    settings = Settings(1, 1 - 0.01 / sum(len(scenario.measures) for scenario in scenarios), 1.0)
    for scenario in scenarios:
        progress(len(findings), len(scenarios))
        question = {key: value for key, value in scenario.document().items() if key != "expected"}
        findings.append(_judge(name, scenario, ask(question), rtol, settings))
    return Verification(name, scenarios, findings)


def _judge(name: str, scenario: Scenario, reply: Reply, rtol: float, settings: Settings) -> Judgement:
    """Judge the form of a reply and what it says of stability, and then, if those are right, its numbers."""
    line = reply.content
    if not reply.trouble:
        given = line.get("measures") or {} if isinstance(line, Mapping) else None
        if not isinstance(given, Mapping):
            reply = replace(reply, trouble="garbage", message="the measures are not a table of names and numbers")
        elif not given:
            reply = replace(reply, trouble="refused", message=str(line.get("message", "")))
    try:
        scenario.model.require_stable()
    except UnstableError as error:
        if reply.trouble == "refused" or reply.deliberate:
            return Judgement.whole("rightly refused", name, reply, reply.message, "stable")
        if not reply.trouble:
            return Judgement.whole("wrong", name, reply, f"it gives numbers at {error}", "stable")
    if isinstance(line, Mapping) and line.get("stable") is False and reply.trouble != "garbage":
        return Judgement.whole("wrong", name, reply, "it calls a stable model unstable", "stable")
    if reply.trouble:
        return Judgement.whole(reply.trouble, name, reply, reply.message)
    return _judge_values(name, scenario, reply, rtol, settings)


def _judge_values(name: str, scenario: Scenario, reply: Reply, rtol: float, settings: Settings) -> Judgement:
    given, truths = reply.content["measures"], true_values(scenario)
    checks, pairs, unknown = [], [], {}
    for measure in scenario.measures:
        value, check = _number(given.get(measure.text)), Finding(CHECK, measure.text, name)
        if measure.text not in given:
            checks.append(replace(check, note="incomplete: this measure was not given"))
        elif not math.isfinite(value):
            checks.append(replace(check, verdict="fail", note=f"not a number: {brief(repr(given[measure.text]))}"))
        elif measure not in truths:
            unknown[measure] = value
        else:
            truth, source = truths[measure]
            tolerance = rtol * (abs(truth.value) if abs(truth.value) > truth.error else _ZERO) + truth.error
            check = replace(check, value=value, reference=truth.value, against=source, tolerance=tolerance)
            note = f"wrong: {measure.text} is {value:.9g}, not {truth.value:.9g}"
            right = abs(value - truth.value) <= tolerance
            checks.append(replace(check, verdict="pass") if right else replace(check, verdict="fail", note=note))
            pairs.append((value, truth.value))
    checks += _simulated(name, scenario, unknown, settings)
    finding = Judgement("", checks, reply.seconds)
    finding = replace(finding, word=finding.worst.note.partition(":")[0] or "right")
    if not pairs:
        return finding
    in_norm, by_entry = relative_errors(*np.array(pairs).T)
    return replace(finding, in_norm=in_norm, entrywise=float(by_entry.max()))


def _number(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        return math.nan if isinstance(value, bool | str) else float(value)
    return math.nan


def _simulated(name: str, scenario: Scenario, values: Mapping[Measure, float], settings: Settings) -> list[Finding]:
    """Where no method has a value, the compiled engine judges. Its estimate is then the row's value."""
    model, case = scenario.model, Case(scenario, settings)
    measures = [measure for measure in values if model.simulates(measure)]
    if measures:
        claims = [Claim(m.text, m.text, Value(values[m], 0.0), name) for m in measures]
        trial = Trial(CHECK, "check", Plan.of("compiled"), lambda rng: model.stream("compiled", measures, rng), claims)
        judge(trial, case)
    words = {"pass": "plausible: inside the simulation's interval", "fail": "wrong: ", "inconclusive": "not judged: "}
    note = "no method has this value"
    rest = [Finding(CHECK, m.text, name, x, note=note) for m, x in values.items() if m not in measures]
    return [replace(check, note=words[check.verdict] + check.note) for check in (*case.findings, *rest)]
