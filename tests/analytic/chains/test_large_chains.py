"""What large chains need: sparse blocks and bounded memory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_chains import clipped, random_blocks
from scipy import sparse, special, stats

import analytic
from analytic import Chain, solve_chain
from analytic.chains import matrix_geometric
from analytic.chains.finite import level_reduction
from analytic.core.arrays import dense, product
from analytic.numerics import mmatrix
from scenarios import load


def modulated(size, form=sparse.csr_array):
    """M/M/1 at load 1/2 beside independent servers that it does not use, so the law is geometric times binomial."""
    working = np.arange(float(size))
    local = form(np.diag(working[1:], -1) + np.diag(2 * working[:0:-1], 1))
    return {0: {0: local, +1: form(np.eye(size))}, 1: {-1: form(2 * np.eye(size)), 0: local, +1: form(np.eye(size))}}


@pytest.mark.parametrize("size", [3, 210])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_sparse_blocks_give_the_law_in_every_entry(size, form):
    found, errors = solve_chain(Chain(modulated(size, form))).joint([0, 1, 40])
    truth = np.outer(0.5 ** np.array([1, 2, 41]), stats.binom.pmf(range(size), size - 1, 2 / 3))
    assert_allclose(found, truth, rtol=1e-12)
    assert (errors < 1e-10 * found).all()


@pytest.mark.parametrize(
    ("jump", "place", "rate", "message"),
    [
        (-1, (5, 7), -1.0, "row 5, column 7 is negative"),
        (+1, (5, 7), np.nan, "row 5, column 7 is nan"),
        (0, (5, 5), -1.0, "the diagonal of row 0"),
    ],
)
def test_a_fault_in_a_sparse_block_is_named(jump, place, rate, message):
    levels = modulated(210, sparse.lil_array)
    levels[1][jump] = levels[1][jump].copy()
    levels[1][jump][place] = rate
    with pytest.raises(analytic.InvalidModelError, match=message):
        Chain(levels)


@pytest.mark.parametrize("size", [5, 48, 130])
def test_visits_are_rows_of_the_inverse(size):
    rng = np.random.default_rng(size)
    rates, sources, slack = np.triu(rng.random((size, size)), -2), rng.random((2, size)), rng.random(size)
    truth = sources @ np.linalg.inv(np.diag(rates.sum(axis=1) + slack) - rates)
    assert_allclose(mmatrix.visits(sources, rates, slack), truth, rtol=1e-11)


@pytest.mark.parametrize("kept", [0, 200, 330])
@pytest.mark.parametrize("lowest", [0, 13])
def test_a_descent_that_is_repeated_to_save_memory_gives_the_same_law(monkeypatch, kept, lowest):
    """The levels below `lowest` are left for good."""
    rng = np.random.default_rng(kept)
    levels = {j: clipped(random_blocks(rng, 3, (-1, 0, 1)), -(j not in (0, lowest)), int(j < 41)) for j in range(42)}
    truth = solve_chain(Chain(levels, top=41), method="gth").joint(range(42))[0]
    monkeypatch.setattr(level_reduction, "_MOST_KEPT", kept)
    assert_allclose(solve_chain(Chain(levels, top=41)).joint(range(42))[0], truth, rtol=1e-12)


def test_the_pool_of_addresses_is_solved_without_its_matrices(monkeypatch):
    rates = {"arrival_rate": 230, "lease_time": 1, "release_probability": 1, "retry_rate": 30}
    chain = load({"model": "dhcp_retrial", "parameters": {"addresses": 260, **rates}})[0].model.chain
    plain = solve_chain(chain, method="logarithmic_reduction")
    monkeypatch.setattr(matrix_geometric, "find_root", None)
    fast = solve_chain(chain)
    assert fast.method == "rank_one"
    assert_allclose(fast.joint([0, 1, 2, 90])[0], plain.joint([0, 1, 2, 90])[0], rtol=1e-11)
    assert fast.level_moment(2).value == pytest.approx(plain.level_moment(2).value, rel=1e-12)


@pytest.mark.parametrize("arrival_rate", [60, 900, 1130])
def test_a_band_gives_what_dense_blocks_give(arrival_rate):
    """At the lowest rate, the chance of a full pool is too small for floating point."""
    rates = {"addresses": 1200, "arrival_rate": arrival_rate, "lease_time": 1, "release_probability": 1}
    chain = load({"model": "dhcp_retrial", "parameters": {**rates, "retry_rate": 300}})[0].model.chain
    plain = Chain({segment.start: dict(segment.blocks) for segment in chain.segments})
    assert_allclose(*(solve_chain(x).joint([0, 1, 5])[0] for x in (chain, plain)), rtol=1e-11, atol=1e-290)
    law = stats.poisson.logpmf(range(1201), arrival_rate + 300)
    assert_allclose(analytic.drift(chain).environment, special.softmax(law), rtol=1e-10, atol=1e-290)
    assert analytic.dominant_eigenpair(chain).gamma == pytest.approx(solve_chain(chain).decay_rate().value, rel=1e-11)


def test_a_method_that_needs_huge_dense_blocks_declines():
    rates = {"addresses": 20_000, "arrival_rate": 19e3, "lease_time": 1, "release_probability": 1, "retry_rate": 3e3}
    chain = load({"model": "dhcp_retrial", "parameters": rates})[0].model.chain
    for method in ("cyclic_reduction", "mg1_newton", "spectral"):
        with pytest.raises(analytic.DeclinedError, match=r"dense matrix|limit"):
            solve_chain(chain, method=method)
    with pytest.raises(analytic.DeclinedError, match="dense matrix"):
        solve_chain(chain).arrays()


def test_diagonal_blocks_scale_rows_and_columns():
    matrix, diagonal = np.random.default_rng(0).random((4, 4)), sparse.diags_array([1.0, 0, 3, 4]).tocsr()
    for a, b in ((matrix, diagonal), (diagonal, matrix), (matrix, diagonal[::-1])):
        assert_allclose(product(a, b), dense(a) @ dense(b), rtol=1e-15)


def test_changing_a_drift_does_not_change_the_next_solution():
    chain = Chain(modulated(3, np.array))
    analytic.drift(chain).environment[:] = 0.98, 0.01, 0.01
    assert solve_chain(chain).mean_level().value == pytest.approx(1, rel=1e-13)
