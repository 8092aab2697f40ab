"""The check `simulation`: each measure against the SimPy twin, and against the compiled engine."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from analytic import NoAnswerError, Value
from harness.evidence.findings import Case, Check
from harness.evidence.judge import Claim, Plan, Trial, judge
from scenarios import Scenario
from scenarios.core.answer import Answer
from scenarios.core.measure import Measure
from scenarios.families.chain.timed import TimedAnswer

_FOR_RUNS = 8  # times the budget, where a whole run gives one observation and no control variate helps; a round number


def check_by(engine: str) -> Check:
    """The check by one engine."""

    def intervals(scenario: Scenario) -> int:
        return sum(map(scenario.model.simulates, scenario.checked_measures))

    return Check("simulation", partial(check_simulation, engine=engine), intervals, cost=3 if engine == "simpy" else 2)


def check_simulation(case: Case, engine: str) -> None:
    """Simulate with one engine. The same run estimates the law that the report draws."""
    scenario, model = case.scenario, case.scenario.model
    if not scenario.answerable_measures:
        return
    measures = [measure for measure in scenario.answerable_measures if model.simulates(measure)]
    answer, curves = None, []
    with suppress(NoAnswerError):
        answer = model.answer(scenario.answerable_measures)
        curves = answer.curves(measures)
    points = [(curve, x, measure) for curve in curves for x, measure in curve.points.items()]
    claims = [
        Claim(m.text, m.text, value_of(answer, m), answer.method_of([m]) if answer else "", m, about=m.text)
        for m in measures
    ]
    everything = [*measures, *(measure for _, _, measure in points)]
    plan = Plan.of(engine)
    if engine == "compiled" and isinstance(answer, TimedAnswer):
        plan = replace(plan, max_events=_FOR_RUNS * plan.max_events)
    trial = Trial("simulation", "measures", plan, lambda rng: model.stream(engine, everything, rng), claims, answer)
    found = judge(trial, case)
    if found is None:
        return
    for curve, x, measure in points:
        interval, exact = found.intervals[measure.text], value_of(answer, measure)
        case.record(
            "law",
            engine=engine,
            x=x,
            analytic=exact.value if exact else None,
            estimate=interval.estimate,
            low=interval.low,
            high=interval.high,
            sound=not interval.doubt,
            x_label=curve.x_label,
            y_label=curve.y_label,
        )


def value_of(answer: Answer | None, measure: Measure) -> Value | None:
    """The answer's value, or None where it has none."""
    with suppress(NoAnswerError):
        return answer.value(measure) if answer else None
    return None
