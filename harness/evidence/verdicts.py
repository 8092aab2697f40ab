"""One verdict for each measure, from all the findings on its scenario.

A value can be wrong in its matrices, in their solution, or in the reading of the measure from that solution. It passes
only if each of the three is covered by independent evidence that would have exposed an error of SHARP. Rows of
checks.csv are never counted: twelve methods that share a reader are no evidence for that reader.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

from analytic.core.arrays import EPS
from harness.evidence.findings import EVERY_MEASURE, INTERNAL_ERROR, PLACES, Finding, Verdict
from reports.headline import resolution_text

SHARP = 0.05  # the coarsest resolution with which a measure passes

_WOULD_COVER = {
    "matrices": "a twin that is audited, or a simulation of the story that observes this measure",
    "solution": "a method on another route, or a simulation that observes this measure",
    "reading": "a second reader, or a simulation that observes this measure",
}


@dataclass(frozen=True)
class MeasureVerdict:
    """One row of verdicts.csv: the `value` that `method` gave for a measure, with its stated `error`.

    Attributes:
        resolution: The smallest relative error in the value that the evidence would have exposed, wherever its cause.
            It is that of the least well covered place, and is missing if a place is not covered at all.
        evidence: The independent kinds of evidence that back the value, in words.
        matrices: The sharpest evidence for the matrices, with its resolution. So are `solution` and `reading`.
        note: Why the measure fails; or what is missing, and what would settle it.
    """

    measure: str
    value: float = math.nan
    error: float = math.nan
    method: str = ""
    verdict: Verdict = "inconclusive"
    resolution: float = math.nan
    evidence: str = ""
    matrices: str = ""
    solution: str = ""
    reading: str = ""
    note: str = ""


VERDICT_COLUMNS = ["scenario", *(column.name for column in fields(MeasureVerdict))]


def verdict_on(answer: MeasureVerdict, findings: Sequence[Finding]) -> MeasureVerdict:
    """Judge an answer, which so far has only its value or a note on why it has none."""
    own = [_in_terms_of(answer, x) for x in findings if x.about in (answer.measure, EVERY_MEASURE)]
    if failures := [x for x in own if x.verdict == "fail"]:
        return replace(answer, verdict="fail", note="; ".join(map(_described, failures[:3])))
    if math.isnan(answer.value):
        return answer
    passes = sorted((x for x in own if x.verdict == "pass" and x.resolution < math.inf), key=lambda x: x.resolution)
    best = {place: next((x for x in passes if place in x.covers), None) for place in PLACES}
    words = {place: f"{x.evidence} ({resolution_text(x.resolution)})" if x else "" for place, x in best.items()}
    gaps = {place: _gap(place, x, own) for place, x in best.items() if x is None or x.resolution > SHARP}
    notes = [
        f"{' and '.join(place for place in gaps if gaps[place] == gap)}: {gap}" for gap in dict.fromkeys(gaps.values())
    ]
    if gaps and answer.value == 0:
        notes = ["the value is 0, of which no relative error can be measured; ask for a measure that is not 0"]
    # A failure that cannot be laid at any measure's door may still have this one's cause.
    for stray in [x for x in findings if x.verdict == "fail" and not x.about][:1]:
        notes.insert(0, f"another check of this scenario failed, and must be explained first: {_described(stray)}")
    return replace(
        answer,
        verdict="inconclusive" if notes else "pass",
        resolution=max(x.resolution for x in best.values() if x) if all(best.values()) else math.nan,
        evidence="; ".join(dict.fromkeys(x.evidence for x in passes)),
        matrices=words["matrices"],
        solution=words["solution"],
        reading=words["reading"],
        note="; ".join(notes),
    )


def _in_terms_of(answer: MeasureVerdict, finding: Finding) -> Finding:
    """An audit resolves an error in a rate. The stated error shows how far such an error would move this value.

    It is at least 8 times the change of the value when the rates change by 2 units in the last place.
    """
    if finding.about != EVERY_MEASURE or not answer.value:
        return finding
    return replace(finding, resolution=finding.resolution * max(1, answer.error / abs(answer.value) / (16 * EPS)))


def _gap(place: str, best: Finding | None, findings: Sequence[Finding]) -> str:
    """What is missing in one place, and what would settle it."""
    if best is not None:
        advice = f"it needs {_WOULD_COVER[place]}"
        if best.events:
            factor = (best.resolution / (0.6 * SHARP)) ** 2
            advice = f"about {best.events * factor:.0e} events would settle it: try --effort {math.ceil(factor)}"
        return f"{best.evidence} resolves only {resolution_text(best.resolution)}; {advice}"
    tried = [x for x in findings if place in x.covers and x.note]
    if simulated := [x for x in tried if x.events]:
        longest = max(simulated, key=lambda x: x.events)
        return f"{longest.evidence} could not tell: {longest.note}"
    reason = f" ({tried[0].evidence} could not tell: {tried[0].note})" if tried else ""
    return f"no independent evidence{reason}; it needs {_WOULD_COVER[place]}"


def _described(failure: Finding) -> str:
    if failure.check == INTERNAL_ERROR:
        return failure.note
    found = f"[{failure.low:.6g}, {failure.high:.6g}]" if failure.events else f"{failure.value:.10g}"
    text = f"{failure.check}: {failure.measure} is {found} by {failure.method}, against {failure.reference:.10g}"
    return text + f" ({failure.note})" * bool(failure.note and not failure.events)
