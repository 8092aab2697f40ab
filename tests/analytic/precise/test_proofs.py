"""The bounds, against exact fractions. At 24 bits they are wide, so that a forgotten remainder would show."""

from contextlib import suppress
from fractions import Fraction
from functools import reduce

import flint
import numpy as np
import pytest

from analytic import Chain
from analytic.precise import arithmetic
from analytic.precise.arithmetic import TooWideError, bounds_of, matrix, numbers, working
from analytic.precise.chain import PreciseChain
from analytic.precise.qbd import first_passage
from analytic.precise.stability import chain_stability, count_inside

PRECISIONS = (24, 32, 53, 200)


def rational(values):
    return flint.fmpq_mat([[flint.fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in values])


def fractions(values):
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in values.tolist()])


def inverse(values):
    return fractions(rational(values).inv())


def stationary(rates):
    system = rates - np.diag(rates.sum(axis=1))
    system[:, 0] = 1
    return inverse(system)[0]


def random_rates(rng, size):
    digits = rng.integers(0, 10, (size, size)).astype(object) * (rng.random((size, size)) < 0.7)
    return digits * Fraction(1, 10) ** int(rng.integers(4))


def random_qbd(rng, load):
    """Down has rank one, so that G = 1 beta and everything else is rational."""
    size = int(rng.integers(1, 4))
    beta, local = np.array([Fraction(1, size)] * size), random_rates(rng, size) + np.roll(np.eye(size, dtype=int), 1, 1)
    np.fill_diagonal(local, 0)
    down, up = np.outer(1 + random_rates(rng, size)[0], beta), np.diag(1 + random_rates(rng, size)[0])
    law = stationary(local + down)
    return down, local, up * load * (law @ down.sum(axis=1)) / (law @ up.sum(axis=1)), beta


def holds(ball, truth):
    with working(1000):
        found = bounds_of(ball, 70) if ball.is_finite() else None
    return found is None or found.low <= truth <= found.high


def assert_enclosed(levels, top, truths):
    """Return how many of the balls were narrow enough to mean something."""
    chain = Chain({j: {k: x.astype(float) for k, x in blocks.items()} for j, blocks in levels.items()}, top=top)
    sharp = 0
    for precision in PRECISIONS:
        for (name, *arguments), truth in truths.items():
            with working(precision), suppress(ZeroDivisionError, TooWideError):
                ball = getattr(PreciseChain(chain, levels), name)(*arguments)
                assert holds(ball, truth), (name, precision)
                sharp += ball.rel_accuracy_bits() > 3
    return sharp


@pytest.mark.parametrize("load", [Fraction(1, 100), Fraction(1, 2), Fraction(99, 100), 1 - Fraction(1, 10**12)])
def test_an_endless_chain_is_enclosed(load):
    rng, sharp = np.random.default_rng(1), 0
    for _ in range(12):
        down, local, up, beta = random_qbd(rng, load)
        back = np.outer(up.sum(axis=1), beta)
        r = up @ inverse(np.diag((down + local + up).sum(axis=1)) - local - back)
        first, total = stationary(local + back), inverse(np.eye(len(r), dtype=int) - r)
        first = first / (first @ total).sum()
        truths = {
            ("p_level", 0): first.sum(),
            ("mean_level",): (first @ r @ total @ total).sum(),
            ("level_tail", 8): (first @ np.linalg.matrix_power(r, 9) @ total).sum(),
        } | ({("decay_rate",): r[0, 0]} if len(r) == 1 else {})
        sharp += assert_enclosed({0: {0: local, 1: up}, 1: {-1: down, 0: local, 1: up}}, None, truths)
    assert sharp >= 36


def test_a_finite_chain_with_batches_is_enclosed():
    rng = np.random.default_rng(2)
    for _ in range(10):
        blocks = {jump: random_rates(rng, 2) + 1 - np.eye(2, dtype=int) * (jump == 0) for jump in (-1, 0, 1, 2)}
        np.fill_diagonal(blocks[0], 0)
        levels = {j: {k: x for k, x in blocks.items() if 0 <= j + k <= 6} for j in range(7)}
        law = stationary(np.block([[levels[i].get(j - i, 0 * blocks[0]) for j in range(7)] for i in range(7)]))
        median = int((law.reshape(7, 2).sum(axis=1).cumsum() < Fraction(1, 2)).sum())
        truths = {("p_state", 1, 6): law[-1], ("mean_level",): np.arange(14) // 2 @ law}
        assert assert_enclosed(levels, 6, truths | {("level_quantile", Fraction(1, 2)): median}) >= 3


@pytest.mark.parametrize("up", [Fraction(1, 3), Fraction(999, 1000), 1, Fraction(1001, 1000), 7])
@pytest.mark.parametrize("precision", PRECISIONS)
def test_g_is_enclosed_at_any_drift(up, precision):
    with working(precision):
        g = first_passage(*(matrix(numbers([[x]])) for x in (1, -1 - up, up)))[0, 0]
    assert g.rel_accuracy_bits() > precision / 5
    assert holds(g, min(1, 1 / Fraction(up)))


@pytest.mark.parametrize("load", [Fraction(1, 2), 1 - Fraction(1, 10**40), 1, 1 + Fraction(1, 10**40), 3])
def test_the_drift_and_the_count_are_proven_however_near_the_load_is_to_1(load):
    rng = np.random.default_rng(3)
    for _ in range(5):
        down, local, up, _ = random_qbd(rng, load)
        found = chain_stability({-1: down, 0: local, 1: up}, 1e9)
        assert (found.stable, found.inside, found.required) == (load < 1, len(up) - (load >= 1), len(up))


def test_roots_are_counted_whatever_their_multiplicity():
    roots = [0, Fraction(1, 2), Fraction(1, 2), 2, -1, 1, 1, 1 - Fraction(1, 10**20), -3]
    coefficients = reduce(np.convolve, [np.array([-x, 1], dtype=object) for x in roots])
    assert count_inside([np.array([[Fraction(x)]]) for x in coefficients], 1e9) == 4


def test_bounds_are_rounded_outwards():
    with working(200):
        found = bounds_of(-arithmetic.number(2) / 3, 5)
    assert (str(found.low), str(found.high)) == ("-0.66667", "-0.66666")
