"""The check `proof`: each method's values, within their stated errors, against bounds that certainly hold."""

from collections.abc import Mapping
from dataclasses import replace

from analytic import Value
from analytic.core.arrays import EPS
from analytic.core.value import UNDERFLOW
from analytic.precise.chain import MOST_WORK, TOO_LARGE
from harness.evidence.findings import COVERED_BY, EVERY_MEASURE, Case, Finding
from scenarios.core import precise
from scenarios.core.measure import Measure
from scenarios.core.model import saturates

_NAME, _DIGITS = "proof", 17
_WORK = 2e7  # multiplications that a proof may take at effort 1: about a second, which is some 30 phases


def check_against_proof(values: Mapping[str, Mapping[Measure, Value]], case: Case) -> None:
    """`values` has those of each method. The first for each measure is the answer, for which a pass is evidence."""
    scenario, model = case.scenario, case.scenario.model
    measures = scenario.answerable_measures
    work = MOST_WORK if case.settings.prove else _WORK * max(1.0, case.settings.effort)
    proof = precise.prove(model, measures, _DIGITS, work)
    _check_stability(proof, case)
    for measure in measures:
        blank = Finding(_NAME, measure.text, "", against="proven bounds", rests_on="matrices", about=measure.text)
        answer = replace(blank, covers=COVERED_BY["matrices"], evidence="proven bounds")
        if (bounds := proof.bounds.get(measure.text)) is None:
            if (reason := proof.reasons[measure.text]).startswith(TOO_LARGE):  # a row, only where one could be had
                case.findings.append(replace(answer, note=reason + "; try --prove" * (not case.settings.prove)))
            continue
        truth = float(bounds.rounded(_DIGITS)[0])
        for position, (method, found) in enumerate((x, own[measure]) for x, own in values.items() if measure in own):
            tolerance = found.error + EPS * abs(truth) + UNDERFLOW
            finding = replace(blank if position else answer, method=method, value=found.value, reference=truth)
            case.compare(replace(finding, tolerance=tolerance, note=f"in [{bounds.low}, {bounds.high}]"))


def _check_stability(proof: precise.Proof, case: Case) -> None:
    """The drift and the count are proven apart, so each tests the other, and both test floating point."""
    model = case.scenario.model
    if not saturates(model) or proof.stable is None:
        return
    blank = Finding(
        _NAME,
        "stable",
        "drift",
        reference=float(proof.stable),
        against="proven drift",
        tolerance=0,
        rests_on="matrices",
    )
    # Floating point calls a load of 1 - 1e-16 unstable, and does not claim to tell.
    if not model.drift().balanced or not proof.stable:
        case.compare(replace(blank, value=float(model.drift().stable), about=EVERY_MEASURE))
    if proof.eigenvalues is not None:
        inside, required = proof.eigenvalues
        note = f"{inside} eigenvalues are proven to lie inside, and stability needs {required}"
        case.compare(replace(blank, method="eigenvalues", value=float(inside == required), note=note))
