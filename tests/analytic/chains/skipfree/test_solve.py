from itertools import count

import numpy as np
import pytest
from numpy.linalg import matrix_power
from numpy.testing import assert_allclose
from random_chains import at_load, random_blocks

import analytic
from scenarios import load

METHODS = ["newton", "natural", "u_based"]


def blocks_and_local(jumps, time):
    blocks = at_load(random_blocks(np.random.default_rng(1), 3, jumps), 0.6)
    local = blocks[0] - np.diag(sum(blocks.values()).sum(axis=1))
    if time == "discrete":
        return {jump: block / 50 for jump, block in blocks.items()}, np.eye(3) + local / 50
    return blocks, local


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("method", METHODS)
def test_g(method, time):
    blocks, local = blocks_and_local(range(-1, 4), time)
    found = analytic.solve_mg1_type(blocks[-1], local, [blocks[k] for k in (1, 2, 3)], method=method, time=time)
    u = local + sum(blocks[k] @ matrix_power(found.G, k) for k in (1, 2, 3))
    assert_allclose(found.U, u, atol=1e-13)
    assert_allclose(blocks[-1] + u @ found.G, found.G * (time == "discrete"), atol=1e-13)
    assert_allclose(found.G.sum(axis=1), 1)
    assert (found.iterations < 10) == (method == "newton")


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("method", METHODS)
def test_r(method, time):
    blocks, local = blocks_and_local(range(-3, 2), time)
    found = analytic.solve_gm1_type([blocks[-k] for k in (1, 2, 3)], local, blocks[1], method=method, time=time)
    u = local + sum(matrix_power(found.R, k) @ blocks[-k] for k in (1, 2, 3))
    assert_allclose(found.U, u, atol=1e-13)
    assert_allclose(blocks[1] + found.R @ u, found.R * (time == "discrete"), atol=1e-12)
    assert np.abs(np.linalg.eigvals(found.R)).max() < 1


def test_an_endless_sequence_of_blocks():
    up = analytic.cut_blocks(([[0.1 * 0.5**k]] for k in count(1)), tail=lambda n: 0.1 * (n + 2) * 0.5**n)
    jumps = dict(enumerate(up, 1))
    solution = analytic.solve_chain(analytic.Chain({0: jumps, 1: {-1: [[1.0]], **jumps}}), method="mg1_newton")
    assert solution.mean_level().value == pytest.approx(0.5, rel=1e-13)
    assert solution.level_tail(30).value == pytest.approx(0.2 * 0.6**30, rel=1e-10)


def test_long_jumps_are_not_regrouped():
    parameters = {"arrival_rate": 0.3, "service_rate": 1, "checkpoint_rate": 2, "fault_rate": 0.002, "interval": 25}
    (scenario,) = load({"model": "checkpointing", "parameters": parameters})
    native, regrouped = (analytic.solve_chain(scenario.model.chain, method=m) for m in ("auto", "cyclic_reduction"))
    assert native.method == "mg1_embedded"
    for read in (lambda x: x.level_moment(2), lambda x: x.level_tail(400), lambda x: x.decay_rate()):
        assert read(native).value == pytest.approx(read(regrouped).value, rel=1e-11, abs=0)


def test_an_unstable_chain_is_refused():
    with pytest.raises(analytic.UnstableError, match="load 2"):
        analytic.solve_mg1_type([[1]], [[0]], [[[0]], [[1]]])
    with pytest.raises(analytic.UnstableError, match="load 2"):
        analytic.solve_gm1_type([[[1]]], [[0]], [[2]])
