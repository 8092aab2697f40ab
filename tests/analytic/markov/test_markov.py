import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import analytic
from analytic.numerics import mmatrix


def generator(rates):
    rates = rates - np.diag(rates.diagonal())
    return rates - np.diag(rates.sum(axis=1))


def birth_death(size, up, down):
    return generator(up * np.eye(size, k=1) + down * np.eye(size, k=-1))


@pytest.mark.parametrize("method", ["gth", "power", "gauss_seidel"])
def test_a_birth_and_death_chain_has_a_geometric_law(method):
    found = analytic.solve_stationary(birth_death(12, 1.0, 5.0), method=method)
    truth = 0.2 ** np.arange(12)
    assert found.method == method
    assert found.error < 1e-10
    assert_allclose(found.probabilities, truth / truth.sum(), rtol=found.error)


def test_gth_keeps_the_digits_of_tiny_probabilities():
    truth = 0.05 ** np.arange(200)
    assert_allclose(analytic.solve_stationary(birth_death(200, 1.0, 20.0)).probabilities, truth * 0.95, rtol=1e-12)


@pytest.mark.parametrize("method", ["gth", "power", "gauss_seidel"])
def test_a_periodic_chain_with_a_transient_state(method):
    found = analytic.solve_stationary([[0, 1, 0], [0, 0, 1], [0, 1, 0]], time="discrete", method=method)
    assert_allclose(found.probabilities, [0, 0.5, 0.5], rtol=1e-12)


def test_an_iteration_is_not_fooled_by_a_nearly_decomposable_chain():
    rates = np.kron(np.eye(2), [[0, 1.0], [1.0, 0]])
    rates[1, 2], rates[2, 1] = 1e-18, 9e-18
    assert analytic.solve_stationary(generator(rates), method="power").error > 0.1
    assert_allclose(analytic.solve_stationary(generator(rates)).probabilities, [0.45, 0.45, 0.05, 0.05])


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([[0, 0], [0, 0]], "not unique"),
        ([[-1, 2], [1, -1]], "diagonal of row 0"),
        ([[1, -1], [1, -1]], "negative"),
        ([[-1, 1]], "square"),
        ([[np.nan, 1], [1, -1]], "nan"),
    ],
)
def test_a_bad_generator_is_named(matrix, words):
    with pytest.raises(analytic.InvalidModelError, match=words):
        analytic.solve_stationary(matrix)


def test_the_blocked_inverse_is_right_in_every_entry():
    rng = np.random.default_rng(1)
    rates = np.triu(np.tril(rng.random((60, 60)), 1), -1) * np.where(np.eye(60, k=1), 1e-3, 1)
    slack = np.r_[1e-9, np.zeros(59)]
    with mpmath.workdps(250):
        matrix = -mpmath.matrix((rates - np.diag(rates.diagonal())).tolist())
        for i in range(60):
            matrix[i, i] = mpmath.mpf(slack[i]) - sum(matrix[i, :])
        truth = np.array((matrix**-1).tolist(), dtype=float)
    assert truth.min() < 1e-100
    assert_allclose(mmatrix.inverse(rates, slack), truth, rtol=1e-13)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_censored_chain_has_the_conditional_law(time):
    rates = np.random.default_rng(2).random((6, 6))
    matrix = generator(rates) if time == "continuous" else rates / rates.sum(axis=1, keepdims=True)
    whole = analytic.solve_stationary(matrix, time=time).probabilities[[4, 1, 2]]
    part = analytic.solve_stationary(analytic.censor(matrix, [4, 1, 2], time=time), time=time).probabilities
    assert_allclose(part, whole / whole.sum(), rtol=1e-13)


def test_censoring_nothing_changes_nothing():
    assert_allclose(analytic.censor(birth_death(3, 1, 2), [0, 1, 2]), birth_death(3, 1, 2))


def test_uniformization():
    matrix, rate = analytic.uniformize([[-1, 1], [4, -4]])
    assert rate == 4
    assert_allclose(matrix, [[0.75, 0.25], [1, 0]])
    with pytest.raises(analytic.InvalidModelError, match="at least 4"):
        analytic.uniformize([[-1, 1], [4, -4]], 3)


@pytest.mark.parametrize("t", [0.0, 1e-12, 0.7, 1e9])
def test_two_states_in_time(t):
    matrix, moved = [[-2, 2], [3, -3]], -np.expm1(-5 * t)
    assert_allclose(analytic.transient_law(matrix, [1, 0], t)[1], 0.4 * moved, rtol=1e-13)
    with mpmath.workdps(60):
        truth = float(0.4 * (t + mpmath.expm1(-5 * mpmath.mpf(t)) / 5))
    assert_allclose(analytic.occupancy_times(matrix, [1, 0], t)[1], truth, rtol=1e-13)


def test_nearly_equal_rates_in_series():
    a, b = 0.3, 0.1 + 0.2
    law = analytic.transient_law([[-a, a, 0], [0, -b, b], [0, 0, 0]], [1, 0, 0], 30)
    assert_allclose(law[:2], [np.exp(-9), 9 * np.exp(-9)], rtol=1e-13)


def test_steps_in_discrete_time():
    matrix = np.array([[0.5, 0.5], [0.1, 0.9]])
    powers = [np.linalg.matrix_power(matrix, k)[0] for k in range(12)]
    assert_allclose(analytic.transient_law(matrix, [1, 0], 11, time="discrete"), powers[11])
    assert_allclose(analytic.occupancy_times(matrix, [1, 0], 11, time="discrete"), sum(powers[:11]))
