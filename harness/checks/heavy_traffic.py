"""The check `heavy_traffic`: up a ladder of loads, the law approaches its limit and simulation keeps agreeing."""

from collections.abc import Mapping

from analytic import NoAnswerError, Value
from harness.checks.simulation import value_of
from harness.evidence.findings import Case, Check, Finding, Verdict
from harness.evidence.judge import Claim, Plan, Trial, judge
from scenarios.core.ladder import at_load
from scenarios.core.limits import LimitPoint
from scenarios.core.measure import Measure
from scenarios.core.model import LevelModel, saturates

_NAME = "heavy_traffic"
# The precisions are what a plain run can reach. With control variates the first sound interval is far narrower.
_SIMULATED = {
    0.9: Plan("compiled", precision=0.05, min_events=4_000_000, max_events=30_000_000),
    0.99: Plan("compiled", precision=0.19, min_events=10_000_000, max_events=800_000_000),
    0.999: Plan("compiled", precision=0.01, min_events=10_000_000, max_events=150_000_000),
    0.9999: Plan("compiled", precision=0.01, min_events=4_000_000, max_events=150_000_000),
}
_LADDER = (*_SIMULATED, 1 - 1e-5, 1 - 1e-6)
_HIGHEST_WITH_TAIL = 0.99  # beyond this load no run is long beside the memory of the level, as a tail needs
_CLOSE = 0.01  # a distance from the limit that counts as none


def check_heavy_traffic(case: Case) -> None:
    """Scale the arrivals to each load of the ladder."""
    own = case.scenario.model
    if not (saturates(own) and own.methods()):
        return
    point, distances = None, dict[float, Mapping[str, Value]]()  # only the last point is kept, since it may be large
    obstacle = "no arrival rate brings the load near 1"
    for load in _LADDER:
        try:
            if (model := at_load(own, load)) is None:
                continue
            point = model.limit_point()
        except NoAnswerError as error:
            obstacle = str(error)
            continue
        distances[load] = point.distances
        for name, distance in point.distances.items():
            case.record("limit_distances", load=load, distance=name, value=distance.value)
        if (mean := value_of(point.answer, Measure.of(f"mean_{point.quantity}"))) is not None:
            case.record("limit_means", load=load, quantity=point.quantity, analytic=mean.value / point.scale)
        if load <= own.highest_simulated_load:
            _simulate_rung(model, load, point, case)
    if point is None or len(distances) < 2:
        case.findings.append(Finding(_NAME, "limit", "", note=obstacle))
    else:
        case.findings += [_approach(name, point, distances) for name in point.distances]


def _approach(name: str, point: LimitPoint, distances: Mapping[float, Mapping[str, Value]]) -> Finding:
    """A pass: the distance is small at the top of the ladder, and smaller than on the rung before.

    A fail needs more than a large distance, since a deep boundary or a slow phase can put the limit out of reach.
    """
    *_, before, top = sorted(distances)
    distance, earlier = distances[top][name], distances[before][name]
    falling = distance.value <= max(earlier.value + earlier.error + distance.error, 1e-4 * _CLOSE)
    verdict: Verdict
    if distance.value + distance.error <= _CLOSE and falling:
        verdict, note = "pass", f"down from {earlier.value:.1e} at load {before:.9g}"
    elif point.settled and distance.value - distance.error > _CLOSE:
        verdict, note = "fail", "neither the boundary nor a second eigenvalue accounts for this distance"
    else:
        verdict, note = "inconclusive", "the limit sets in only at loads above the ladder's top"
    label = f"{name} at load {top:.9g}"
    return Finding(_NAME, label, point.answer.method, distance.value, 0.0, verdict, "limit", _CLOSE, note=note)


def _simulate_rung(model: LevelModel, load: float, point: LimitPoint, case: Case) -> None:
    """Simulate the mean, and at the lower rungs the chance of being above it, which tends to 1/e."""
    answer, measures = point.answer, [Measure.of(f"mean_{point.quantity}")]
    if load <= _HIGHEST_WITH_TAIL and (exact := value_of(answer, measures[0])) is not None:
        measures.append(Measure.of(f"{point.quantity}_tail", float(f"{exact.value:.3g}")))
    claims = [Claim(m.text, f"{m.text} at load {load}", value_of(answer, m), answer.method, m) for m in measures]
    trial = Trial(
        _NAME, f"load {load}", _SIMULATED[load], lambda rng: model.stream("compiled", measures, rng), claims, answer
    )
    if (found := judge(trial, case)) is not None and not (mean := found.intervals[measures[0].text]).doubt:
        scaled = {name: getattr(mean, name) / point.scale for name in ("estimate", "low", "high")}
        case.record("limit_rungs", load=load, **scaled)


CHECK = Check(_NAME, check_heavy_traffic, lambda scenario: (2 + len(_SIMULATED)) * saturates(scenario.model), cost=5)
