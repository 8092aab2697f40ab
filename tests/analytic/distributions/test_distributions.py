import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import analytic
from analytic import distributions as d
from analytic.distributions.combined import Extreme, Sum
from analytic.distributions.methods import by_inversion, by_quadrature

PH = d.PhaseType([0.75, 0.25], [[-3, 1.5], [0.25, -1]])
DPH = d.DiscretePhaseType([0.5, 0.5], [[0.5, 0.25], [0.1, 0.3]])
TIMES = np.array([0.0, 0.01, 0.7, 3.0, 25.0])
LAWS = {
    "ph": PH,
    "dph": DPH,
    "me": d.MatrixExponential([1.25, -0.375, 0.125], [[-1, 0, 0], [0, -1, -2], [0, 2, -1]]),
    "ge": d.generalised_exponential(2, 4),
    "gamma": d.gamma(0.3, 2),
    "weibull": d.weibull(3, 1),
    "pareto": d.pareto(8.5, 0.5),
    "lognormal": d.lognormal(0, 0.8),
    "uniform": d.uniform(0.5, 1.5),
    "shifted": d.sum_of(d.deterministic(0.3), d.gamma(0.5, 1)),
    "cut": d.minimum(d.deterministic(1), d.exponential(1)),
    "mixture": d.mixture([d.empirical([1, 1, 2]), PH, DPH], [0.2, 0.3, 0.5]),
    "residual": d.lognormal(0, 1).residual(2),
    "equilibrium": d.uniform(1, 2).equilibrium(),
    "scaled": DPH.scaled(0.1),
}


def random_law(rng, *, decades=0, acyclic=False, discrete=False):
    size = rng.integers(1, 5)
    rates = (0.1 + rng.random((size, size + 1))) * 10 ** (-decades * rng.random((size, size + 1)))
    rates[:, :-1] = np.triu(rates[:, :-1]) if acyclic else rates[:, :-1]
    alpha = rng.dirichlet(np.ones(size)) * rng.choice([1, 0.8])
    if discrete:
        return d.DiscretePhaseType(alpha, (rates / rates.sum(axis=1, keepdims=True))[:, :-1])
    return d.PhaseType(alpha, rates[:, :-1] - np.diag(rates.sum(axis=1)))


laws = st.tuples(st.integers(0, 10**6).map(np.random.default_rng), st.booleans())


def test_rates_that_are_equal_or_nearly_so():
    assert d.sum_of(d.exponential(0.3), d.exponential(0.1 + 0.2)).sf(30) == pytest.approx(10 * math.exp(-9), rel=1e-13)
    rates = [1 + k / 10 for k in range(15)]
    assert d.sum_of(*map(d.exponential, rates)).cdf(1) == pytest.approx(2.683995e-10, rel=2e-7, abs=0)


@given(st.integers(0, 10**6), st.floats(-6, 2))
def test_stiff_laws_are_right_within_their_errors(seed, decades):
    law = random_law(np.random.default_rng(seed), decades=9)
    t = law.mean() * 10**decades
    with mpmath.workdps(120):
        matrix = mpmath.matrix(law.moves.tolist())
        for i in range(law.order):
            matrix[i, i] = -sum(matrix[i, :]) - law.exits[i]
        row = mpmath.matrix([law.alpha.tolist()]) * mpmath.expm(matrix * t)
        truths = {"sf": sum(row), "pdf": (row * mpmath.matrix(law.exits.tolist()))[0]}
        truths["cdf"] = law.atom + sum(map(mpmath.mpf, law.alpha)) - truths["sf"]
    for name, truth in truths.items():
        found = law.checked(name, t)
        assert abs(found.value - truth) <= found.error <= 1e-11 * truth + 1e-290, name


@pytest.mark.parametrize("name", LAWS)
def test_the_other_routes_agree(name):
    law, compared = LAWS[name], 0
    for question in [("moment", 3), ("scv",), ("cdf", 0.83), ("sf", 0.63), ("pdf", 0.71), ("lst", 0.5), ("lst", 300)]:
        for route in (by_quadrature, by_inversion):
            try:
                other = route(law, *question)
            except analytic.DeclinedError:
                continue
            own, compared = law.checked(*question), compared + 1
            assert abs(own.value - other.value) <= own.error + other.error, (question, route)
    assert compared >= 3


@pytest.mark.parametrize("name", LAWS)
def test_poisson_events_during_a_time(name):
    law = LAWS[name]
    found, n = law.events(1.3, 50), np.arange(50)
    assert found.head.sum() + found.rest == pytest.approx(1, rel=1e-13)
    assert n @ found.head + found.rest_total == pytest.approx(1.3 * law.mean(), rel=1e-12)
    assert found.head @ 0.5**n == pytest.approx(law.lst(0.65), rel=1e-12)


@given(laws)
def test_operations_on_matrices_agree_with_the_definitions(case):
    x, y = (random_law(case[0], discrete=case[1]) for _ in range(2))
    pairs = [
        (d.sum_of(x, y), Sum(x, y)),
        (d.minimum(x, y), Extreme(x, y, largest=False)),
        (d.maximum(x, y), Extreme(x, y, largest=True)),
    ]
    for merged, defined in pairs:
        assert type(merged) is type(x)
        assert_allclose(merged.sf(TIMES), defined.sf(TIMES), rtol=1e-11)
        assert_allclose(merged.pdf(TIMES), defined.pdf(TIMES), rtol=1e-11)
    assert_allclose(d.mixture([x, y], [0.3, 0.7]).cdf(TIMES), 0.3 * x.cdf(TIMES) + 0.7 * y.cdf(TIMES), rtol=1e-12)


