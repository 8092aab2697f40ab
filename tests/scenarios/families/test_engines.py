"""Each engine against the true values of the reference scenarios."""

from pathlib import Path

import pytest

from scenarios import catalogue, load
from simulate import estimate, random_stream

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = [
    "breakdowns-finite",
    "breakdowns-modulated",
    "chain-batches",
    "chain-discrete",
    "chain-irregular-boundary",
    "checkpointing-three",
    "dhcp-small",
    "setup-machine",
    "tandem-communication",
    "tandem-manufacturing",
    "unreliable-machine",
]


@pytest.mark.parametrize(("engine", "events"), [("simpy", 300_000), ("compiled", 4_000_000)])
@pytest.mark.parametrize("name", CASES)
def test_the_interval_holds_the_true_mean(name, engine, events):
    (scenario,) = load(REFERENCE / f"{name}.toml")
    measure = scenario.model.measure("mean_level")
    stream = scenario.model.stream(engine, [measure], random_stream(1, name))
    found = estimate(stream, precision=0.25, confidence=0.9999, min_events=events)
    assert found.precise
    assert found.intervals["mean_level"].low < scenario.expected.values[measure] < found.intervals["mean_level"].high


@pytest.mark.parametrize(("engine", "events"), [("simpy", 20_000), ("compiled", 300_000)])
@pytest.mark.parametrize("name", [name for name in catalogue() if name.startswith(("dist-", "process-", "fluid-"))])
def test_samplers_agree_with_the_formulas(name, engine, events):
    (scenario,) = load(name)
    model, answer = scenario.model, scenario.model.solve()
    measures = [measure for measure in scenario.measures if model.simulates(measure)]
    stream = model.stream(engine, measures, random_stream(1, name))
    found = estimate(stream, confidence=0.99999, min_events=events, max_events=events).intervals
    for measure in measures:
        assert found[measure.text].low <= answer.value(measure).value <= found[measure.text].high, measure.text
