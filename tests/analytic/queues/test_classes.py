"""Classes at one server, against closed forms, the queue of one class, and each other."""

import math

import pytest

from analytic import DeclinedError, UnstableError, distributions, processes
from analytic.queues import Queue, solve_queue
from analytic.queues.classes.methods import solve_station
from analytic.queues.classes.station import Station

DISCIPLINES = ["fcfs", "priority", "preemptive"]
BURSTY = processes.MAP([[0, 0.25], [0.5, 0]], [[0.1, 0], [0.05, 0.7]])
ERLANG, EXPONENTIAL = distributions.erlang(2, 4.0), distributions.exponential(1.5)


def agree(one, other):
    return abs(one.value - other.value) <= one.error + other.error < 1e-7 * one.value


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_the_two_methods_agree_on_poisson_classes(discipline):
    services = ERLANG, EXPONENTIAL, distributions.erlang(3, 2.0)
    station = Station(tuple(Queue(processes.poisson(0.3), law) for law in services), discipline)
    formulas, fluid = (solve_station(station, method=name) for name in ("cobham", "workload_fluid"))
    for k in range(3):
        assert agree(formulas.class_mean_wait(k), fluid.class_mean_wait(k))
        assert agree(formulas.class_sojourn_tail(k, 2.5), fluid.class_sojourn_tail(k, 2.5))


@pytest.mark.parametrize("arrivals", [BURSTY, processes.compound_poisson(0.3, 0.5)])
def test_a_class_that_preempts_is_a_queue_of_its_own(arrivals):
    top = Queue(arrivals, ERLANG)
    both, alone = solve_station(Station((top, Queue(BURSTY, EXPONENTIAL)), "preemptive")), solve_queue(top)
    assert agree(both.class_mean_level(0), alone.mean_level())
    assert agree(both.class_sojourn_tail(0, 3), alone.sojourn_tail(3))


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_the_order_of_equal_exponential_jobs_does_not_change_their_number(discipline):
    parts = BURSTY, processes.compound_poisson(0.2, 0.4), distributions.erlang(2, 0.5)
    queues = tuple(Queue(part, EXPONENTIAL) for part in parts)
    solution = solve_station(Station(queues, discipline))
    together = Queue(processes.superposition(*(queue.arrivals for queue in queues)), EXPONENTIAL)
    assert agree(solution.mean_level(), solve_queue(together).mean_level())
    assert all(abs(x.value - x.reference) <= x.tolerance for x in solution.invariants())


def test_a_far_tail_keeps_its_digits():
    station = Station((Queue(processes.poisson(0.5), EXPONENTIAL),) * 2, "fcfs")
    found = solve_station(station).class_sojourn_tail(1, 200)
    assert abs(found.value - math.exp(-100)) <= found.error < 1e-8 * found.value


def test_what_has_no_answer_says_why():
    fixed, heavy = (
        Queue(processes.poisson(0.1), x) for x in (distributions.deterministic(1), distributions.pareto(1.5, 1))
    )
    shielded = solve_station(Station((fixed, heavy), "preemptive"))
    assert shielded.class_mean_wait(0).value == pytest.approx(1 / 18)
    with pytest.raises(DeclinedError, match="infinite"):
        shielded.class_mean_wait(1)
    with pytest.raises(DeclinedError, match="atom"):
        shielded.class_sojourn_tail(0, 1)
    with pytest.raises(DeclinedError, match="can be simulated"):
        solve_station(Station((fixed, Queue(BURSTY, ERLANG)), "fcfs"))
    with pytest.raises(UnstableError):
        solve_station(Station((fixed,) * 10, "priority"))


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_time_scales_far_apart_show_in_the_error(discipline):
    slow = Queue(processes.poisson(0.003), distributions.erlang(2, 0.02))
    station = Station((slow, Queue(processes.poisson(3e4), distributions.exponential(1e5))), discipline)
    truth = solve_station(station, method="cobham").class_sojourn_tail(1, 3)
    fluid = solve_station(station, method="workload_fluid")
    assert agree(fluid.class_sojourn_tail(1, 3), truth)
    assert all(abs(x.value - x.reference) <= x.tolerance for x in fluid.invariants())
