"""Queues at a time."""

import numpy as np
import pytest

from analytic import DeclinedError
from simulate import estimate
from tests.scenarios.families.test_timed import agrees, holds, model_of, value

BURSTS = {"type": "mmpp", "generator": [[-1, 1], [0.5, -0.5]], "rates": [4, 0.2]}
BATCHES = {"type": "batched", "of": BURSTS, "probabilities": [0.5, 0.2, 0.3]}
STILL = {"type": "exponential", "rate": 1e-14}


def test_the_arrivals_are_time_stationary():
    """With next to no service, the level counts the arrivals."""
    found = value(model_of("queue", arrivals=BATCHES, service=STILL), "mean_level(2)")
    assert holds(found, 2 * 1.8 * (4 + 0.4) / 3)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    "keys",
    [
        {"arrivals": BATCHES, "service": {"type": "exponential", "rate": 1}, "servers": 2, "capacity": 5},
        {"arrivals": {"type": "poisson", "rate": 2}, "service": BURSTS},
    ],
)
def test_both_engines_agree_with_the_method(keys, engine):
    agrees(model_of("queue", **keys), ["mean_level(2)", "p_level(0,0.5)"], engine)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_queue_that_is_not_markovian_is_only_simulated(engine):
    """No job has left by time 0.9, and one has come with the chance 0.9 / 2."""
    model = model_of(
        "queue", arrivals={"type": "deterministic", "value": 2}, service={"type": "deterministic", "value": 1}
    )
    with pytest.raises(DeclinedError, match="Markovian"):
        value(model, "mean_level(0.9)")
    stream = model.stream(engine, [model.measure("mean_level(0.9)")], np.random.default_rng(1))
    found = estimate(stream, confidence=0.999, min_events=30_000, max_events=30_000).intervals["mean_level(0.9)"]
    assert 0.4 < found.low < 0.45 < found.high < 0.5


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("keys", [{"servers": "inf"}, {"patience": {"type": "exponential", "rate": 1}}])
def test_jobs_that_each_leave_at_the_rate_one(keys, engine):
    model = model_of(
        "queue", arrivals={"type": "poisson", "rate": 5}, service={"type": "exponential", "rate": 1}, **keys
    )
    stream = model.stream(engine, [model.measure("mean_level(1)")], np.random.default_rng(1))
    found = estimate(stream, confidence=0.999, min_events=20_000, max_events=20_000).intervals["mean_level(1)"]
    assert 2.8 < found.low < 5 * (1 - np.exp(-1)) < found.high < 3.5
