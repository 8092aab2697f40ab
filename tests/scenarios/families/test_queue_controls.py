import math

import numpy as np
import pytest
from pydantic import TypeAdapter

from scenarios import load
from scenarios.parameters.arrivals import Arrivals, process_of, source_of
from scenarios.parameters.moments import mean_of
from simulate import estimate, random_stream
from simulate.sharp.queue_controls import Tap

table = TypeAdapter(Arrivals).validate_python
EXPONENTIAL = {"type": "exponential", "rate": 1.0}
UNIFORM = {"type": "uniform", "low": 0.5, "high": 1.5}
FIXED = {"type": "deterministic", "value": 1.0}
COXIAN = {"type": "coxian", "rates": [3.0, 0.5], "probabilities": [0.4]}
SAMPLE = {"type": "empirical", "data": [0.0, 0.5, 1.0, 1.0, 3.0]}
STEPS = {"type": "dph", "alpha": [0.5, 0.4], "matrix": [[0.2, 0.5], [0.1, 0.6]]}
GAMMA = {"type": "gamma", "shape": 0.4, "scale": 2.5}
MMPP = {"type": "mmpp", "generator": [[-0.1, 0.1], [0.3, -0.3]], "rates": [0.5, 2.5]}  # of rate 1
BMAP = {"type": "bmap", "D": [[[-1.0, 0.2], [0.1, -3.0]], [[0.3, 0.0], [0.4, 1.0]], [[0.0, 0.5], [0.0, 1.5]]]}
CPP = {"type": "cpp", "rate": 0.4, "theta": 0.6}


def of(kind, *parts, **more):
    return {"type": kind, "of": list(parts), **more}


@pytest.mark.parametrize(
    "law",
    [
        of("sum", UNIFORM, COXIAN, SAMPLE),
        of("min", GAMMA, FIXED, {"type": "pareto", "shape": 1.5, "scale": 0.3}),
        of("max", COXIAN, UNIFORM, {"type": "lognormal", "mu": 0.0, "sigma": 1.0}),
        of("given_less", STEPS, STEPS),
        of("given_greater", STEPS, STEPS),
        of("given_greater", COXIAN, {"type": "ge", "mean": 1.0, "scv": 3.0}),
        {"type": "residual", "of": of("mixture", SAMPLE, GAMMA, probabilities=[0.3, 0.7]), "age": 1.0},
        {"type": "equilibrium", "of": of("sum", UNIFORM, {"type": "ge", "mean": 1.0, "scv": 3.0})},
        {"type": "equilibrium", "of": STEPS},
    ],
)
def test_the_mean_from_the_table_is_that_of_the_law(law):
    assert mean_of(table(law)) == pytest.approx(table(law).law.mean(), rel=1e-9)


def test_a_mean_that_cannot_be_vouched_for_is_not_given():
    assert math.isnan(mean_of(table(of("min", of("sum", UNIFORM, UNIFORM), FIXED))))


@pytest.mark.parametrize(
    "arrivals",
    [
        BMAP,
        {"type": "batched", "of": MMPP, "probabilities": [0.5, 0.2, 0.3]},
        {"type": "thinned", "of": BMAP, "keep": [1.0, 0.1, 0.4]},
        of("superposition", UNIFORM, CPP, {"type": "thinned", "of": of("superposition", MMPP, GAMMA), "keep": [0.5]}),
    ],
)
def test_nothing_before_a_surprise_predicts_it(arrivals):
    tap = Tap(source_of(table(arrivals)), random_stream(1))
    tap.open, gaps = True, np.empty(0)
    while len(gaps) < 200_000:
        gaps = np.r_[gaps, next(tap)]
    surprises, leads = tap.take(len(gaps))
    assert tap.rate == pytest.approx(process_of(table(arrivals)).rate(), rel=1e-12)
    for past in (np.ones(len(gaps)), leads, gaps, surprises, np.arange(len(gaps)) % 3):
        terms = past[:-1] * surprises[1:]
        assert abs(terms.sum()) < 4 * np.linalg.norm(terms)


def test_a_replayed_trace_has_no_surprises():
    tap = Tap(source_of(table({"type": "trace", "data": [0.1, 0.0, 2.0, 0.7]})), random_stream(1))
    tap.open = True
    assert abs(tap.take(len(next(tap)) + len(next(tap)))[0]).max() < 1e-12


@pytest.mark.parametrize(
    ("arrivals", "service", "more"),
    [
        (CPP, {"type": "gamma", "shape": 2.0, "scale": 0.495}, {}),
        (MMPP, MMPP | {"rates": [0.52, 2.5]}, {}),
        (MMPP, {"type": "exponential", "rate": 0.337}, {"servers": 3}),
        (CPP, EXPONENTIAL, {"capacity": 60}),
    ],
)
def test_controls_make_heavy_traffic_sharp(arrivals, service, more):
    parameters = {"arrivals": arrivals, "service": service, **more}
    (scenario,) = load({"model": "queue", "parameters": parameters, "measures": ["mean_level", "mean_wait"]})
    stream = scenario.model.stream("compiled", scenario.measures, random_stream(1))
    found = estimate(stream, confidence=0.999, min_events=3_000_000, max_events=3_000_000).intervals
    for measure in scenario.measures:
        interval = found[measure.text]
        assert interval.low < scenario.model.solve().value(measure).value < interval.high < 1.15 * interval.low
        assert (interval.technique, interval.doubt) == ("control variates", "")
