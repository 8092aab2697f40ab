"""The audits, which hold a model's analytic form against its story: step by step, and input by input."""

from dataclasses import replace

from harness.evidence.findings import EVERY_MEASURE, Case, Check, Finding
from harness.evidence.judge import Claim, Plan, Trial, judge
from simulate import random_stream

_INPUTS = Plan("compiled", precision=0.004, min_events=2_000_000, max_events=100_000_000)


def check_steps(case: Case) -> None:
    """Exact comparisons need no interval. A miss means that every measure rests on a wrong model, or a wrong twin."""
    scenario = case.scenario
    for x in scenario.model.audit(random_stream(case.settings.seed, scenario.digest, "audit")):
        finding = Finding(x.check, x.label, "simpy", x.found, x.expected, against=x.against, tolerance=x.tolerance)
        covers = "matrices" if x.proves else ""
        case.compare(
            replace(finding, note=x.note, rests_on="story", about=EVERY_MEASURE, covers=covers, evidence=x.proves)
        )


def check_inputs(case: Case) -> None:
    """Right inputs bound the error of no measure, so they are no evidence for one. Wrong inputs fail them all."""
    for draws in case.scenario.model.inputs():
        claims = [Claim(name, f"{draws.name}: {name}", value, "analytic law") for name, value in draws.expected.items()]
        judge(Trial("inputs", draws.name, _INPUTS, draws.start, claims), case)
    case.findings[:] = [replace(finding, about=EVERY_MEASURE) for finding in case.findings]


STEPS = Check("rates", check_steps)
INPUTS = Check("inputs", check_inputs, lambda scenario: sum(len(x.expected) for x in scenario.model.inputs()), cost=1)
