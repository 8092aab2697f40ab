import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import analytic
from analytic import distributions as d
from analytic import fitting
from analytic.processes import mmpp
from simulate.inputs.sources import Markovian


@given(st.floats(-1, 0.7), st.floats(-1.3, 0.5))
def test_moments_are_matched_at_the_least_order_that_the_bounds_allow(scv, excess):
    second = 1 + 10**scv * 1.0001
    moments = [1, second, second**2 * (1 + 10**excess * 1.0001)]
    law = fitting.match_moments(moments)
    assert_allclose([law.moment(k) for k in (1, 2, 3)], moments, rtol=1e-9)
    for order in (law.order - 1, law.order):
        if order > 1 and second >= 1 + 1 / order:
            low, high = fitting.third_moment_bounds(1, second, order)
            assert (low <= moments[2] <= high) == (order == law.order)


def test_moments_on_the_bounds():
    assert [fitting.match_moments(m).order for m in ([2, 8, 48], [3, 12, 60])] == [1, 3]
    assert_allclose(fitting.third_moment_bounds(1, 1.5, 2), [3, 3], rtol=1e-7)
    with pytest.raises(analytic.DeclinedError, match="up to 2 phases"):
        fitting.match_moments([3, 12, 60], order=2)


def test_a_correlation_is_matched_or_its_range_is_told():
    law = fitting.match_moments([1, 5, 60])
    process = fitting.match_correlation(law, [0.2])
    assert_allclose([process.moment(3), process.lag_correlation(1)], [60, 0.2], rtol=1e-9)
    with pytest.raises(analytic.DeclinedError, match=r"to 0\.375"):
        fitting.match_correlation(law, [0.4])


def test_further_lags():
    truth = mmpp([[0, 0.1, 0.02], [0.05, 0, 0.2], [0.3, 0.01, 0]], [0.3, 2, 8])
    wanted = [truth.lag_correlation(lag) for lag in range(1, 5)]
    found = fitting.match_correlation(truth.gap(), wanted)
    assert_allclose([found.lag_correlation(lag) for lag in range(1, 5)], wanted, atol=1e-4)


def test_em_finds_a_known_law_and_bic_its_order():
    rng = np.random.default_rng(1)
    times = np.where(rng.random(20_000) < 0.4, rng.gamma(2, 5, 20_000), rng.exponential(0.2, 20_000))
    truth = d.mixture([d.erlang(2, 0.2), d.exponential(5)], [0.4, 0.6])
    fit = fitting.fit_phase_type(times, method="hyper_erlang")
    assert fit.order == 3
    assert fit.log_likelihood == pytest.approx(np.log(fit.model.pdf(times)).sum(), rel=1e-11)
    assert 0 <= fit.log_likelihood - np.log(truth.pdf(times)).sum() < 12


def test_general_em_goes_beyond_hyper_erlang():
    rng = np.random.default_rng(2)
    times = rng.exponential(1, 5000) + rng.exponential(0.15, 5000)
    general, special = (fitting.fit_phase_type(times, 2, method=name) for name in ("em", "hyper_erlang"))
    assert general.log_likelihood >= np.log(d.hypoexponential([1, 1 / 0.15]).pdf(times)).sum() > special.log_likelihood


def test_em_finds_a_known_map():
    generator, rates = np.array([[-0.05, 0.05], [0.1, -0.1]]), np.diag([0.5, 5.0])
    gaps, truth = next(Markovian([generator, rates]).gaps(np.random.default_rng(3))), mmpp(generator, [0.5, 5])
    fit = fitting.fit_map(gaps, 2)
    row, score = fit.model.arrival_phase_law(), 0
    for gap in gaps:
        row = row @ linalg.expm(fit.model.D(0) * gap) @ fit.model.D(1)
        row, score = row / row.sum(), score + np.log(row.sum())
    assert fit.log_likelihood == pytest.approx(score, rel=1e-10)
    assert fit.log_likelihood >= fitting.log_likelihood(truth, gaps) > fitting.fit_phase_type(gaps, 2).log_likelihood


@pytest.mark.parametrize("times", [[0, 0, 1, 2, 0, 5, 1], [1.0] * 5, [1e-9] * 2000 + [1e3], [3, 4]])
def test_awkward_data_keep_the_order_of_the_likelihoods(times):
    exponential = -len(times) * (1 + np.log(np.mean(times)))
    law, process = fitting.fit_phase_type(times, 3), fitting.fit_map(times, 3)
    assert exponential - 1e-9 <= law.log_likelihood <= process.log_likelihood < np.inf


@pytest.mark.parametrize("distance", ["cdf", "density", "entropy"])
def test_a_phase_type_law_is_found_again(distance):
    truth = d.coxian([4, 1], [0.5])
    found = fitting.minimise_distance(truth, 2, distance)
    assert_allclose(found.model.sf([0.2, 1, 3]), truth.sf([0.2, 1, 3]), rtol=1e-3)
    assert found.distance < 1e-4


def test_discrete_steps_reach_a_smaller_scv():
    law = d.uniform(1, 2)
    assert_allclose(fitting.discretise(law, 0.5).pdf([1, 1.5, 2]), [0.25, 0.5, 0.25])
    found = fitting.fit_discrete(law, 5, 0.25).model.scaled(0.25)
    assert found.mean() == pytest.approx(1.5, rel=1e-3)
    assert found.scv() < d.least_scv(5) / 3
