import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import Oracle
from random_chains import random_chain

import analytic
from analytic import Chain, solve_chain
from analytic.chains.methods import METHODS

MEASURES = [("mean_level", ()), ("p_level", (0,)), ("p_level", (20,)), ("level_tail", (22,)), ("p_phase", (0,))]
seeds = st.integers(0, 10**6)


def mm1(load, top=None):
    levels = {0: {+1: [[load]]}, 1: {-1: [[1.0]], +1: [[load]]}}
    return Chain(levels | ({top: {-1: [[1.0]]}} if top else {}), top=top)


def values(solution):
    return [getattr(solution, name)(*arguments).value for name, arguments in MEASURES]


@given(seeds, st.booleans())
def test_every_method_is_right_within_its_error_or_declines(seed, hard):
    levels, top = random_chain(np.random.default_rng(seed), hard=hard)
    chain, oracle = Chain(levels, top=top), Oracle(levels, top)
    truths = [getattr(oracle, name)(*arguments) for name, arguments in MEASURES]
    assert_allclose(values(solve_chain(chain)), truths, rtol=1e-6 if hard else 1e-12, atol=1e-139)
    for method in METHODS:
        with suppress(analytic.DeclinedError, analytic.NotConvergedError):
            solution = solve_chain(chain, method=method)
            for (name, arguments), truth in zip(MEASURES, truths, strict=True):
                found = getattr(solution, name)(*arguments)
                assert abs(found.value - truth) <= found.error + 1e-139, (method, name)
            for law in [] if solution.approximate else solution.invariants():
                assert abs(law.value - law.reference) <= law.tolerance, (method, law)


@pytest.mark.parametrize("method", METHODS)
def test_no_method_declines_everything(method):
    top = None if METHODS[method].applies(mm1(0.5)) else 30
    truth = 1 if top is None else 1 - 31 / (2**31 - 1)
    assert solve_chain(mm1(0.5, top), method=method).mean_level().value == pytest.approx(truth, rel=1e-11)


@given(seeds, st.integers(-150, 150))
def test_the_unit_of_time_changes_nothing(seed, decades):
    levels, top = random_chain(np.random.default_rng(seed))
    scaled = {j: {k: 10.0**decades * block for k, block in blocks.items()} for j, blocks in levels.items()}
    assert_allclose(*(values(solve_chain(Chain(x, top=top))) for x in (levels, scaled)), rtol=1e-11)


@given(seeds)
def test_a_permutation_of_the_phases_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    levels, top = random_chain(rng)
    order = rng.permutation(len(levels[0][0]))
    moved = {j: {k: block[np.ix_(order, order)] for k, block in blocks.items()} for j, blocks in levels.items()}
    plain, permuted = (solve_chain(Chain(x, top=top)).joint(range(25))[0] for x in (levels, moved))
    assert_allclose(permuted, plain[:, order], rtol=1e-11)


@given(seeds, st.floats(0.3, 4))
def test_the_eigenvalue_count_agrees_with_the_drift(seed, factor):
    rng, top = np.random.default_rng(seed), 0
    while top is not None:
        levels, top = random_chain(rng)
    chain = Chain({j: {k: b * (factor if k > 0 else 1) for k, b in blocks.items()} for j, blocks in levels.items()})
    spectrum, stable = analytic.spectrum(chain), analytic.drift(chain).stable
    assert spectrum.required - spectrum.inside == (0 if stable else 1)
    if stable:
        dominant = analytic.dominant_eigenpair(chain)
        assert dominant.gamma == pytest.approx(abs(spectrum.eigenvalues[spectrum.inside - 1]), rel=1e-9)
        assert_allclose(dominant.vector @ analytic.characteristic_polynomial(chain)(dominant.gamma), 0, atol=1e-11)


def test_the_dual_process_has_the_reciprocal_eigenvalues():
    polynomial = analytic.characteristic_polynomial(mm1(0.25))
    assert_allclose(sorted(polynomial.eigenvalues().real), [0.25, 1])
    assert_allclose(sorted(polynomial.dual().eigenvalues().real), [1, 4])


