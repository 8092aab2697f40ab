import numpy as np
import pytest

from scenarios import load
from simulate import estimate, random_stream


def table(kind, **fields):
    return {"type": kind, **fields}


def poisson(rate):
    return table("poisson", rate=rate)


def mmpp(rate):
    return table("mmpp", generator=[[-0.1, 0.1], [0.2, -0.2]], rates=[rate / 2, 2 * rate])


EXPONENTIAL = table("exponential", rate=1.0)
PARTS = [table("thinned", of=mmpp(0.3), keep=[1, 0.5]), table("batched", of=poisson(0.1), probabilities=[0.5, 0, 0.5])]


def queue(arrivals, service, measures, **more):
    parameters = {"arrivals": arrivals, "service": service, **more}
    return load({"model": "queue", "parameters": parameters, "measures": measures})[0]


def rare(scenario, engine="compiled"):
    stream = scenario.model.stream(engine, scenario.measures, random_stream(1))
    return stream.rare([measure.text for measure in scenario.measures])


@pytest.mark.parametrize(
    ("arrivals", "service", "more", "measures"),
    [
        (poisson(0.1), EXPONENTIAL, {}, ["p_level(1)", "level_tail(11)", "wait_tail(28)", "sojourn_tail(30)"]),
        (poisson(0.5), table("weibull", shape=2, scale=1), {}, ["p_level_at_arrival(21)"]),
        (table("pareto", shape=2.5, scale=1.2), EXPONENTIAL, {}, ["p_level(22)", "wait_tail(37)"]),
        (table("superposition", of=PARTS), table("ge", mean=0.5, scv=2), {}, ["p_level(30)"]),
        (poisson(0.8), table("min", of=[EXPONENTIAL, table("deterministic", value=1)]), {}, ["p_level(23)"]),
        (poisson(0.4), mmpp(1), {}, ["sojourn_tail(90)"]),
        (table("cpp", rate=0.3, theta=0.5), EXPONENTIAL, {"servers": 2, "capacity": 40}, ["p_loss", "wait_tail(20)"]),
        (poisson(1.5), table("erlang", stages=2, rate=2), {"servers": 3}, ["p_level(30)", "wait_tail(11)"]),
        (poisson(10), EXPONENTIAL, {"servers": 40, "capacity": 40}, ["p_loss"]),
        (mmpp(1), EXPONENTIAL, {"servers": 4, "capacity": 40}, ["p_loss", "wait_tail(10)"]),
        (poisson(2), EXPONENTIAL, {"capacity": 40}, ["p_level(0)"]),
    ],
)
def test_a_tilted_run_holds_the_true_value(arrivals, service, more, measures):
    scenario = queue(arrivals, service, measures, **more)
    found = estimate(rare(scenario), confidence=0.9999, min_events=400_000, max_events=400_000).intervals
    for measure in scenario.measures:
        interval = found[measure.text]
        assert interval.low < scenario.model.solve().value(measure).value < interval.high < 1.5 * interval.low


def test_a_tilted_run_keeps_to_the_rule_for_ties():
    """The work found by a job is a walk of steps -0.1 and +0.1, so its law is geometric, with the ratio 1/4."""
    service = table("empirical", data=[0.2, 0.2, 0.2, 0.2, 0.4])
    scenario = queue(table("deterministic", value=0.3), service, ["wait_tail(1.9)", "wait_tail(0)"])
    found = estimate(rare(scenario), min_events=400_000, max_events=400_000).intervals
    assert [x.estimate for x in found.values()] == pytest.approx([0.25**20, 0.25], rel=0.05, abs=0)


@pytest.mark.parametrize("service", [table("pareto", shape=4, scale=1), table("weibull", shape=0.7, scale=1)])
def test_a_heavy_tail_has_no_tilt(service):
    assert rare(queue(poisson(0.3), service, ["wait_tail(500)"])) is None


def test_what_excursions_cannot_see_is_left_out():
    measures = ["p_level(1)", "p_level(20)", "sojourn_tail(30)", "p_level(1000000000)", "p_loss"]
    scenario = queue(table("uniform", low=0, high=1), EXPONENTIAL, measures, servers=4)
    assert list(rare(scenario).statistics) == ["p_level(20)"]
    assert rare(scenario, "simpy") is None


def test_the_curves_reach_the_far_tail():
    answer = queue(poisson(0.8), EXPONENTIAL, ["mean_level"]).model.solve()
    ends = [answer.value(curve.points[max(curve.points)]).value for curve in answer.curves([])]
    assert np.log10(ends) == pytest.approx([-11.5, -11.5], abs=0.5)
