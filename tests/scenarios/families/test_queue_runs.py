import numpy as np
import pytest

import harness
from scenarios import load
from simulate import estimate, random_stream

EXPONENTIAL = {"type": "exponential", "rate": 1.0}


def queue(arrivals, service, measures=None, **more):
    document = {"model": "queue", "parameters": {"arrivals": arrivals, "service": service, **more}}
    return document | ({"measures": measures} if measures else {})


def fixed(value):
    return {"type": "deterministic", "value": value}


def simulated(document, engine, events):
    (scenario,) = load(document)
    stream = scenario.model.stream(engine, scenario.measures, random_stream(1))
    return estimate(stream, confidence=0.9999, min_events=events, max_events=events).intervals


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_departures_go_before_simultaneous_arrivals(engine):
    found = simulated(queue(fixed(0.1), fixed(0.3), ["p_loss", "mean_level"], capacity=1), engine, 50_000)
    assert (found["p_loss"].estimate, found["mean_level"].estimate) == pytest.approx((2 / 3, 1), abs=1e-4)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_each_statistic_holds_its_true_value(engine):
    names = ["mean_level", "mean_wait", "sojourn_tail(2)", "sojourn_quantile(0.9)", "p_loss", "mean_busy_period"]
    document = queue({"type": "cpp", "rate": 0.8, "theta": 0.5}, EXPONENTIAL, names, servers=2, capacity=8)
    (scenario,), found = load(document), simulated(document, engine, 200_000)
    for measure in scenario.measures:
        interval = found[measure.text]
        assert interval.low < scenario.model.solve().value(measure).value < interval.high < 1.3 * interval.low


def test_an_infinite_variance_is_inconclusive():
    document = queue({"type": "poisson", "rate": 0.3}, {"type": "pareto", "shape": 2.5, "scale": 0.5}, ["mean_wait"])
    assert "infinite variance" in simulated(document, "compiled", 50_000)["mean_wait"].doubt


def test_a_run_that_misses_the_long_services_doubts_itself():
    document = queue({"type": "poisson", "rate": 0.01}, {"type": "lognormal", "mu": 0, "sigma": 2.5}, ["mean_wait"])
    assert "slowest times" in simulated(document, "compiled", 200_000)["mean_wait"].doubt


def test_with_no_exact_method_the_simulation_is_still_reported():
    uniform = {"type": "uniform", "low": 0.0, "high": 2.0}
    result = harness.run(queue(uniform, uniform, ["mean_sojourn"], servers=5), effort=0.02)
    rows = result.checks[result.checks["check"] == "simulation"]
    assert list(result.scenarios["status"]) == ["simulated only"]
    assert list(rows["value"]) == pytest.approx([1, 1], rel=0.05)


def test_a_bad_fit_is_a_modelling_error_and_no_failure():
    gaps = np.tile([1.5, 1.7], 50).tolist()
    result = harness.run(queue({"type": "trace", "data": gaps}, EXPONENTIAL, ["mean_wait"], capacity=9), effort=0.05)
    (row,) = result.checks[result.checks["check"] == "modelling_error"].to_dict("records")
    assert not result.failed
    assert row["note"].startswith("modelling error")
