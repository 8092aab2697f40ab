import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from random_chains import at_load, random_blocks

import analytic
from analytic.chains.qbd.solve import ALGORITHMS

ITERATIVE = [name for name in ALGORITHMS if name not in ("rank_one", "low_rank", "reversible_reduction")]


def random_qbd(seed, phases=4, load=0.7):
    blocks = at_load(random_blocks(np.random.default_rng(seed), phases, (-1, 0, 1)), load)
    return blocks[-1], blocks[0] - np.diag(sum(blocks.values()).sum(axis=1)), blocks[1]


@pytest.mark.parametrize("method", ITERATIVE)
def test_each_algorithm_finds_the_minimal_solutions(method):
    down, local, up = random_qbd(1)
    found = analytic.solve_qbd(down, local, up, method=method)
    assert found.method == method
    assert found.iterations > 0
    assert_allclose(down + local @ found.G + up @ found.G @ found.G, 0, atol=1e-12)
    assert_allclose(up + found.R @ local + found.R @ found.R @ down, 0, atol=1e-12)
    assert_allclose(found.U, local + found.R @ down, atol=1e-12)
    assert_allclose(found.G.sum(axis=1), 1)
    assert np.abs(np.linalg.eigvals(found.R)).max() < 1


def test_each_name_is_an_algorithm_of_its_own():
    assert len({analytic.solve_qbd(*random_qbd(1), method=name).history for name in ITERATIVE}) == len(ITERATIVE)


@pytest.mark.parametrize("side", [0, 2])
def test_rank_one(side):
    blocks = list(random_qbd(2, load=0.3))
    blocks[side] = np.outer(blocks[side].sum(axis=1), [0.5, 0.25, 0.25, 0])
    explicit, iterated = (analytic.solve_qbd(*blocks, method=name) for name in ("rank_one", "cyclic_reduction"))
    assert_allclose(explicit.R, iterated.R, rtol=1e-13)
    with pytest.raises(analytic.DeclinedError, match="rank one"):
        analytic.solve_qbd(*random_qbd(2), method="rank_one")


@given(st.integers(0, 10**6), st.integers(-200, 200))
def test_the_unit_of_time_changes_nothing(seed, decades):
    blocks = random_qbd(seed)
    plain, scaled = analytic.solve_qbd(*blocks), analytic.solve_qbd(*(10.0**decades * block for block in blocks))
    assert_allclose(scaled.R, plain.R, rtol=1e-13)
    assert_allclose(scaled.U, plain.U * 10.0**decades, rtol=1e-13)


def test_discrete_time():
    down, local, up = (block / 20 for block in random_qbd(3))
    local += np.eye(4)
    found = analytic.solve_qbd(down, local, up, time="discrete")
    assert_allclose(up + found.R @ local + found.R @ found.R @ down, found.R, rtol=1e-13)
    assert_allclose(found.U, local + up @ found.G, rtol=1e-13)
    with pytest.raises(analytic.InvalidModelError, match="diagonal"):
        analytic.solve_qbd(down, local, up)


@pytest.mark.parametrize("up", [1.0, 1.5])
def test_a_load_of_one_or_more_is_refused(up):
    with pytest.raises(analytic.UnstableError, match="load 1"):
        analytic.solve_qbd([[1.0]], [[0.0]], [[up]])


def test_a_linear_iteration_reports_its_cap():
    with pytest.raises(analytic.NotConvergedError, match="did not converge"):
        analytic.solve_qbd([[1.0]], [[0.0]], [[1 - 1e-9]], method="natural")


@pytest.mark.parametrize("s", [0, 0.3, 1 + 2j])
@pytest.mark.parametrize("arrival", [0.5, 2.0])
def test_the_busy_period_transform_of_mm1(s, arrival):
    found = analytic.passage_transforms([[1.0]], [[0.0]], [[arrival]], s)
    total = 1 + arrival + s
    truth = (total - np.sqrt(total**2 - 4 * arrival)) / (2 * arrival)
    assert_allclose([found.G.item(), found.V.item(), found.R.item()], [truth, truth, arrival * truth], rtol=1e-13)


def test_the_busy_period_moments_of_mm1():
    moments = analytic.passage_moments([[1.0]], [[0.0]], [[0.5]], 3)
    assert_allclose(np.ravel(moments), [1, 2, 16, 288], rtol=1e-13)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_passage_moments_are_the_derivatives_of_the_transform(time):
    down, local, up = random_qbd(4, load=0.4)
    blocks = (down, local, up) if time == "continuous" else (down / 20, np.eye(4) + local / 20, up / 20)
    moments, s = analytic.passage_moments(*blocks, 5, time=time), 1e-4j
    series = sum(
        moment * (-s) ** k / factorial
        for k, (moment, factorial) in enumerate(zip(moments, [1, 1, 2, 6, 24, 120], strict=True))
    )
    assert_allclose(analytic.passage_transforms(*blocks, s, time=time).G, series, rtol=1e-13)
