"""The check `simulation`: each measure against the SimPy twin, and against the compiled engine."""

from contextlib import suppress

from analytic import NoAnswerError, UnstableError, Value
from harness.findings import Findings, Settings
from harness.judge import Claim, Plan, Trial, judge
from scenarios import Scenario
from scenarios.measures import Measure
from scenarios.model import Answer, Engine

PLANS = {
    "simpy": Plan("simpy", precision=0.19, min_events=400_000, max_events=8_000_000),
    "compiled": Plan("compiled", precision=0.02, min_events=10_000_000, max_events=50_000_000),
}


def intervals(scenario: Scenario) -> int:
    return sum(map(scenario.model.simulates, scenario.measures))


def check_simulation(scenario: Scenario, settings: Settings, engine: Engine) -> Findings:
    """Simulate with one engine. The same run estimates the law that the report draws."""
    model, findings = scenario.model, Findings()
    measures = [measure for measure in scenario.measures if model.simulates(measure)]
    answer, curves = None, []
    try:
        model.require_stable()
        answer = model.solve()
        for measure in measures:  # the answer draws the time course of what it has been asked
            value_of(answer, measure)
        curves = answer.curves()
    except UnstableError:
        return findings
    except NoAnswerError:
        pass
    points = [(curve, x, measure) for curve in curves for x, measure in curve.points.items()]
    claims = [Claim(m.text, m.text, value_of(answer, m), answer.method_of([m]) if answer else "", m) for m in measures]
    everything = [*measures, *(measure for _, _, measure in points)]
    trial = Trial(
        "simulation", "measures", PLANS[engine], lambda rng: model.stream(engine, everything, rng), claims, answer
    )
    found = judge(trial, scenario, settings, findings)
    if found is None:
        return findings
    for curve, x, measure in points:
        interval, exact = found.intervals[measure.text], value_of(answer, measure)
        findings.record(
            "law",
            engine=engine,
            x=x,
            analytic=exact.value if exact else None,
            estimate=interval.estimate,
            low=interval.low,
            high=interval.high,
            x_label=curve.x_label,
            y_label=curve.y_label,
        )
    return findings


def value_of(answer: Answer | None, measure: Measure) -> Value | None:
    """The answer's value, or None where it has none."""
    with suppress(NoAnswerError):
        return answer.value(measure) if answer else None
    return None
