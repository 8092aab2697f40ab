"""The stated error covers the miss, also where the reruns are left out or show nothing."""

import numpy as np
import pytest
from oracle import Oracle
from random_chains import at_load, clipped, random_blocks

from analytic import Chain, solve_chain
from analytic.chains import matrix_geometric


@pytest.mark.parametrize(("load", "solutions"), [(0.9, 1), (1 - 1e-6, 3)])
def test_only_a_sensitive_chain_is_solved_again(monkeypatch, load, solutions):
    blocks = at_load(random_blocks(np.random.default_rng(0), 3, (-1, 0, 1)), load)
    levels, calls, find_root = {0: clipped(blocks, 0, 1), 1: blocks}, [], matrix_geometric.find_root
    monkeypatch.setattr(matrix_geometric, "find_root", lambda *given: calls.append(given) or find_root(*given))
    found = solve_chain(Chain(levels)).mean_level()
    assert len(calls) == solutions
    assert abs(found.value - Oracle(levels).mean_level()) <= found.error < 1e-13 / (1 - load) * found.value


@pytest.mark.parametrize("method", ["auto", "logarithmic_reduction", "mg1_newton", "gm1_newton", "spectral"])
@pytest.mark.parametrize("switching", [1e-3, 1e-4, 3e-5, 1e-5, 1e-6])
def test_slow_phases_keep_the_error_honest_far_out(method, switching):
    """The decay rate is so near 1 that it may round alike in every rerun, and it is raised to a high power."""
    above = {-1: np.eye(2), 0: switching * np.array([[0, 1.0], [3, 0]]), +1: np.diag([0.25, 1.5])}
    levels = {0: clipped(above, 0, 1), 1: above}
    solution, oracle = solve_chain(Chain(levels), method=method), Oracle(levels)
    for read in (lambda x: x.level_tail(10_000), lambda x: x.p_phase(1), lambda x: x.p_level(300)):
        assert abs(read(solution).value - read(oracle)) <= read(solution).error


@pytest.mark.parametrize("rate", [1e-3, 1e-7, 1e-30])
def test_one_way_up_keeps_its_digits_in_light_traffic(rate):
    above = random_blocks(np.random.default_rng(0), 3, (-1, 0, 1)) | {+1: rate * np.outer([1, 2, 4], [1, 0, 0.5])}
    levels = {0: clipped(above, 0, 1), 1: above}
    found = solve_chain(Chain(levels), method="rank_one").p_level(3)
    assert found.value == pytest.approx(Oracle(levels).p_level(3), rel=1e-13, abs=0)


@pytest.mark.parametrize("switching", [1e-3, 1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("rate", [1e-6, 1e-7])
def test_tiny_eigenvalues_keep_the_error_honest(rate, switching):
    """The part of the law that they govern is below what an eigenvalue routine takes for zero."""
    above = {-1: np.diag([0.5, 0.02]), 0: switching * np.array([[0, 1e-3], [1, 0]]), +1: rate * np.eye(2)}
    levels = {0: {0: np.ones((2, 2)) - np.eye(2), +1: np.array([[1.0, 0], [1, 0]])}, 1: above}
    found = solve_chain(Chain(levels), method="spectral").level_tail(20)
    assert abs(found.value - Oracle(levels).level_tail(20)) <= found.error


@pytest.mark.parametrize(("method", "seed"), [("gm1_newton", 18), ("mg1_newton", 43)])
def test_slow_phases_magnify_what_newtons_method_leaves(method, seed):
    rng = np.random.default_rng(seed)
    local = 1e-5 * rng.random((3, 3)) * (1 - np.eye(3))
    down, up = map(np.diag, 10 ** rng.uniform(-2, 0, (2, 3)))
    above = at_load({-1: down, 0: local, +1: up}, 0.9)
    levels = {0: clipped(above, 0, 1), 1: above}
    solution, oracle = solve_chain(Chain(levels), method=method), Oracle(levels)
    for read in (lambda x: x.p_level(0), lambda x: x.p_phase(1), lambda x: x.p_level(300)):
        assert abs(read(solution).value - read(oracle)) <= read(solution).error
