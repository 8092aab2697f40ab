"""Control variates and tilting for first-order fluids, against the analytic solution."""

from pathlib import Path

import numpy as np
import pytest

from scenarios import load_scenario
from scenarios.core.measure import Measure
from simulate import estimate

REFERENCE = Path(__file__).parents[1] / "reference"


def _check(name, traffic, measures, precision, technique):
    model = load_scenario(REFERENCE / f"fluid-{name}.toml").model.with_traffic(traffic)
    stream = model.stream("compiled", measures, np.random.default_rng(1))
    found = estimate(stream, precision=precision, confidence=0.999, max_events=10_000_000)
    assert found.precise
    for measure in measures:
        interval = found.intervals[measure.text]
        assert technique in interval.technique
        assert interval.low <= model.solve().value(measure).value <= interval.high


@pytest.mark.parametrize(("name", "traffic"), [("ams-10", 2.38), ("regions", 3.0)])
def test_controls_pin_down_the_mean_in_heavy_traffic(name, traffic):
    _check(name, traffic, [Measure.of("mean_level")], 0.02, "control")


@pytest.mark.parametrize(("name", "x"), [("zero-rates", 50), ("regions-mass-at-border", 12), ("ams-40-far-tail-hard", 30)])
def test_tilting_reaches_the_far_tail(name, x):
    measures = [Measure.of("level_tail", x), Measure.of("density", 0.8 * x), Measure.of("mean_density", x / 2, x)]
    _check(name, 1.0, measures, 0.15, "tilting")
