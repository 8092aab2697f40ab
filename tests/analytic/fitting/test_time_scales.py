import numpy as np
import pytest

from analytic import InvalidModelError
from analytic.distributions import exponential
from analytic.fitting import fit_time_scales, replayed_waits
from analytic.queues import Queue, solve_queue

UNFITTED_LOADS = np.array([0.22, 0.47, 0.63, 0.78])


def on_and_off(rng):
    """Poisson arrivals whose rate changes after Pareto numbers of jobs."""
    lengths = np.ceil(5 * (1 + rng.pareto(1.3, 2000))).astype(int)
    return rng.exponential(np.repeat(rng.choice([1e-3, 5e-3], 2000), lengths))


def test_the_replay_has_the_waits_of_m_m_1_and_of_one_batch():
    gaps = np.random.default_rng(1).exponential(7, 1_000_000)
    assert replayed_waits(gaps, [0.2, 0.5]) == pytest.approx([0.25, 1], rel=0.02)
    assert replayed_waits(np.r_[np.zeros(100), 1], [0.3]) == pytest.approx([50], rel=0.01)


@pytest.mark.parametrize(
    "draw", [on_and_off, lambda rng: rng.gamma(4, size=9000), lambda rng: on_and_off(rng).round(2)]
)
def test_the_waits_agree_at_loads_that_were_not_fitted(draw):
    gaps = draw(np.random.default_rng(2))
    fit = fit_time_scales(gaps, 6)
    queues = (Queue(fit.scaled(fit.rate() / load), exponential(1)) for load in UNFITTED_LOADS)
    ratios = [solve_queue(queue).mean_wait().value for queue in queues] / replayed_waits(gaps, UNFITTED_LOADS)
    assert fit.order <= 6
    assert fit.rate() == pytest.approx(1 / gaps.mean())
    assert 1 / 1.5 < ratios.min() <= ratios.max() < 1.5


def test_bad_input():
    for call in (
        lambda: fit_time_scales([0, 0]),
        lambda: fit_time_scales([1, 2], 0),
        lambda: replayed_waits([1, 2], [1]),
    ):
        with pytest.raises(InvalidModelError):
            call()
