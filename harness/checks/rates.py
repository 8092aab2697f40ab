"""The check `rates`: the twin rises and falls as often as the model's matrices say."""

from analytic import Value
from harness.findings import Findings, Settings
from harness.judge import Claim, Plan, Trial, judge
from scenarios import Scenario

_SLIP = 0.01  # the relative error in a rate that must not go unnoticed
_PLANS = {
    "rates": Plan("simpy", precision=0.0075, min_events=600_000, max_events=3_000_000),
    "rates, at length": Plan("simpy", precision=0.004, min_events=3_000_000, max_events=16_000_000),
}


def intervals(scenario: Scenario) -> int:
    return len(_PLANS) * len(scenario.model.audited_rates)


def check_rates(scenario: Scenario, settings: Settings) -> Findings:
    """A short run that leaves room for a slip is followed by a fresh one, long enough to show it."""
    findings, model = Findings(), scenario.model
    claims = [Claim(name, f"{name}, over the matrices'", Value(1.0, 0.0), "matrices") for name in model.audited_rates]
    for purpose, plan in _PLANS.items() if claims else ():
        findings.checks.clear()
        judge(Trial("rates", purpose, plan, model.rate_audit, claims), scenario, settings, findings)
        # Moves too rare for the short run to come near that precision are too rare for the long one as well.
        suspect = [x for x in findings.checks if x.high - x.low < 3 * _SLIP and max(x.high - 1, 1 - x.low) >= _SLIP]
        if not suspect or any(check.verdict == "fail" for check in findings.checks):
            break
    return findings
