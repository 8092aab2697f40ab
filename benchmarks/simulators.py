"""Jobs a second through M/M/1 at load 0.9 on one core, with the mean level and the mean sojourn estimated."""

import io
from collections.abc import Callable
from contextlib import redirect_stdout

import ciw
import line_solver as line
import numpy as np

from benchmarks.timing import race
from scenarios import load
from simulate import estimate

COLUMNS = ("jobs a second", "peer", "its jobs a second", "speed-up", "mean sojourns (10 is right)")

_QUEUE = {
    "model": "queue",
    "measures": ["mean_level", "mean_sojourn"],
    "parameters": {"arrivals": {"type": "poisson", "rate": 0.9}, "service": {"type": "exponential", "rate": 1}},
}

Run = Callable[[], tuple[float, float]]  # gives the jobs served, and their mean sojourn


def _ours(engine: str, events: int) -> tuple[float, float]:
    scenario = load(_QUEUE)[0]
    stream = scenario.model.stream(engine, scenario.measures, np.random.default_rng(1))
    found = estimate(stream, min_events=events, max_events=events, plain=True)
    return 0.9 * found.duration, found.intervals["mean_sojourn"].estimate


def _ldes(jobs: int = 10_000_000) -> tuple[float, float]:
    model = line.Network("mm1")
    nodes = line.Source(model, "in"), line.Queue(model, "queue", line.SchedStrategy.FCFS), line.Sink(model, "out")
    kind = line.OpenClass(model, "jobs")
    nodes[0].setArrival(kind, line.Exp(0.9))
    nodes[1].setService(kind, line.Exp(1.0))
    model.link(line.Network.serialRouting(*nodes))
    with redirect_stdout(io.StringIO()):
        return jobs, float(line.SolverLDES(model, samples=jobs, seed=1, verbose=False).getAvgRespT()[1][0])


def _ciw(jobs: int = 100_000) -> tuple[float, float]:
    ciw.seed(1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.9)],
            number_of_servers=[1],
            service_distributions=[ciw.dists.Exponential(1.0)],
        )
    )
    simulation.simulate_until_max_time(jobs / 0.9)
    records = simulation.get_all_records()
    return len(records), float(np.mean([record.waiting_time + record.service_time for record in records]))


def _row(ours: Run, name: str, peer: Run) -> list[str]:
    (jobs, mean), (their_jobs, their_mean), times = ours(), peer(), race({"ours": ours, name: peer}, 3)
    speed, their_speed = jobs / times["ours"], their_jobs / times[name]
    return [f"{speed:.2g}", name, f"{their_speed:.2g}", f"{speed / their_speed:.1f}", f"{mean:.2f}, {their_mean:.2f}"]


ROWS = {
    "compiled engine": lambda: _row(lambda: _ours("compiled", 40_000_000), "LDES", _ldes),
    "SimPy twin": lambda: _row(lambda: _ours("simpy", 1_000_000), "Ciw", _ciw),
}
