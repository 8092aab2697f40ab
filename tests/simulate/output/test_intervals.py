import numpy as np
import pytest
from scipy import signal

from simulate import Stream, estimate, random_stream
from simulate.inputs import samplers
from simulate.observers.samples import SampleAverages
from simulate.stream import ANY, PROBABILITY


class Autoregression(Stream):
    """Mean 10, with a memory of 1 / (1 - carry) events."""

    def __init__(self, rng, carry, start=0.0):
        self.statistics = {"mean": ANY, "never": PROBABILITY}
        self.rng, self.carry, self.state = rng, carry, [start]

    def advance(self, events):
        path, self.state = signal.lfilter([1], [1, -self.carry], self.rng.normal(size=events), zi=self.state)
        total = 10 * events + path.sum()
        return np.array([[total, events], [total, events], [0, events]])


def run(seed, carry, start=0.0, **options):
    stream = Autoregression(random_stream(seed), carry, start)
    return estimate(stream, targets=["mean"], **{"min_events": 32_000, "max_events": 32_000} | options)


def test_intervals_cover_despite_correlation_and_a_bad_start():
    intervals = [run(seed, 0.95, start=3000.0).intervals["mean"] for seed in range(200)]
    covered = np.mean([interval.low <= 10 <= interval.high for interval in intervals])
    assert 0.91 <= covered <= 0.995


def test_a_run_shorter_than_the_memory_doubts_itself():
    found = run(1, 0.9999)
    assert "too short" in found.intervals["mean"].doubt
    assert not found.precise


def test_a_run_grows_to_the_precision_and_stops_at_the_budget():
    found = run(1, 0.9, precision=0.003, max_events=10**7)
    assert found.precise
    assert 32_000 < found.events < 10**6
    assert found.intervals["mean"].half_width <= 0.0301
    assert run(1, 0.9, precision=1e-9, max_events=100_000).events <= 100_000


def test_an_event_never_seen_is_not_proved_impossible():
    never = run(1, 0.5).intervals["never"]
    assert never.estimate == never.low == 0 < never.high


def test_streams_depend_on_the_seed_and_the_labels_alone():
    first = [random_stream(*key).random() for key in [(1, "a", "b"), (2, "a", "b"), (1, "ab"), (1, "b", "a")]]
    assert len(set(first)) == 4
    assert random_stream(1, "a", "b").random() == first[0]


@pytest.mark.parametrize("option", [{"precision": 0}, {"confidence": 1}, {"max_events": 5}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        run(1, 0.5, **option)


def test_independent_draws_get_a_plain_interval():
    law = SampleAverages(samplers.exponential(1), np.random.default_rng(1), {"x": (abs, (0, np.inf))}, story=False)
    found = estimate(law, min_events=320_000, max_events=320_000).intervals["x"]
    assert found.high - found.estimate == pytest.approx(found.estimate - found.low, rel=0.1)