def test_the_measures_of_mm1():
    solution = solve_chain(mm1(0.8))
    assert solution.level_moment(2).value == pytest.approx(0.8 * 1.8 / 0.04, rel=1e-13)
    assert solution.level_tail(2000.5).value == pytest.approx(0.8**2001, rel=1e-11, abs=0)
    assert solution.level_quantile(0.99).value == math.ceil(math.log(0.01, 0.8)) - 1
    assert solution.mean_level_given(0).value == pytest.approx(4, rel=1e-13)
    assert solution.geometric_mean_level().value == pytest.approx(4, rel=1e-13)
    assert analytic.heavy_traffic_limit(mm1(0.8)).mean == pytest.approx(5, rel=1e-13)


@pytest.mark.parametrize(("load", "mean"), [(0.5, 1), (1.0, 5e8), (2.0, 1e9 - 1)])
def test_a_billion_levels(load, mean):
    found = solve_chain(mm1(load, 10**9)).mean_level()
    sensitivity = 1e9 if load == 1 else 10  # of the mean to a rate
    assert abs(found.value - mean) <= found.error <= 1e-14 * sensitivity * mean


def test_two_wells_with_a_barrier_beyond_the_range_of_doubles():
    falling, rising = {-1: [[2.0]], +1: [[1.0]]}, {-1: [[1.0]], +1: [[2.0]]}
    chain = Chain(
        {0: {+1: [[1.0]]}, 1: falling, 5000: {-1: [[2.0]], +1: [[2.0]]}, 5001: rising, 10000: {-1: [[1.0]]}}, top=10000
    )
    assert solve_chain(chain).mean_level().value == pytest.approx(5000, rel=1e-10)


def test_transient_low_levels_get_no_mass():
    chain = Chain({0: {+1: [[1.0]]}, 4: {-1: [[2.0]], +1: [[1.0]]}})
    assert solve_chain(chain).p_level(2).value == 0
    assert solve_chain(chain).mean_level().value == pytest.approx(4, rel=1e-13)


def test_two_closed_classes_are_refused():
    with pytest.raises(analytic.InvalidModelError, match="not unique"):
        solve_chain(Chain({0: {+1: np.eye(2)}, 1: {-1: 2 * np.eye(2), +1: np.eye(2)}}))
    with pytest.raises(analytic.InvalidModelError, match="not unique"):
        solve_chain(Chain({0: {+2: [[1.0]]}, 2: {-2: [[2.0]], +2: [[1.0]]}}))


def test_a_ratio_that_cycles_is_no_decay_rate():
    chain = Chain({0: {+2: [[1.0]]}, 1: {-1: [[1.0]]}, 2: {-2: [[2.0]], +2: [[1.0]]}})
    with pytest.raises(analytic.DeclinedError, match="period 2"):
        solve_chain(chain).decay_rate()


def test_an_approximation_states_its_true_error():
    two_servers = Chain({0: {+1: [[1.0]]}, 1: {-1: [[1.0]], +1: [[1.0]]}, 2: {-1: [[2.0]], +1: [[1.0]]}})
    found = solve_chain(two_servers, method="geometric").mean_level()
    assert (found.value, found.error) == pytest.approx((1, 1 / 3))


def test_infinitely_many_servers():
    solution = analytic.solve_level_dependent(lambda j: {+1: [[40.0]], -1: [[1.0 * j]]})
    assert solution.p_level(0).value == pytest.approx(math.exp(-40), rel=1e-12, abs=0)
    assert solution.level_moment(2).value == pytest.approx(1640, rel=1e-12)


def test_a_truncation_that_never_settles_says_so():
    with pytest.raises(analytic.NotConvergedError, match="max_level"):
        analytic.solve_level_dependent(lambda j: {+1: [[1.0]], -1: [[j and 1 + 1.5 / j]]}, max_level=256)


@pytest.mark.parametrize(
    ("levels", "top", "words"),
    [
        ({1: {+1: [[1]]}}, None, "level 0"),
        ({0: {-1: [[1]]}}, None, "below level 0"),
        ({0: {+1: [[1]]}}, 3, "above the top"),
        ({0: {+1: [[1, 1]]}, 1: {-1: [[1]]}}, None, "2 columns"),
        ({0: {0: [[-2]], +1: [[1]]}}, None, "diagonal"),
    ],
)
def test_a_bad_chain_is_named(levels, top, words):
    with pytest.raises(analytic.InvalidModelError, match=words):
        Chain(levels, top=top)
