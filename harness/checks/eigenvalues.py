"""The check `eigenvalue_count`: eigenvalues, drift and simulation tell one story on both sides of saturation."""

from dataclasses import replace

from analytic import NoAnswerError, Value
from harness.evidence.findings import Case, Check, Finding, Verdict
from harness.evidence.judge import MEANINGFUL, Claim, Plan, Trial, judge
from scenarios.core.ladder import at_load
from scenarios.core.model import LevelModel, saturates

_NAME = "eigenvalue_count"
_LOADS = (0.9, 1.1)
_DRIFT = Plan("compiled", precision=0.3, min_events=2_000_000, max_events=30_000_000)
_TAIL = Plan("compiled", precision=0.05, min_events=10_000_000, max_events=60_000_000)


def check_eigenvalues(case: Case) -> None:
    """Count at the scenario's own load and on each side of 1; then compare the dominant eigenvalue with the tail."""
    own = case.scenario.model
    if not saturates(own):
        return
    models = {"as given": own}
    for load in _LOADS:
        if (model := at_load(own, load)) is not None:
            models[f"at load {load}"] = model
        else:
            case.findings.append(Finding(_NAME, f"count at load {load}", "", note="no arrival rate gives this load"))
    for place, model in models.items():
        _check_count(model, place, case, record=model is own)
        _check_drift(model, place, case)
    if own.has_tail_decay():
        stable = {place: model for place, model in models.items() if model.drift().stable}
        _check_tail(stable, case)


def _check_count(model: LevelModel, place: str, case: Case, *, record: bool) -> None:
    drift, label = model.drift(), f"count {place}"
    try:
        spectrum = model.spectrum()
    except NoAnswerError as error:
        case.findings.append(Finding(_NAME, label, "eigenvalues", note=str(error)))
        return
    if spectrum is None:
        return
    inside, required = spectrum.inside, spectrum.required
    verdict: Verdict = "pass" if (inside == required if drift.stable else inside < required) else "fail"
    note = (
        f"load {drift.load:.9g}: "
        + ("stable, so equal to" if drift.stable else "unstable, so short of")
        + " the required"
    )
    if spectrum.unresolved and not drift.balanced and inside < required <= inside + spectrum.unresolved:
        verdict, note = "inconclusive", f"{spectrum.unresolved} eigenvalues are too near the border to be placed"
    case.findings.append(Finding(_NAME, label, "eigenvalues", inside, required, verdict, "drift", note=note))
    if record:
        for value in spectrum.eigenvalues:
            place_of = {"real": value.real, "imaginary": value.imag, "half_plane": model.continuous_level}
            case.record("eigenvalues", **place_of, inside=inside, required=required)


def _check_drift(model: LevelModel, place: str, case: Case) -> None:
    """A pass needs an interval that holds the drift and shows its sign; at load 1, one that is narrow about zero."""
    drift = model.drift()
    net = Value(drift.up - drift.down, 1e-14 * (drift.up + drift.down))
    widest = 0.01 * drift.down if drift.balanced else 0.45 * abs(net.value)
    claim = Claim("drift", f"drift {place}", net, "drift", widest=widest)
    judge(Trial(_NAME, f"drift {place}", _DRIFT, model.drift_stream, [claim]), case)


def _check_tail(models: dict[str, LevelModel], case: Case) -> None:
    """Use the first of the stable models whose tail becomes geometric where a run can see it."""
    for place, model in models.items():
        try:
            probe = model.tail_probe()
        except NoAnswerError:
            continue
        if probe is not None:
            widest = MEANINGFUL * probe.scale
            claim = Claim(
                "decay", f"tail decay {place}", probe.dominant, "dominant eigenvalue", None, probe.bias, widest
            )
            plan = replace(_TAIL, precision=_TAIL.precision * probe.scale / probe.dominant.value)
            judge(Trial(_NAME, "tail decay", plan, probe.start, [claim]), case)
            return
    note = "the tail becomes geometric only at levels too rare to simulate"
    case.findings.append(Finding(_NAME, "tail decay", "compiled", against="dominant eigenvalue", note=note))


CHECK = Check(_NAME, check_eigenvalues, lambda scenario: (len(_LOADS) + 2) * saturates(scenario.model), cost=4)
