"""Control variates and tilting for first-order fluids, against the analytic solution."""

from pathlib import Path

import numpy as np
import pytest

from scenarios.core.measure import Measure
from scenarios.format.loading import load
from simulate import estimate

REFERENCE = Path(__file__).parents[1] / "reference"


def _check(name, traffic, measures, precision, technique):
    model = load(REFERENCE / f"fluid-{name}.toml")[0].model.with_traffic(traffic)
    stream = model.stream("compiled", measures, np.random.default_rng(1))
    found = estimate(stream, precision=precision, confidence=0.999, max_events=10_000_000)
    assert found.precise
    for measure in measures:
        interval = found.intervals[measure.text]
        assert technique in interval.technique
        assert interval.low <= model.solve().value(measure).value <= interval.high


@pytest.mark.parametrize(("name", "traffic"), [("ams-10", 4.4), ("regions", 4.8)])
def test_controls_pin_down_the_mean_in_heavy_traffic(name, traffic):
    _check(name, traffic, [Measure.of("mean_level")], 0.02, "control")


@pytest.mark.parametrize(("name", "x"), [("zero-rates", 50), ("regions-mass-at-border", 12)])
def test_tilting_reaches_the_far_tail(name, x):
    _check(name, 1.0, [Measure.of("level_tail", x), Measure.of("mean_density", 0.9 * x, x)], 0.2, "tilting")


def test_tilting_gives_a_density():
    _check("zero-rates", 1.0, [Measure.of("density", 40)], 0.2, "tilting")


def test_tilting_finds_a_rare_overflow():
    _check("finite-negative-drift", 0.1, [Measure.of("p_full"), Measure.of("overflow_rate")], 0.2, "tilting")


def test_tilting_obeys_the_regions_above_its_target():
    _check("regions", 0.05, [Measure.of("level_tail", 0.99)], 0.05, "tilting")


def test_a_density_is_in_doubt_if_a_phase_hardly_moves():
    model = load(REFERENCE / "fluid-rates-far-apart-hard.toml")[0].model
    stream = model.stream("compiled", [Measure.of("density", 100)], np.random.default_rng(1))
    assert all("slow phase" in x.doubt for x in estimate(stream, max_events=100_000).intervals.values())
