"""The verdict of a simulation on a computed value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytic import NoAnswerError, Value
from harness.evidence.findings import COVERED_BY, Case, Finding, Verdict
from scenarios.core.answer import Answer
from scenarios.core.engine import ENGINES
from scenarios.core.measure import Measure
from simulate import CannotSimulateError, Estimates, Interval, Stream, estimate, random_stream
from simulate.output.runs import MEMORIES, MIN_EVENTS
from simulate.stream import PLAIN

MEANINGFUL = 0.2  # the widest half-width, relative to the value, with which agreement counts as a pass
_ROUNDING = 1e-9  # of a run's clock and totals


@dataclass(frozen=True)
class Plan:
    """How long to run: until `precision`, but between the two numbers of events."""

    engine: str
    precision: float
    min_events: int
    max_events: int

    @classmethod
    def of(cls, engine: str) -> "Plan":
        """The engine's usual run."""
        return cls(engine, ENGINES[engine].precision, *ENGINES[engine].checking)


@dataclass(frozen=True)
class Claim:
    """A computed value for one statistic of a run, or None if there is none.

    `label` names it in checks.csv. `bias` is a known error of the statistic. An interval whose half-width is above
    `widest` means too little for a pass; by default that is a fraction of the value. If the value is that of a measure
    of the scenario itself, `about` is the text of that measure, and a pass is evidence for it.
    """

    statistic: str
    label: str
    value: Value | None
    against: str
    measure: Measure | None = None
    bias: float = 0.0
    widest: float | None = None
    about: str = ""


@dataclass(frozen=True)
class Trial:
    """One simulation and the claims that it tests. `purpose` makes its random numbers its own."""

    check: str
    purpose: str
    plan: Plan
    start: Callable[[np.random.Generator], Stream]
    claims: Sequence[Claim]
    answer: Answer | None = None


def judge(trial: Trial, case: Case) -> Estimates | None:
    """Run the trial and add its checks. A claim fails only if it is missed twice, on independent streams."""
    try:
        return _judge(trial, case)
    except CannotSimulateError as error:
        for claim in trial.claims:
            finding = Finding(trial.check, claim.label, trial.plan.engine, note=str(error))
            case.findings.append(_as_evidence(finding, claim, case))
        return None


def _judge(trial: Trial, case: Case) -> Estimates:
    stream, first = _simulate(trial, case, "first")
    checks = [finding_on(trial, claim, stream, first) for claim in trial.claims]
    if any(check.verdict == "fail" for check in checks):
        stream, second = _simulate(trial, case, "second")
        for index, (claim, missed) in enumerate(zip(trial.claims, checks, strict=True)):
            if missed.verdict == "fail":
                again = finding_on(trial, claim, stream, second)
                earlier = f"a first stream also missed, with [{missed.low:.6g}, {missed.high:.6g}]"
                if again.verdict != "fail":
                    earlier = earlier.replace("also ", "")
                checks[index] = replace(again, note="; ".join(filter(None, (again.note, earlier))))
    case.findings += [_as_evidence(check, claim, case) for check, claim in zip(checks, trial.claims, strict=True)]
    return first


def _as_evidence(finding: Finding, claim: Claim, case: Case) -> Finding:
    """Add what the finding rests on, and what it would cover."""
    reads = case.scenario.model.simulators[finding.method].reads
    if not claim.about:
        return replace(finding, rests_on=reads, resolution=math.nan)
    title = ENGINES[finding.method].title + f", by {finding.technique}" * (finding.technique not in ("", PLAIN))
    return replace(finding, rests_on=reads, about=claim.about, covers=COVERED_BY[reads], evidence=title)


