import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import analytic
from analytic.fluid import Fluid, reward_moment, solve_fluid, solve_riccati, solve_varying_fluid
from analytic.fluid.spectral import fluid_spectrum

ON_OFF = Fluid([[-1, 1], [1, -1]], [-2, 1])


def random_region(rng, start):
    variances = rng.choice([0, 0, 0.8], 3) * (rng.random() < 0.6)
    return (
        start,
        (0.3 + rng.random((3, 3))) * (1 - np.eye(3)),
        [-1.0, 1.0, rng.choice([-1.5, 0, 2])][:: rng.choice([1, -1])],
        variances,
    )


@pytest.mark.parametrize("seed", range(12))
def test_borders_and_barriers_agree_with_finite_differences(seed):
    rng = np.random.default_rng(seed)
    barriers = dict(zip(["lower_barrier", "upper_barrier"], rng.choice(["reflecting", "absorbing"], 2), strict=True))
    fluid = Fluid(regions=[random_region(rng, 0), random_region(rng, 1)], buffer=2, **barriers)
    exact, grid, compared = solve_fluid(fluid), solve_fluid(fluid, method="differential_equation"), 0
    for name, *arguments in [("mean_level",), ("p_empty",), ("p_full",), ("level_tail", 1), ("level_tail", 0.5)]:
        with suppress(analytic.DeclinedError):
            a, b = (getattr(solution, name)(*arguments) for solution in (exact, grid))
            assert abs(a.value - b.value) <= a.error + b.error, name
            compared += 1
    assert compared


@given(st.integers(0, 10**6))
def test_psi_three_ways_and_the_count_of_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    switching, rates = rng.random((5, 5)) * (1 - np.eye(5)), rng.uniform(0.1, 2, 5) * [1, 1, 0, -1, -1]
    fluid = Fluid(switching, rates)
    first, *others = (solve_riccati(fluid, method=method) for method in ("doubling", "qbd", "newton"))
    for other in others:
        assert_allclose(other.Psi, first.Psi, rtol=1e-9)
    assert fluid_spectrum(fluid).inside == 1 + fluid.drift().stable
    if fluid.drift().stable:
        assert solve_fluid(fluid).decay_rate().value == pytest.approx(-np.linalg.eigvals(first.K).real.max())


@pytest.mark.parametrize("method", ["doubling", "qbd", "newton", "spectral"])
def test_one_source(method):
    solution = solve_fluid(ON_OFF, method=method)
    found = [solution.level_tail(400), solution.density(2), solution.level_quantile(0.9), solution.mean_busy_period()]
    assert_allclose([x.value for x in found], [0.75 * math.exp(-200), 0.375 / math.e, 2 * math.log(7.5), 3], rtol=1e-11)


@pytest.mark.parametrize("method", ["transform", "busy_period", "randomization"])
def test_the_first_wave_is_a_jump(method):
    solution = solve_fluid(Fluid([[-1, 1], [0, 0]], [2, -1]), method=method)
    assert solution.level_tail(2, 1).value == 0
    assert solution.level_tail(1.9, 1).value == pytest.approx(math.exp(-2.9 / 3), rel=1e-8)


def test_an_overloaded_queue_has_a_law_in_time_only():
    solution, normal = solve_fluid(Fluid([[0]], [0.5], [1])), stats.norm
    assert solution.level_tail(1, 4).value == pytest.approx(normal.sf(-0.5) + math.e * normal.sf(1.5), rel=1e-9)
    with pytest.raises(analytic.UnstableError):
        solution.mean_level()


def test_the_matrix_exponent_declines_a_large_buffer():
    small, large = (Fluid([[-1, 1], [1, -1]], [-1, 2], buffer=size) for size in (3, 300))
    assert solve_fluid(small, method="matrix_exponent").p_full().value == pytest.approx(
        solve_fluid(small).p_full().value
    )
    with pytest.raises(analytic.DeclinedError, match="small enough"):
        solve_fluid(large, method="matrix_exponent").p_empty()


def test_a_variance_that_depends_on_the_level_is_taken_in_itos_sense():
    mean = solve_varying_fluid(lambda x: ([[0]], [-1], [1 + x]), buffer=2).mean_level()
    assert abs(mean.value - 0.5) <= mean.error < 1e-5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rates": [1]}, "rates"),
        ({"variances": [0, -1]}, "variances"),
        ({"initial_phase": 2}, "initial_phase"),
        ({"rates": [0, 0]}, "still"),
    ],
)
def test_a_bad_model_is_named(arguments, words):
    with pytest.raises(analytic.InvalidModelError, match=words):
        Fluid(**{"generator": [[-1, 1], [1, -1]], "rates": [-2, 1]} | arguments)


def test_the_moments_of_a_reward():
    t, decayed = 3.0, 1 - np.exp(-6.0)
    telegraph = Fluid([[-1, 1], [1, -1]], [1, -1], [0.5, 0.5])
    assert reward_moment(telegraph, 1, t).value == pytest.approx(decayed / 2, rel=1e-12)
    assert reward_moment(telegraph, 2, t).value == pytest.approx(t - decayed / 2 + 0.5 * t, rel=1e-12)
    assert reward_moment(Fluid([[0]], [0], [2]), 4, t).value == pytest.approx(3 * (2 * t) ** 2, rel=1e-12)
