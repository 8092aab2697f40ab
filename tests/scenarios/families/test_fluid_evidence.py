"""The evidence for a fluid: paths of both engines, the audit of the twin, and the second reader of the decay rate."""

import pytest

from scenarios import load
from scenarios.families.fluid.decay import decay_rate
from scenarios.format.plant import planted
from simulate import estimate, random_stream

Q = [[-1.0, 0.5, 0.5], [2.0, -3.0, 1.0], [0.25, 0.75, -1.0]]


def regions(lower, upper):
    parts = [(0, *lower), (1, *upper)]
    return {"regions": [{"from": x, "generator": Q, "rates": r, "variances": v} for x, r, v in parts], "buffer": 3.0}


CASES = {
    "still": {"generator": Q, "rates": [1.5, -2, 0], "buffer": 3},
    "reflected": {"generator": Q, "rates": [-2, 1, 0], "variances": [1.5, 0, 0]},
    "border": regions(([-1, 2, 1], None), ([-2, 1, -0.5], None)),
    "diffusion above a standstill": regions(([0, 2, -1], None), ([-1, 1, -1], [1, 0, 0])),
    "diffusion carried away": regions(([0.5, 1, -1], [1, 0, 0]), ([1, -1, -1], [0, 0, 1])),
}


def scenario_of(parameters):
    return load({"model": "fluid", "parameters": parameters})[0]


@pytest.mark.parametrize(("engine", "events"), [("simpy", 100_000), ("compiled", 1_000_000)])
@pytest.mark.parametrize("name", CASES)
def test_paths_show_densities_quantiles_and_periods(name, engine, events):
    model = scenario_of(CASES[name]).model
    texts = ["mean_level", "density(0)", "density(0.5)", "density(1.5)", "level_quantile(0.8)"]
    measures = [model.measure(x) for x in texts + ["mean_busy_period", "mean_idle_period"] * model.fluid.first_order]
    stream, answer = model.stream(engine, measures, random_stream(1, name)), model.solve()
    found = estimate(stream, confidence=0.9999, min_events=events, max_events=events).intervals
    for measure in measures:
        interval, value = found[measure.text], answer.value(measure).value
        assert interval.low <= value <= interval.high, measure.text
        assert engine == "simpy" or interval.half_width < 0.25 * value, measure.text


@pytest.mark.parametrize(
    "key", ["buffer", "regions.1.from", "regions.0.rates.1", "regions.1.variances.2", "regions.1.generator.2.0"]
)
def test_the_audit_exposes_a_small_fault(key):
    scenario = scenario_of(CASES["diffusion carried away"])
    (honest,), (faulty,) = (x.model.audit(random_stream(1)) for x in (scenario, planted(scenario, {key: 1.001})))
    assert abs(honest.found - 1) <= honest.tolerance
    assert faulty.found - 1 == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("rate", [-1e6, -0.5, -1e-6])
@pytest.mark.parametrize("variance", [0, 1e-6, 1, 1e6])
def test_the_audit_passes_an_honest_fluid_of_any_scale(rate, variance):
    model = scenario_of({"generator": [[0]], "rates": [rate], "variances": [variance]}).model
    (found,) = model.audit(random_stream(1))
    assert abs(found.found - 1) <= found.tolerance, found.note


@pytest.mark.parametrize(
    ("parameters", "truth"),
    [
        ({"generator": [[-0.4, 0.4], [1, -1]], "rates": [-0.6, 0.9]}, 1 / 0.9 - 0.4 / 0.6),
        ({"generator": [[0]], "rates": [-3], "variances": [4]}, 1.5),
        ({"generator": [[-1, 1, 0], [1, -1, 0], [1, 1, -2]], "rates": [-2, 1, 50]}, 0.5),
    ],
)
def test_the_second_reader_finds_the_decay_rate(parameters, truth):
    found = decay_rate(scenario_of(parameters).model.tables)
    assert abs(found.value - truth) <= found.error < 1e-9
