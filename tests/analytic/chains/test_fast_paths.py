"""Every short cut must keep the digits of every entry."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import analytic
from analytic.chains import chain
from analytic.numerics import mmatrix
from analytic.precise.qbd import rounded_root
from scenarios import load


def at_load(down, local, up, load):
    for _ in range(8):
        rates = down + local + up
        law = mmatrix.stationary(rates)
        up = up * load * (law @ down).sum() / (law @ up).sum()
    return down, local - np.diag(local.diagonal()), up


def rough(rng, *shape):
    """Rates over twelve orders of magnitude, half of them missing."""
    return 10.0 ** rng.uniform(-12, 0, shape) * (rng.random(shape) < 0.5)


def agree(found, blocks, rtol=1e-12):
    plain = analytic.solve_qbd(*blocks, method="logarithmic_reduction")
    for name in "GRU":
        assert_allclose(getattr(found, name), getattr(plain, name), rtol=rtol, atol=1e-280)


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from([0.01, 0.6, 0.99]), st.booleans())
def test_small_blocks_against_arbitrary_precision(seed, size, load, dense):
    rng, ring = np.random.default_rng(seed), np.roll(np.eye(size), 1, axis=1)
    down, local, up = rng.random((3, size, size)) if dense else rough(rng, 3, size, size)
    blocks = at_load(down + 0.1 * np.eye(size), local + 1e-3 * ring, up + 0.1 * ring, load)
    for method in ("auto", "cyclic_reduction"):
        found = analytic.solve_qbd(*blocks, method=method)
        assert_allclose(found.G, rounded_root(*blocks, "G"), rtol=1e-13)
        assert_allclose(found.R, rounded_root(*blocks, "R"), rtol=1e-13)


def test_dense_blocks_end_early():
    blocks = at_load(*np.random.default_rng(0).random((3, 80, 80)), 0.9999)
    found = analytic.solve_qbd(*blocks)
    assert found.iterations < analytic.solve_qbd(*blocks, method="logarithmic_reduction").iterations / 2
    agree(found, blocks)


@pytest.mark.parametrize("side", [0, 2])
@pytest.mark.parametrize(("rank", "method"), [(1, "rank_one"), (3, "low_rank")])
@pytest.mark.parametrize("uneven", [False, True])
def test_a_low_rank_on_either_side(side, rank, method, uneven):
    rng = np.random.default_rng(rank)
    blocks = list(rng.random((3, 64, 64)))
    patterns = rough(rng, rank, 64) if uneven else rng.random((rank, 64))
    blocks[side] = rng.random((64, 1)) * patterns[np.arange(64) % rank]
    blocks = at_load(*blocks, 0.8)
    found = analytic.solve_qbd(*blocks)
    assert found.method == method
    agree(found, blocks)


@pytest.mark.parametrize("arrival_rate", [20, 100, 108])
def test_a_banded_model_with_one_way_up(arrival_rate):
    rates = {"arrival_rate": arrival_rate, "lease_time": 1, "release_probability": 1, "retry_rate": 30}
    tail = load({"model": "dhcp_retrial", "parameters": {"addresses": 120, **rates}})[0].model.chain.segments[-1]
    blocks = [tail.block(jump) for jump in (-1, 0, 1)]
    found = analytic.solve_qbd(*blocks)
    assert found.method == "rank_one"
    agree(found, blocks)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 70, 131]), st.sampled_from([1e-3, 0.7, 0.9999]))
def test_a_birth_death_environment_in_symmetric_form(seed, size, load):
    """Rates differ by phase, and some are 0. The law of the phase falls over up to 200 decades."""
    rng = np.random.default_rng(seed)
    down, up = (np.diag(np.r_[1, rough(rng, size - 1) ** 0.2]) for _ in range(2))
    births, deaths = rng.uniform(0.5, 1, (2, size - 1)) * 10.0 ** rng.uniform(-4, 1)
    blocks = at_load(down, np.diag(births * 10 ** rng.uniform(-1.5, 0), 1) + np.diag(deaths, -1), up, load)
    agree(analytic.solve_qbd(*blocks, method="reversible_reduction"), blocks, rtol=1e-12 + 1e-14 / (1 - load))


def test_the_symmetric_form_is_taken_only_where_it_holds():
    down, local, up = (block.toarray() for block in servers(400, 240).values())
    found = analytic.solve_qbd(down, local, up)
    assert found.method == "reversible_reduction"
    agree(found, (down, local, up))
    down, local, up = (block.toarray() for block in servers(130, 70).values())
    local[5, 7], local[7, 5] = 1e-9, 1e-9
    assert analytic.solve_qbd(down, local, up).method == "cyclic_reduction"
    with pytest.raises(analytic.DeclinedError, match="may change the phase"):
        analytic.solve_qbd([[2, 1], [1, 2]], [[0, 1], [1, 0]], np.eye(2), method="reversible_reduction")


def servers(size, arrival_rate):
    working = np.arange(float(size))
    local = sparse.diags_array([0.05 * working[1:], 0.1 * working[:0:-1]], offsets=[-1, 1])
    return {-1: sparse.diags_array(working), 0: local, +1: arrival_rate * sparse.eye_array(size)}


@pytest.mark.parametrize(("size", "load"), [(2, 0.5), (30, 0.3), (30, 0.999), (20_001, 0.9)])
def test_the_sparse_dominant_eigenpair_of_independent_servers(size, load):
    """Its vector is binomial, and its eigenvalue solves the equation of one server with its share of the arrivals."""
    share, order = load * 2 / 3, np.random.default_rng(0).permutation(size)
    shuffled = {jump: block.tocsr()[order][:, order] for jump, block in servers(size, share * (size - 1)).items()}
    found = analytic.dominant_eigenpair(shuffled)
    one = {jump: block.toarray() for jump, block in servers(2, share).items()}
    single = analytic.dominant_eigenpair(analytic.Chain({0: {0: one[0], 1: one[1]}, 1: one}))
    assert found.gap == pytest.approx(single.gap, rel=1e-10)
    assert found.vector @ order == pytest.approx(single.vector[1] * (size - 1), rel=1e-9)


@pytest.mark.parametrize("load", [1.0, 1.01])
def test_unstable_sparse_blocks_are_refused(load):
    with pytest.raises(analytic.UnstableError):
        analytic.dominant_eigenpair(servers(301, 200 * load))


def test_packed_blocks_change_nothing(monkeypatch):
    rates = {"servers": 70, "arrival_rate": 40, "service_rate": 1, "failure_rate": 0.05, "repair_rate": 0.1}
    plain = load({"model": "breakdowns", "parameters": rates})[0].model.chain
    monkeypatch.setattr(chain, "CROWDED", 0)
    packed = load({"model": "breakdowns", "parameters": rates})[0].model.chain
    assert sparse.issparse(packed.segments[5].blocks.stored[-1])
    assert analytic.solve_chain(packed).mean_level().value == analytic.solve_chain(plain).mean_level().value


def test_python_and_machine_code_give_the_same_bits():
    """A fresh process solves its first small chain in Python, and its third in machine code."""
    code = """if True:
        import sys, numpy, analytic
        down, local, up = numpy.random.default_rng(0).random((3, 7, 7)) * (1 - numpy.eye(7))
        chain = analytic.Chain({0: {0: local, +1: up}, 1: {-1: 2 * down, 0: local, +1: up}})
        for _ in range(3):
            print(analytic.solve_chain(chain).joint([0, 9])[0].tobytes().hex(), "numba" in sys.modules)
    """
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert words[1::2] == ["False", "False", "True"]
    assert words[0] == words[2] == words[4]


def test_the_decay_rate_with_long_and_rare_jumps():
    rates = {"arrival_rate": 0.1, "service_rate": 1, "checkpoint_rate": 1, "fault_rate": 1e-4, "interval": 50}
    model = load({"model": "checkpointing", "parameters": rates})[0].model
    found, tail = analytic.dominant_eigenpair(model.chain), model.chain.segments[-1]
    inflow = sum(found.vector @ block / found.gamma**jump for jump, block in tail.blocks.items())
    assert_allclose(inflow, found.vector * tail.outflow, rtol=1e-11)
    assert found.vector.min() > 0


@pytest.mark.parametrize("entry", [(0, 0, 1), (1, 0, 0), (1, 0, 1), (2, 1, 1)])
@pytest.mark.parametrize("wrong", [-1.0, np.nan, np.inf])
def test_small_blocks_are_checked_like_any_others(entry, wrong):
    blocks = np.array(at_load(*np.random.default_rng(0).random((3, 2, 2)), 0.5))
    blocks[entry] = wrong
    with pytest.raises(analytic.InvalidModelError, match=("down", "local", "up")[entry[0]]):
        analytic.solve_qbd(*blocks)


@pytest.mark.parametrize("load", [1e-20, 1e-6, 0.5, 0.9999])
def test_one_way_up_at_any_load(load):
    rng = np.random.default_rng(0)
    blocks = at_load(*rng.random((2, 5, 5)), np.outer(*rng.random((2, 5))), load)
    agree(analytic.solve_qbd(*blocks, method="rank_one"), blocks, rtol=1e-13 / (1 - load))
