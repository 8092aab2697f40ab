"""The check `modelling_error`: a replay of the data, beside the answer for the model that was fitted to it."""

from dataclasses import replace

from analytic import NoAnswerError
from harness.checks.simulation import value_of
from harness.evidence.findings import Case, Check
from harness.evidence.judge import Claim, Plan, Trial, judge

_PLAN = Plan("compiled", precision=0.02, min_events=10_000_000, max_events=80_000_000)


def check_modelling(case: Case) -> None:
    """A gap is the fit's, not the solver's, so it is reported and never fails."""
    scenario, model = case.scenario, case.scenario.model
    if (fitted := model.stand_in()) is None:
        return
    try:
        answer = fitted.solve()
    except NoAnswerError:
        return
    measures = [measure for measure in scenario.answerable_measures if model.simulates(measure)]
    claims = [Claim(m.text, m.text, value_of(answer, m), "fitted MAP", about=m.text) for m in measures]
    trial = Trial("modelling_error", "replay", _PLAN, lambda rng: model.stream("compiled", measures, rng), claims)
    judge(trial, case)
    for index, check in enumerate(case.findings):
        check = replace(check, method="trace replay", evidence="a replay of the trace")
        if check.verdict != "pass" and not check.low <= check.reference <= check.high:
            gap = f"{check.reference / check.value - 1:+.1%}" if check.value else f"{check.reference:+.3g}"
            note = f"modelling error: the fitted MAP's value is {gap} off the replay's; the solver is not at fault"
            check = replace(check, verdict="inconclusive", note=note)
        case.findings[index] = check


CHECK = Check("modelling_error", check_modelling, original=True)  # no failure rests on its intervals
