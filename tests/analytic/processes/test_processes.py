import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import analytic
from analytic import distributions as d
from analytic import processes as p

MAP = p.MAP([[-2.5, 0.25], [0.125, -0.5]], [[2.0, 0.25], [0.0625, 0.3125]])


def not_markov(law):
    """The same law, hidden from the matrix formulas."""
    return d.minimum(law, d.deterministic(1e4))


def test_a_map_that_is_an_erlang_renewal_process():
    process = p.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]])
    assert_allclose([process.moment(1), process.scv(), process.index_of_dispersion()], [1, 0.5, 0.5])
    assert process.lag_correlation(1) == pytest.approx(0, abs=1e-15)
    assert_allclose([process.phase_law(), process.arrival_phase_law()], [[0.5, 0.5], [1, 0]])


def test_poisson_counts_far_out():
    for n, t in [(0, 300), (150, 1.0), (3000, 1500)]:
        assert p.poisson(2).p_count(n, t) == pytest.approx(stats.poisson(2 * t).pmf(n), rel=1e-10, abs=0)


def test_joint_laws_agree_with_the_correlation():
    assert MAP.joint_moment([1, 1], [0, 3]) == pytest.approx(
        MAP.moment(1) ** 2 * (1 + MAP.scv() * MAP.lag_correlation(3))
    )
    marginal = integrate.quad(lambda y: MAP.joint_pdf([0.4, y], [0, 2]), 0, 120)[0]
    assert marginal == pytest.approx(MAP.gap().pdf(0.4))


def test_the_limit_of_the_index_of_dispersion():
    process = p.batched(MAP, [0.5, 0.2, 0.3])
    assert process.index_of_dispersion() == pytest.approx(process.index_of_dispersion(1e12), rel=1e-10)


def test_geometric_batches_three_ways():
    sizes = 0.5 ** np.arange(1, 60)
    ways = p.compound_poisson(1, 0.5), p.Renewal(d.generalised_exponential(0.5, 3)), p.batched(p.poisson(1), sizes)
    for process in ways:
        assert_allclose([process.rate(), process.moment(1), process.count_variance(2)], [2, 1, 12], rtol=1e-13)
        assert process.p_count(2, 1) == pytest.approx(math.exp(-1) * (0.25 + 0.125))


def test_thinning_and_superposition():
    assert p.thinned(p.poisson(3), [0, 0, 1]).scv() == pytest.approx(1 / 3)
    assert p.thinned(p.compound_poisson(1, 0.5), 0.5).moment(1) == pytest.approx(1.5)
    assert p.superposition(p.poisson(1), p.poisson(2)).p_count(2, 1) == pytest.approx(stats.poisson(3).pmf(2))
    regular = p.superposition(p.Renewal(d.deterministic(1)), p.poisson(2))
    assert regular.p_count(3, 1.5) == pytest.approx(stats.poisson(3).pmf([1, 2]).mean())
    with pytest.raises(analytic.DeclinedError, match="no exact method"):
        regular.scv()


def test_departures_of_a_long_mm1_queue_are_poisson():
    process = p.departures(p.poisson(1), d.exponential(4), 30)
    assert_allclose([process.rate(), process.scv(), process.p_count(1, 1)], [1, 1, math.exp(-1)], rtol=1e-12)


@pytest.mark.parametrize("keep", [1, 0.4])
def test_inversion_agrees_with_the_matrices(keep):
    law = d.hyperexponential([0.3, 0.7], [0.5, 3])
    matrices, general = p.Renewal(law, keep), p.Renewal(not_markov(law), keep)
    assert (matrices.method, general.method) == ("matrix_formulas", "renewal_theory")
    for question in [("rate",), ("moment", 3), ("count_variance", 2.5), ("p_count", 0, 2.5), ("p_count", 4, 2.5)]:
        assert general.checked(*question).value == pytest.approx(matrices.checked(*question).value, rel=1e-9)


@pytest.mark.parametrize("wrap", [lambda law: law, not_markov])
def test_the_renewal_function_of_an_erlang_law(wrap):
    process, t = p.Renewal(wrap(d.erlang(2, 2))), np.array([0.1, 1, 5])
    assert_allclose(process.renewal_function(t), t - (1 - np.exp(-4 * t)) / 4, rtol=1e-9)
    assert_allclose(process.renewal_density(t), 1 - np.exp(-4 * t), rtol=1e-9)
    assert_allclose(process.renewal_function(t, d.erlang(2, 2).equilibrium()), t, rtol=1e-9)
    assert_allclose(process.renewal_function(t, "stationary"), t, rtol=1e-12)
    assert_allclose(process.expansion(), [1, -0.25])


def test_a_regular_process_keeps_its_ripples():
    assert p.Renewal(d.deterministic(1)).count_variance(1000.5) == pytest.approx(0.25)
    lattice = p.Renewal(d.empirical([1, 2]))
    steps = [lattice.count_variance(t) for t in (20, 20.5, 21)]
    assert steps[1] - (steps[0] + steps[2]) / 2 == pytest.approx(1 / 9, rel=1e-6)


def test_a_trace():
    trace = p.Trace([1, 0, 3])
    assert_allclose([trace.rate(), trace.moment(1), trace.lag_correlation(1)], [0.75, 2, -1])
    assert_allclose([trace.p_count(n, 2) for n in range(4)], [0.25, 0.25, 0.25, 0.25])


def test_semi_markov_and_regenerative_laws():
    assert_allclose(analytic.semi_markov_law([[0, 1], [1, 0]], [1, 3]), [0.25, 0.75])
    assert_allclose(analytic.regenerative_law([[0.5, 0.5], [1, 0]], [[1, 1, 0], [0, 2, 2]]), [0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: p.MAP([[-1]], [[2]]), "D0: the diagonal"),
        (lambda: p.MAP(-np.eye(2), np.eye(2)), "never reach each other"),
        (lambda: p.mmpp([[0, 1], [0, 0]], [1, 0]), "nothing ever arrives"),
        (lambda: p.thinned(MAP, 1.5), "keep"),
        (lambda: p.superposition(*[MAP] * 20), "limit"),
    ],
)
def test_a_bad_process_is_named(build, words):
    with pytest.raises(analytic.InvalidModelError, match=words):
        build()