def _simulate(trial: Trial, case: Case, attempt: str) -> tuple[Stream, Estimates]:
    scenario, settings = case.scenario, case.settings
    plan, labels = trial.plan, (scenario.digest, trial.plan.engine, trial.purpose, attempt)
    stream = trial.start(random_stream(settings.seed, *labels))
    found = estimate(
        stream,
        precision=plan.precision / math.sqrt(max(1.0, settings.effort)),
        confidence=settings.confidence,
        min_events=int(plan.min_events * scenario.model.effort),
        max_events=max(MIN_EVENTS, int(plan.max_events * scenario.model.effort * settings.effort)),
        hopeless=2 * MEANINGFUL,
        targets=[claim.statistic for claim in trial.claims],
        plain=settings.plain,
    )
    case.record(
        "simulations",
        engine=plan.engine,
        purpose=trial.purpose,
        attempt=attempt,
        events=found.events,
        warm_up_events=found.warm_up_events,
    )
    return stream, found


def finding_on(trial: Trial, claim: Claim, stream: Stream, found: Estimates) -> Finding:
    """What one run says of one claim."""
    interval = found.intervals[claim.statistic]
    verdict, note = _decide(trial, claim, interval, stream, found)
    value, size = math.nan, 0.0
    if claim.value is not None:
        value, size = claim.value.value, max(abs(claim.value.value), stream.scales.get(claim.statistic, 0.0))
    # The truth lies in the interval, so the value is off by no more than its distance from the farther end.
    reach = max(interval.high - value, value - interval.low) + claim.bias
    if interval.half_width:  # only the interval for a whole number has no width, and that is not rounded
        reach += _ROUNDING * size
    return Finding(
        trial.check,
        claim.label,
        trial.plan.engine,
        interval.estimate,
        value,
        verdict,
        claim.against,
        low=interval.low,
        high=interval.high,
        events=found.events,
        note=note,
        resolution=reach / size if size else math.nan,
        technique=interval.technique,
        gain=interval.gain,
    )


def _decide(trial: Trial, claim: Claim, interval: Interval, stream: Stream, found: Estimates) -> tuple[Verdict, str]:
    if claim.value is None:
        return "inconclusive", "there is no analytic value to hold this estimate against"
    value, slack = claim.value.value, claim.value.error + claim.bias + _ROUNDING * abs(claim.value.value)
    low, high = interval.low - slack, interval.high + slack
    if not low <= value <= high:
        try:
            if trial.answer is not None and trial.answer.rules_out(stream, found.duration):
                return "fail", "the run went where, by the analytic law, it practically never could"
            if (
                not interval.doubt
                and interval.technique == PLAIN
                and trial.answer is not None
                and claim.measure is not None
            ):
                seen = trial.answer.within_reach(claim.measure, stream, found.duration)
                if seen is not None and min(seen, value) <= high and low <= max(seen, value):
                    return "inconclusive", "the value rests on states too rare for a run of this length to visit"
        except NoAnswerError as error:
            return "inconclusive", str(error)
        if not interval.doubt:
            return "fail", "the value lies outside the interval"
    if claim.statistic in stream.doubts:
        return "inconclusive", interval.doubt
    size = max(abs(value), stream.scales.get(claim.statistic, 0.0))
    widest = MEANINGFUL * size if claim.widest is None else claim.widest
    if interval.estimate == 0 and claim.widest is None and interval.half_width and not stream.certain:
        needed = max(10 * found.events, 1e4 / value) if value > 0 else math.inf
        return "inconclusive", "the event was never seen" + _advice(needed)
    needed = found.events * (interval.half_width / widest) ** 2 * 1.5 if widest > 0 else math.inf
    if interval.doubt:
        to_forget = found.events * MEMORIES * stream.slowest_time / found.duration if found.duration else 0
        return "inconclusive", interval.doubt + _advice(max(needed, 4 * found.events, to_forget))
    if interval.half_width > widest:
        return "inconclusive", "the interval is too wide to mean much" + _advice(needed)
    return "pass", ""


def _advice(events: float) -> str:
    return f"; about {events:.0e} events would settle it" if 0 < events < math.inf else ""
