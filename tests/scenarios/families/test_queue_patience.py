"""Impatient jobs and infinitely many servers."""

import math

import pytest

from analytic import DeclinedError
from harness.checks import CHECKS
from harness.evidence.findings import Settings
from scenarios import load
from scenarios.families.queue.replay import replay
from simulate import estimate, random_stream

BATCHES, ERLANG = {"type": "cpp", "rate": 1.0, "theta": 0.4}, {"type": "erlang", "stages": 2, "rate": 2.0}
TIMES = ["mean_wait", "wait_moment(2)", "wait_tail(0)", "wait_tail(0.3)", "sojourn_moment(2)", "sojourn_tail(1.5)"]
USUAL = ["mean_level", "level_moment(2)", "mean_waiting", "utilisation", "p_abandon", *TIMES]


def poisson(rate):
    return {"type": "poisson", "rate": rate}


def exponential(rate):
    return {"type": "exponential", "rate": rate}


def fixed(value):
    return {"type": "deterministic", "value": value}


def queue(arrivals, service, measures=USUAL, **more):
    parameters = {"arrivals": arrivals, "service": service, **more}
    (scenario,) = load({"model": "queue", "parameters": parameters, "measures": measures})
    return scenario


def values(scenario, method="auto"):
    answer = scenario.model.solve(method)
    assert all(abs(law.value - law.reference) <= law.tolerance for law in answer.invariants())
    return {measure.text: answer.value(measure) for measure in scenario.measures}


@pytest.mark.parametrize(
    ("rate", "servers", "theta", "room"), [(0.5, 1, 50.0, {}), (40, 36, 1.0, {}), (900, 2, 0.01, {"capacity": 6})]
)
def test_the_integrals_and_the_chain_agree(rate, servers, theta, room):
    measures = [*USUAL, f"p_level({servers + 3})", f"level_tail({servers + 1})"]
    scenario = queue(poisson(rate), exponential(1), measures, servers=servers, patience=exponential(theta), **room)
    chain = values(scenario, "level_dependent")
    for name, found in values(scenario, "offered_wait").items():
        assert abs(found.value - chain[name].value) <= found.error + chain[name].error < 1e-7 * found.value, name


def test_no_patience_at_all_is_erlangs_loss_system():
    found = values(queue(poisson(2), exponential(1), servers=2, patience=fixed(0)))
    assert found["p_abandon"].value == pytest.approx(2 / 5, rel=1e-12)
    assert found["mean_wait"].value == pytest.approx(0, abs=1e-290)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    "scenario",
    [
        lambda: queue(BATCHES, ERLANG, servers=2, capacity=6, patience=exponential(0.7)),
        lambda: queue(
            poisson(3), exponential(1), servers=2, capacity=5, patience={"type": "empirical", "data": [0, 0.3, 2]}
        ),
        lambda: queue(BATCHES, exponential(1), ["mean_level", "p_level(2)", "sojourn_tail(1)"], servers="inf"),
        lambda: queue(poisson(2), ERLANG, ["mean_waiting", "utilisation"], servers=2, capacity=4),
    ],
)
def test_a_run_finds_what_the_method_does(scenario, engine):
    scenario, events = scenario(), 40_000 if engine == "simpy" else 1_000_000
    stream = scenario.model.stream(engine, scenario.measures, random_stream(1))
    intervals = estimate(stream, confidence=0.9999, min_events=events, max_events=events).intervals
    for name, found in values(scenario).items():
        assert intervals[name].low <= found.value <= intervals[name].high < 1.5 * found.value, name


def test_a_replay_worked_by_hand():
    record = replay([1, 0, 0, 1, 9], [4, 2, 1], 1, None, [0, 4, 5, 2, 0])
    assert (record.waits.tolist(), record.sojourns.tolist()) == ([0, 4, 4, 2, 0], [4, 4, 6, 2, 1])
    assert (record.abandoned, record.times.tolist()) == (2, [5, 2, 0, 2, 2])


@pytest.mark.parametrize("servers", [2, "inf"])
def test_both_engines_agree_with_the_replay_on_ties(servers):
    service, patience = ({"type": "empirical", "data": [0.0, 0.1, 0.3, last]} for last in (0.7, 0.2))
    scenario = queue(fixed(0.1), service, ["mean_level"], servers=servers, patience=patience)
    findings = CHECKS["steps"].on(scenario, Settings(1, 1 - 1e-5, 1.0)).findings
    assert [x.verdict for x in findings if x.check == "replay"] == ["pass", "pass"]


def test_the_cut_chain_finds_the_poisson_law_for_any_service():
    found = values(queue(poisson(2), ERLANG, ["p_level(3)", "level_moment(2)"], servers=math.inf), "loss_system")
    assert abs(found["p_level(3)"].value - math.exp(-2) * 8 / 6) <= found["p_level(3)"].error < 1e-12
    assert abs(found["level_moment(2)"].value - 6) <= found["level_moment(2)"].error < 1e-10


def test_what_has_no_exact_method_is_declined():
    with pytest.raises(DeclinedError, match="can be simulated"):
        queue(poisson(2), ERLANG, patience=fixed(1)).model.solve()
    with pytest.raises(DeclinedError, match="not for this kind"):
        queue(poisson(0.5), exponential(1), patience=fixed(1)).model.solve("birth_death")
    assert values(queue(fixed(0.5), fixed(3), ["mean_level"], servers="inf"))["mean_level"].value == 6
    with pytest.raises(DeclinedError, match="does not give the law"):
        values(queue(fixed(0.5), fixed(3), ["p_level(6)"], servers="inf"))
