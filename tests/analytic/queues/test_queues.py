import math
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

import analytic
from analytic import distributions as d
from analytic import processes as p
from analytic.queues import MG1Transforms, Queue, departure_chain, solve_queue
from analytic.queues.methods import METHODS

ARRIVALS = {
    "poisson": p.poisson(0.7),
    "hyper": d.hyperexponential([0.5, 0.5], [2, 0.45]),
    "batches": p.compound_poisson(0.3, 0.5),
    "mmpp": p.mmpp([[0, 0.1], [0.2, 0]], [0.3, 1.4]),
}
SERVICES = {"exponential": d.exponential(1), "coxian": d.coxian([3, 0.9], [0.6])}
QUESTIONS = [
    ("level_moment", 2),
    ("p_level", 1),
    ("wait_moment", 2),
    ("wait_tail", 0),
    ("wait_tail", 2),
    ("sojourn_tail", 0.8),
    ("p_level_at_arrival", 1),
    ("mean_busy_period",),
    ("decay_rate",),
    ("p_loss",),
]


@pytest.mark.parametrize(("servers", "capacity"), [(1, None), (1, 4), (2, None), (2, 4)])
@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("arrivals", ARRIVALS)
def test_all_methods_agree(arrivals, service, servers, capacity):
    queue = Queue(ARRIVALS[arrivals], SERVICES[service], servers, capacity)
    reference, compared = solve_queue(queue), 0
    for method in set(METHODS.suitable(queue)) - {reference.method}:
        with suppress(analytic.DeclinedError):
            other = solve_queue(queue, method=method)
            assert all(abs(x.value - x.reference) <= x.tolerance for x in other.invariants()), method
            for name, *arguments in QUESTIONS:
                with suppress(analytic.DeclinedError):
                    a, b = (getattr(solution, name)(*arguments) for solution in (reference, other))
                    assert abs(a.value - b.value) <= a.error + b.error, (method, name)
                    compared += 1
    assert compared >= 9


@pytest.mark.parametrize("method", ["gm_root", "pollaczek_khinchine", "ramaswami", "logarithmic_reduction"])
def test_the_waits_of_mm1(method):
    solution = solve_queue(Queue(p.poisson(0.5), d.exponential(1)), method=method)
    assert_allclose([solution.wait_moment(k).value for k in (1, 2, 3)], [1, 4, 24], rtol=1e-13)
    assert solution.wait_quantile(0.99).value == pytest.approx(2 * math.log(50), rel=1e-8)
    assert solution.wait_quantile(0.4).value == 0


@pytest.mark.parametrize("method", ["auto", "ramaswami"])
@pytest.mark.parametrize("speed", [1, 10])
def test_the_wait_behind_a_batch(method, speed):
    queue = Queue(p.batched(p.poisson(0.2 * speed), [0, 0, 1]), d.exponential(speed))
    assert solve_queue(queue, method=method).mean_wait().value == pytest.approx(4 / speed, rel=1e-13)


@pytest.mark.parametrize("t", [0.5, 1, 2, 2.5])
def test_md1_at_and_between_its_kinks(t):
    terms = ((0.8 * (k - t)) ** k / math.factorial(k) * math.exp(0.8 * (t - k)) for k in range(int(t) + 1))
    found = solve_queue(Queue(p.poisson(0.8), d.deterministic(1))).wait_tail(t)
    assert abs(found.value - (1 - 0.2 * sum(terms))) <= found.error < 1e-9


def test_a_tail_at_an_atom():
    solution = solve_queue(Queue(p.poisson(0.8), d.deterministic(1)))
    assert_allclose([solution.sojourn_tail(t).value for t in (0.9, 1)], [1, 0.8], rtol=1e-9)


def test_a_random_walk_on_a_lattice():
    solution = solve_queue(Queue(d.deterministic(2), d.empirical([1, 1, 1, 3])))
    assert_allclose([solution.mean_wait().value, solution.wait_tail(1).value], [0.5, 1 / 9], rtol=1e-9)


def test_erlangs_loss_formula_holds_for_any_service():
    assert solve_queue(Queue(p.poisson(3), d.lognormal(0, 1), capacity=1)).p_loss().value == pytest.approx(
        1 - 1 / (1 + 3 * math.exp(0.5)), rel=1e-12
    )


def test_the_busy_period_of_mm1():
    found = MG1Transforms(Queue(p.poisson(0.5), d.exponential(1)))
    assert_allclose([found.busy_period_moment(k) for k in (1, 2, 3)], [2, 16, 288])
    assert_allclose([found.served_moment(k) for k in (1, 2)], [2, 10])
    assert found.busy_period_lst(1) == pytest.approx(2.5 - math.sqrt(4.25))
    assert found.served_pgf(0.5) == pytest.approx(1.5 - math.sqrt(1.25))
    assert_allclose(found.level_pgf([0, 0.5, 1]), [0.5, 2 / 3, 1])


def test_the_chain_at_departures():
    queue = Queue(p.batched(ARRIVALS["mmpp"], [0.5, 0.5]), d.gamma(1.5, 0.4))
    chain = departure_chain(queue)
    for blocks, matrix in [(chain.A, chain.G), (chain.B, chain.K)]:
        assert_allclose(sum(x @ np.linalg.matrix_power(chain.G, k) for k, x in enumerate(blocks)), matrix, rtol=1e-12)
    start = analytic.solve_stationary(chain.K, time="discrete").probabilities
    assert solve_queue(queue).p_level_at_departure(0).value == pytest.approx(1 / (start @ chain.K_mean))


def test_what_has_no_answer_says_so():
    with pytest.raises(analytic.DeclinedError, match="no exact method"):
        solve_queue(Queue(d.uniform(0, 2), d.uniform(0, 2), servers=2))
    with pytest.raises(analytic.DeclinedError, match="infinite"):
        solve_queue(Queue(p.poisson(0.1), d.pareto(1.5, 1))).mean_wait()
    with pytest.raises(analytic.DeclinedError, match="too many states"):
        solve_queue(Queue(p.poisson(1), d.erlang(5, 1), servers=10**7))
    with pytest.raises(analytic.UnstableError):
        solve_queue(Queue(d.deterministic(1), d.deterministic(1)))


def test_laplace_inversion():
    found = analytic.invert_laplace(lambda s: 1 / (s * s + 1), 3.0)
    assert abs(found.value - math.sin(3)) <= found.error < 1e-11


def test_a_root_within_rounding_of_the_services_pole():
    solution = solve_queue(Queue(d.deterministic(1), d.exponential(50)))
    assert solution.decay_rate().value == pytest.approx(np.exp(-50), rel=1e-12)
