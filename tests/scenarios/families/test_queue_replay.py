import pytest

from harness.checks import CHECKS
from harness.evidence.findings import Settings
from harness.studies.calibration.faults import FAULTS
from scenarios import load
from scenarios.families.queue.replay import replay
from scenarios.format.plant import planted
from simulate import estimate, random_stream

POISSON, EXPONENTIAL = {"type": "poisson", "rate": 0.1}, {"type": "exponential", "rate": 1.0}


def queue(arrivals, service, measures=("mean_level",), **more):
    parameters = {"arrivals": arrivals, "service": service, **more}
    (scenario,) = load({"model": "queue", "parameters": parameters, "measures": list(measures)})
    return scenario


def verdicts(scenario):
    findings = CHECKS["steps"].on(scenario, Settings(1, 1 - 1e-5, 1.0)).findings
    return [x.verdict for x in findings if x.check == "replay"]


def test_the_replay_of_a_case_worked_by_hand():
    record = replay([1, 0, 0, 0, 3, 9], [5, 3, 4, 2, 1], servers=2, capacity=3)
    assert record.seen.tolist() == [0, 1, 2, 3, 2, 0]
    assert record.waits.tolist() == [0, 0, 3, 2, 0]
    assert record.left.tolist() == [2, 2, 1, 0]
    assert record.times.tolist() == [6, 0, 2, 5]


@pytest.mark.parametrize(
    ("arrivals", "service"),
    [
        ({"type": "deterministic", "value": 0.1}, {"type": "empirical", "data": [0.0, 0.1, 0.3, 0.7]}),
        ({"type": "cpp", "rate": 1.0, "theta": 0.6}, {"type": "ge", "mean": 1.0, "scv": 3.0}),
        ({"type": "gamma", "shape": 0.02, "scale": 50.0}, {"type": "pareto", "shape": 1.01, "scale": 0.02}),
    ],
)
def test_both_engines_agree_with_the_replay_on_ties_batches_and_extreme_times(arrivals, service):
    assert verdicts(queue(arrivals, service, servers=3, capacity=5)) == ["pass", "pass"]


@pytest.mark.parametrize("key", ["servers", "capacity"])
def test_a_wrong_count_fails_though_a_run_would_never_reach_it(key):
    scenario = queue(POISSON, EXPONENTIAL, servers=20, capacity=40)
    assert verdicts(planted(scenario, {key: 1.05})) == ["fail", "fail"]


def test_a_wrong_discipline_fails_the_twin_alone():
    with FAULTS["last come, first served"].planted():
        assert verdicts(queue(POISSON, EXPONENTIAL)) == ["fail", "pass"]


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_departures_from_a_finite_room_leave_a_truncated_geometric_law(engine):
    scenario = queue(POISSON | {"rate": 2.0}, EXPONENTIAL, ["p_level_at_departure(1)"], capacity=3)
    stream = scenario.model.stream(engine, scenario.measures, random_stream(1))
    (found,) = estimate(stream, confidence=0.9999, min_events=60_000, max_events=60_000).intervals.values()
    assert found.low < 2 / 7 < found.high < 1.2 * found.low


def test_the_drift_is_drawn_from_the_story_at_any_load():
    model = planted(queue(POISSON, EXPONENTIAL), {"service.rate": 2.0}).model.with_traffic(5.0)
    found = estimate(model.drift_stream(random_stream(1)), confidence=0.9999).intervals["drift"]
    assert model.drift().down == pytest.approx(0.4)
    assert -0.11 < found.low < 0.1 - 0.2 < found.high < -0.09
