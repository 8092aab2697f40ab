"""The check `rates`: the twin rises and falls as often as the model's matrices say."""

from analytic import Value
from harness.findings import Findings, Settings
from harness.judge import Claim, Plan, Trial, judge
from scenarios import Scenario

_PLAN = Plan("simpy", precision=0.0065, min_events=600_000, max_events=3_000_000)


def intervals(scenario: Scenario) -> int:
    return len(scenario.model.audited_rates)


def check_rates(scenario: Scenario, settings: Settings) -> Findings:
    findings, model = Findings(), scenario.model
    if model.audited_rates:
        claims = [
            Claim(name, f"{name}, over the matrices'", Value(1.0, 0.0), "matrices") for name in model.audited_rates
        ]
        judge(Trial("rates", "rates", _PLAN, model.rate_audit, claims), scenario, settings, findings)
    return findings
