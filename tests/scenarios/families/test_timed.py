"""Measures at a time: the methods against closed forms, and both engines against the methods."""

import math

import numpy as np
import pytest
import scipy

from analytic import DeclinedError
from analytic.chains.transient.methods import METHODS
from scenarios import ScenarioError, load
from simulate import CannotSimulateError, estimate


def model_of(name, **parameters):
    return load({"model": name, "parameters": parameters})[0].model


def value(model, text, method="auto"):
    measure = model.measure(text)
    return model.answer([measure], method).value(measure)


def birth_death(up, down, **more):
    levels = [{"from": 0, "blocks": {"+1": [[up]]}}, {"from": 1, "blocks": {"+1": [[up]], "-1": [[down]]}}]
    return model_of("chain", levels=levels, **more)


def rules(start=0, **events):
    events = {name: {"rate": rate, "change": {"n": jump}} for name, (rate, jump) in events.items()}
    return model_of("rules", level="n", start={"n": start}, events=events)


def walk(**more):
    """In discrete time, a step up with the chance 0.3."""
    return model_of("chain", levels=[{"from": 0, "blocks": {"0": [[0.7]], "+1": [[0.3]]}}], time="discrete", **more)


def holds(found, truth, digits=9):
    return abs(found.value - truth) <= found.error + 4e-15 * truth and found.error <= 10.0**-digits * truth


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("up", [0.5, 1.0, 1.5])
def test_the_single_server_queue_follows_its_bessel_series(method, up):
    t, k = 20, np.arange(200)
    terms = np.exp(-(up + 1) * t) * scipy.special.iv(k, 2 * math.sqrt(up) * t) * up ** (-k / 2)
    empty = terms[0] + terms[1] + (1 - up) * terms[2:].sum()
    assert value(birth_death(up, 1), f"p_level(0,{t})", method).value == pytest.approx(empty, rel=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_rates_that_vary_for_ever_are_not_cut(method):
    """Yule's process has no stationary law, and infinitely many servers have a Poisson one."""
    assert holds(value(rules(1, split=("n", 1)), "mean_level(2)", method), math.exp(2))
    servers = rules(30, come=(5, 1), go=("n", -1))
    assert holds(value(servers, "mean_level(1.5)", method), 5 + 25 * math.exp(-1.5))


@pytest.mark.parametrize("method", METHODS)
def test_a_fall_takes_no_time(method):
    model = rules(100, come=(2, 1), crash=(0.25, "-n"))
    assert holds(value(model, "mean_level(3)", method), 8 + 92 * math.exp(-0.75))


def test_a_far_tail_keeps_its_digits():
    found = value(rules(come=(1, 1)), "level_tail(100,2)")
    assert found.value == pytest.approx(scipy.stats.poisson.sf(100, 2), rel=1e-11, abs=0)


@pytest.mark.parametrize("method", ["transient_uniformization", "transient_squaring"])
def test_discrete_time_counts_steps(method):
    assert holds(value(walk(initial_level=5), "p_level(8,10)", method), 120 * 0.3**3 * 0.7**7)
    with pytest.raises(ValueError, match="whole number of steps"):
        walk().measure("mean_level(2.5)")


def test_a_late_time_changes_the_method_and_says_so():
    model = birth_death(0.5, 1)
    answer = model.answer(measures := [model.measure("mean_level(1e12)")])
    assert holds(answer.value(measures[0]), 1.0)
    assert answer.method_of(measures) == "transient_squaring"
    with pytest.raises(DeclinedError, match="too late"):
        value(model, "mean_level(1e12)", "transient_uniformization")
    with pytest.raises(CannotSimulateError, match="single run"):
        model.stream("simpy", measures, np.random.default_rng(1)).advance(10)


def test_the_warm_up_is_where_the_mean_settles():
    """The mean is 5 (1 - exp(-t)), which is 1% short at log(100)."""
    model = rules(come=(5, 1), go=("n", -1))
    for t in (0.1, 1000):
        found = model.answer([model.measure(f"mean_level({t})")]).approach()
        assert found.limit == pytest.approx(5)
        assert math.log(100) <= found.warm_up <= 1.06 * math.log(100)


@pytest.mark.parametrize("start", [{"initial_phase": 1}, {"initial_level": 3, "initial_phase": 2}])
def test_a_start_that_does_not_exist_is_refused(start):
    with pytest.raises(ScenarioError, match="initial_phase"):
        model_of("setup_machine", arrival_rate=1, service_rate=2, setup_rate=1, **start)


RATES = {"arrival_rate": 1, "service_rate": 2}
STARTED = {
    "breakdowns": {**RATES, "servers": 3, "failure_rate": 0.3, "repair_rate": 0.4, "initial_phase": 1},
    "setup_machine": {**RATES, "setup_rate": 0.3, "initial_phase": 1},
    "checkpointing": {**RATES, "checkpoint_rate": 3, "fault_rate": 1, "interval": 3, "initial_phase": 2},
    "tandem_blocking": {"arrival_rate": 1, "service_rates": [2, 1], "buffer": 1, "initial_phase": 2},
    "dhcp_retrial": {"arrival_rate": 1, "addresses": 2, "lease_time": 1, "release_probability": 0.5, "retry_rate": 2},
}


def agrees(model, texts, engine, events=30_000):
    measures = list(map(model.measure, texts))
    stream = model.stream(engine, measures, np.random.default_rng(1))
    found = estimate(stream, confidence=0.999, min_events=events, max_events=events).intervals
    for text in texts:
        assert found[text].low <= value(model, text).value <= found[text].high, text
    assert not found[texts[0]].doubt
    assert found[texts[0]].half_width < 0.2 * found[texts[0]].estimate


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("name", STARTED)
def test_both_engines_begin_in_the_initial_state(name, engine):
    agrees(model_of(name, initial_level=2, **STARTED[name]), ["mean_level(1)", "p_level(2,0.4)"], engine)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_both_engines_run_rules_and_discrete_time(engine):
    agrees(rules(3, come=(1, 70), crash=(0.5, "-n")), ["mean_level(2)", "level_tail(100,1)"], engine)
    agrees(walk(), ["mean_level(3)", "p_level(0,1)"], engine)


def test_one_stream_has_both_kinds_of_measure():
    agrees(birth_death(0.3, 1), ["p_level(0,1)", "mean_level"], "simpy")
