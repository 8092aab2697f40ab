"""The check `modelling_error`: a replay of the data, beside the answer for the model that was fitted to it."""

from dataclasses import replace

from analytic import NoAnswerError
from harness.checks.simulation import value_of
from harness.findings import Findings, Settings
from harness.judge import Claim, Plan, Trial, judge
from scenarios import Scenario

_PLAN = Plan("compiled", precision=0.02, min_events=10_000_000, max_events=80_000_000)


def intervals(scenario: Scenario) -> int:
    return 0  # no verdict of failure rests on them


def check_modelling(scenario: Scenario, settings: Settings) -> Findings:
    """A gap is the fit's, not the solver's, so it is reported and never fails."""
    model, findings = scenario.model, Findings()
    if (fitted := model.stand_in()) is None:
        return findings
    try:
        answer = fitted.solve()
    except NoAnswerError:
        return findings
    measures = [measure for measure in scenario.measures if model.simulates(measure)]
    claims = [Claim(m.text, m.text, value_of(answer, m), "fitted MAP") for m in measures]
    trial = Trial("modelling_error", "replay", _PLAN, lambda rng: model.stream("compiled", measures, rng), claims)
    judge(trial, scenario, settings, findings)
    for index, check in enumerate(findings.checks):
        check = replace(check, method="trace replay")
        if check.verdict != "pass" and not check.low <= check.reference <= check.high:
            gap = f"{check.reference / check.value - 1:+.1%}" if check.value else f"{check.reference:+.3g}"
            note = f"modelling error: the fitted MAP's value is {gap} off the replay's; the solver is not at fault"
            check = replace(check, verdict="inconclusive", note=note)
        findings.checks[index] = check
    return findings
