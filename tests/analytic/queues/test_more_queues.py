"""BMAP/D/c, G/PH/c, the wait in BMAP/G/1/K, and services that may take no time."""

import math

import pytest

import analytic
from analytic import distributions as d
from analytic import processes as p
from analytic.queues import Queue, solve_queue

FIXED, COXIAN, GE = d.deterministic(1), d.coxian([3, 0.9], [0.6]), d.generalised_exponential(1, 3)
BURSTS = p.mmpp([[0, 0.1], [0.1, 0]], [0.25, 0.75])
PAIRS = p.batched(BURSTS, [0.5, 0.5])
WAITS = [("wait_moment", 1), ("wait_moment", 3), ("wait_tail", 0), ("wait_tail", 1.3), ("sojourn_tail", 2)]
LEVELS = [("level_moment", 2), ("p_level", 1), ("level_tail", 5), ("p_level_at_arrival", 2)]


def assert_same(first, second, questions):
    for name, *arguments in questions:
        a, b = (getattr(solution, name)(*arguments) for solution in (first, second))
        assert abs(a.value - b.value) <= a.error + b.error < 1e-8 * a.value, name


@pytest.mark.parametrize(
    ("queue", "method"),
    [
        (Queue(PAIRS, FIXED), "crommelin"),
        (Queue(d.hyperexponential([0.5, 0.5], [6, 1.5]), COXIAN, 3), "gm1_type"),
        (Queue(PAIRS, COXIAN, 1, 8), "at_departures"),
        (Queue(BURSTS, GE, 1, 8), "at_departures"),
        (Queue(BURSTS, GE), "ramaswami"),
    ],
)
def test_a_method_agrees_with_another(queue, method):
    usual = solve_queue(queue)
    assert usual.method != method
    assert_same(usual, solve_queue(queue, method=method), WAITS + LEVELS)


def test_with_fixed_services_each_server_takes_every_third_job():
    several = solve_queue(Queue(p.poisson(2.4), FIXED, 3))
    assert several.method == "crommelin"
    assert_same(several, solve_queue(Queue(d.erlang(3, 2.4), FIXED), method="ramaswami"), WAITS)


def test_many_fixed_servers_keep_a_tiny_chance():
    """So few jobs wait that the level is all but Poisson."""
    solution = solve_queue(Queue(p.poisson(10), FIXED, 80))
    assert solution.p_level(70).value == pytest.approx(math.exp(-10) * 10**70 / math.factorial(70), rel=1e-11, abs=0)


def test_general_gaps_agree_with_a_large_room():
    unlimited, limited = (solve_queue(Queue(d.deterministic(0.8), COXIAN, 2, room)) for room in (None, 60))
    assert_same(unlimited, limited, WAITS + LEVELS)


def test_the_wait_with_one_place_to_wait():
    """In M/D/1/2 the first job that comes during a service waits for the rest of it."""
    solution = solve_queue(Queue(p.poisson(2), FIXED, 1, 2))
    assert solution.wait_tail(0.3).value == pytest.approx(-math.expm1(-2 * 0.7), rel=1e-10)
    assert solution.wait_tail(1).value == solution.sojourn_tail(2).value == 0


def test_jobs_that_take_no_time_delay_nobody():
    """Half of the jobs take no time. The others form an M/M/3 queue, and all see the same wait."""
    lasting = solve_queue(Queue(p.poisson(1), d.exponential(0.5), 3))
    for room in (None, 200):
        assert_same(solve_queue(Queue(p.poisson(2), GE, 3, room)), lasting, WAITS[:4])


def test_a_job_that_takes_no_time_leaves_before_its_batch_is_in():
    """With room for one, a pair starts a service of mean 2 with the chance 3/4, at the rate 1."""
    queue = Queue(p.batched(p.poisson(1), [0, 1]), GE, 1, 1)
    assert solve_queue(queue).p_level(1).value == pytest.approx(1.5 / 2.5, rel=1e-13)
    with pytest.raises(analytic.DeclinedError, match="batch is still coming"):
        solve_queue(queue, method="at_departures")
