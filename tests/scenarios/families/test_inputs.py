import math

import pytest

from analytic import DeclinedError
from scenarios import load
from scenarios.families.distribution import formulas
from scenarios.families.queue import decay
from simulate import estimate, random_stream

EXPONENTIAL = {"type": "exponential", "rate": 2.0}
POISSON = {"type": "poisson", "rate": 0.4}
PARETO = {"type": "pareto", "shape": 1.5, "scale": 1.0}
PH = {"type": "ph", "alpha": [0.3, 0.7], "generator": [[-3.0, 1.0], [0.5, -2.0]]}
MMPP = {"type": "mmpp", "generator": [[-1e-3, 1e-3], [2.0, -2.0]], "rates": [0.5, 3.0]}


def model(name, **parameters):
    return load({"model": name, "parameters": parameters})[0].model


def misses(subject):
    found = [x.label for x in subject.audit(random_stream(1)) if abs(x.found - x.expected) > x.tolerance]
    for draws in subject.inputs():
        run = estimate(draws.start(random_stream(1)), confidence=0.9999, min_events=10**6, max_events=10**6).intervals
        found += [draws.name for key, x in draws.expected.items() if not run[key].low <= x.value <= run[key].high]
    return found


@pytest.mark.parametrize(
    ("part", "change"),
    [
        (POISSON, {"rate": 0.408}),
        (PARETO, {"scale": 1.02}),
        ({"type": "deterministic", "value": 5.0}, {"value": 4.9}),
        (MMPP, {"rates": [0.5, 3.06]}),
        ({"type": "hyperexponential", "probabilities": [0.9999, 0.0001], "rates": [1.0, 5.0]}, {"rates": [1.0, 5.1]}),
    ],
)
def test_two_percent_in_a_minor_part_is_exposed(part, change):
    right, wrong = (
        model("process", process={"type": "superposition", "of": [{"type": "poisson", "rate": 500.0}, x]})
        for x in (part, part | change)
    )
    assert not misses(right)
    assert {name.partition(":")[0] for name in misses(right.with_fault(wrong, {}))} == {"process.of[1]"}


@pytest.mark.parametrize(
    ("arrivals", "service", "servers"),
    [
        (POISSON, {"type": "deterministic", "value": 2.0}, 1),
        (PARETO, EXPONENTIAL, 1),
        (PH, PH, 3),
        (MMPP, {"type": "uniform", "low": 0.0, "high": 1.0}, 1),
        (POISSON, MMPP, 1),
        ({"type": "cpp", "rate": 1.0, "theta": 0.6}, EXPONENTIAL, 4),
        ({"type": "batched", "of": POISSON, "probabilities": [0.5, 0.0, 0.5]}, PH, 1),
        (POISSON, {"type": "weibull", "shape": 2.0, "scale": 1.0}, 1),
    ],
)
def test_the_root_of_the_cumulants_is_the_decay_rate(arrivals, service, servers):
    queue = model("queue", arrivals=arrivals, service=service, servers=servers)
    first, second = queue.solve().value(queue.measure("decay_rate")), decay.decay_rate(queue)
    assert abs(first.value - second.value) <= first.error + second.error < 1e-6


def test_a_bounded_level_has_no_root():
    uniform = {"type": "uniform", "low": 0.0, "high": 1.0}
    with pytest.raises(DeclinedError):
        decay.decay_rate(model("queue", arrivals={"type": "deterministic", "value": 2.0}, service=uniform))


def test_formulas_of_a_heavy_tail():
    law = model("distribution", distribution=PARETO).distribution
    assert formulas.moment(law, 1).value == pytest.approx(3)
    assert formulas.lst(law, 1).value == pytest.approx(2 * math.sqrt(math.pi) * math.erfc(1) - math.exp(-1), rel=1e-11)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_density_is_observed(engine):
    law = model("distribution", distribution=EXPONENTIAL)
    stream = law.stream(engine, [law.measure("pdf(0.5)")], random_stream(1))
    found = estimate(stream, confidence=0.9999, min_events=100_000, max_events=100_000).intervals["pdf(0.5)"]
    assert found.low < 2 / math.e < found.high < 2 * found.low