@given(laws)
def test_conditional_laws_have_the_conditional_densities(case):
    x, y = (random_law(case[0], discrete=case[1]) for _ in range(2))
    t = np.array([2.0, 3.0, 5.0])
    for law, chance in [(d.given_less(x, y), y.sf(t)), (d.given_greater(x, y), y.cdf(t - case[1]))]:
        ratios = law.pdf(t) / (x.pdf(t) * chance)
        assert_allclose(ratios, ratios[0], rtol=1e-11)
        assert law.cdf(1e6) == pytest.approx(1)


@given(laws, st.sampled_from([1, 2, 3]))
def test_canonical_forms_keep_the_law(case, form):
    law = random_law(case[0], acyclic=True, discrete=case[1])
    canonical = d.canonical_form(law, form)
    assert_allclose(canonical.sf(TIMES), law.sf(TIMES), rtol=1e-12)
    assert np.count_nonzero(canonical.exits if form == 1 else canonical.alpha) == 1
    assert canonical.alpha.min() >= 0
    assert canonical.moves.min() >= 0


def test_sums_of_general_laws():
    assert_allclose(
        d.sum_of(d.gamma(0.5, 1), d.gamma(1.7, 1)).sf([0.1, 300]), stats.gamma(2.2).sf([0.1, 300]), rtol=1e-11
    )
    assert_allclose(d.sum_of(*[d.uniform(0, 1)] * 3).cdf([0.5, 1.5]), [0.5**3 / 6, 0.5], rtol=1e-11)
    assert d.sum_of(*[d.deterministic(0.1)] * 3).cdf(0.3) == 1


def test_residual_and_equilibrium_laws():
    for law in (PH, d.weibull(1.5, 2)):
        assert_allclose(law.residual(2).sf(TIMES), law.sf(TIMES + 2) / law.sf(2), rtol=1e-12)
        assert_allclose(law.equilibrium().pdf(TIMES), law.sf(TIMES) / law.mean(), rtol=1e-12)
        assert law.equilibrium().mean() == pytest.approx(law.moment(2) / (2 * law.mean()))


def test_several_terminals():
    walk = d.MultiTerminal([1, 0], [[-3, 2], [0, -1]], [[1, 0], [0, 1]])
    assert_allclose(walk.probabilities, [1 / 3, 2 / 3])
    assert_allclose([walk.given(0).mean(), walk.given(1).mean()], [1 / 3, 4 / 3])


def test_the_interface_of_scipy():
    law, reference = d.hypoexponential([2, 2, 2]), stats.gamma(3, scale=0.5)
    q = np.array([[0, 1e-30], [0.9, 1]])
    assert_allclose(law.ppf(q), reference.ppf(q), rtol=1e-13)
    assert_allclose(law.isf(1e-100), reference.isf(1e-100), rtol=1e-13)
    assert_allclose(law.hazard(TIMES), reference.pdf(TIMES) / reference.sf(TIMES), rtol=1e-12)
    assert (law.cdf(-1), law.sf(np.inf), law.lst(-2)) == (0, 0, np.inf)
    assert d.uniform(1, 2).ppf([0, 1]) == pytest.approx([1, 2])
    assert law.time_in_phase(1).sf(1) == pytest.approx(math.exp(-2))


def test_a_geometric_law():
    law = d.DiscretePhaseType([1], [[0.75]])
    assert (law.ppf(0.5), law.pdf(1.5), law.hazard(7)) == (3, 0, pytest.approx(0.25))
    assert law.factorial_moment(2) == pytest.approx(24)
    assert_allclose(law.pgf([0, 0.5, -0.5]), [0, 0.2, -1 / 11])
    assert d.MatrixGeometric([2, -1], [[0.5, 0], [0, 0.25]]).mean() == pytest.approx(4 - 4 / 3)


def test_the_least_scv_is_reached():
    assert d.least_scv(4) == pytest.approx(d.erlang(4, 1).scv())
    assert d.least_scv(3, 6, time="discrete") == pytest.approx(d.sum_of(*[d.DiscretePhaseType([1], [[0.5]])] * 3).scv())
    assert d.least_scv(5, 2.5, time="discrete") == pytest.approx(d.empirical([2, 3]).scv())


def test_an_infinite_moment_is_no_number():
    assert d.pareto(1.5, 1).moment(2) == math.inf
    with pytest.raises(analytic.DeclinedError, match="infinite"):
        d.pareto(1.5, 1).checked("moment", 2)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: d.PhaseType([0.3333] * 3, -np.eye(3)), "off by 1.0e-04"),
        (lambda: d.PhaseType([1, 0], [[-1, 2], [0, -1]]), "row 0 sums to 1"),
        (lambda: d.PhaseType([1, 0], [[-1, 1], [1, -1]]), "never ends"),
        (lambda: d.MatrixExponential([-1, 2], [[-1, 0], [0, -2]]), "negative density"),
        (lambda: d.MatrixGeometric([1], [[-0.5]]), "negative density"),
        (lambda: d.given_less(PH, d.uniform(0, 1)), "phase-type"),
        (lambda: d.canonical_form(PH), "cycle"),
        (lambda: d.generalised_exponential(1, 0.5), "scv"),
    ],
)
def test_a_bad_law_is_named(build, words):
    with pytest.raises(analytic.InvalidModelError, match=words):
        build()
