"""The check `rates`: the twin rises and falls as often as the model's matrices say."""

from analytic import Value
from harness.evidence.findings import Case, Check
from harness.evidence.judge import Claim, Plan, Trial, judge

_SLIP = 0.01  # the relative error in a rate that must not go unnoticed
_PLANS = {
    "rates": Plan("simpy", precision=0.0075, min_events=600_000, max_events=3_000_000),
    "rates, at length": Plan("simpy", precision=0.004, min_events=3_000_000, max_events=16_000_000),
}


def check_rates(case: Case) -> None:
    """A short run that leaves room for a slip is followed by a fresh one, long enough to show it."""
    model = case.scenario.model
    claims = [Claim(name, f"{name}, over the matrices'", Value(1.0, 0.0), "matrices") for name in model.audited_rates]
    for purpose, plan in _PLANS.items() if claims else ():
        case.findings.clear()
        judge(Trial("rates", purpose, plan, model.rate_audit, claims), case)
        # Moves too rare for the short run to come near that precision are too rare for the long one as well.
        suspect = [x for x in case.findings if x.high - x.low < 3 * _SLIP and max(x.high - 1, 1 - x.low) >= _SLIP]
        if not suspect or any(check.verdict == "fail" for check in case.findings):
            break


CHECK = Check(check_rates, lambda scenario: len(_PLANS) * len(scenario.model.audited_rates))
