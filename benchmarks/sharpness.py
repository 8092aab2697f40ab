"""The time to a given precision: with control variates or tilting, by the plain engine, and by LINE's LDES.

The model is a queue with bursty arrivals and Erlang service, for which no control is exact. Only the first time is
run to the end. A plain run that would take longer than a few seconds is extrapolated by its variance: from one run
long enough to be sound, or from that at a higher probability or a lower load. LDES is a plain simulation too, so it
needs as many jobs, and its time is those over its measured speed on this model.
"""

import io
import time
from contextlib import redirect_stdout
from functools import cache, partial

import line_solver as line
import numpy as np
import scipy

from benchmarks.timing import shown
from scenarios import load
from simulate import estimate

COLUMNS = ("time", "events", "plain, extrapolated", "LDES, extrapolated", "times LDES")

_D0, _D1 = np.array([[-1.6, 0.1], [0.1, -0.6]]), np.diag([1.5, 0.5])  # one job in unit time


def _model(rho):
    arrivals = {"type": "map", "D0": _D0.tolist(), "D1": _D1.tolist()}
    service = {"type": "erlang", "stages": 2, "rate": 2 / rho}
    return load({"model": "queue", "parameters": {"arrivals": arrivals, "service": service}})[0].model


def _run(rho, text, precision, **options):
    """The seconds, the events and the relative half-width."""
    model, start = _model(rho), time.perf_counter()
    stream = model.stream("compiled", [model.measure(text)], np.random.default_rng(1))
    found = estimate(stream, precision=precision, **({"min_events": 600_000, "max_events": 10**9} | options))
    interval = found.intervals[text]
    assert not interval.doubt, interval.doubt
    return time.perf_counter() - start, found.events, interval.half_width / interval.estimate


@cache
def _plain(rho, text):
    return _run(rho, text, 1.0, plain=True, min_events=100_000_000)


@cache
def _ldes_speed(jobs=5_000_000):
    model = line.Network("bursty")
    nodes = line.Source(model, "in"), line.Queue(model, "queue", line.SchedStrategy.FCFS), line.Sink(model, "out")
    kind = line.OpenClass(model, "jobs")
    nodes[0].setArrival(kind, line.MAP(_D0, _D1))
    nodes[1].setService(kind, line.Erlang(2 / 0.9, 2))
    model.link(line.Network.serialRouting(*nodes))
    start = time.perf_counter()
    with redirect_stdout(io.StringIO()):
        line.SolverLDES(model, samples=jobs, seed=1, verbose=False).getAvgRespT()
    return jobs / (time.perf_counter() - start)


def _row(rho, text, precision, plain, factor):
    """`factor` is the relative variance of the plain estimate over that in the run `plain`."""
    _run(rho, text, 1.0)  # compiles
    (seconds, events, _), (plain_seconds, plain_events, width) = _run(rho, text, precision), plain
    more = factor * (width / precision) ** 2
    theirs = more * plain_events / _ldes_speed()
    return [
        shown(seconds),
        f"{events:.1e}",
        f"{more * plain_seconds:.2g} s",
        f"{theirs:.2g} s",
        f"{theirs / seconds:.2g}",
    ]


def _mean(rho):
    """The relative variance of a mean grows as 1 / (1 - load)**2."""
    return _row(rho, "mean_level", 0.01, _plain(0.9, "mean_level"), (0.1 / (1 - rho)) ** 2)


def _tail(probability, rho=0.8):
    """The relative variance of a far tail grows as 1 / probability."""
    solution = _model(rho).solve().solution
    near, far = (
        round(scipy.optimize.brentq(lambda x, p=p: np.log(solution.level_tail(x).value / p), 0, 1000, xtol=0.1))
        for p in (1e-3, probability)
    )
    factor = solution.level_tail(near).value / solution.level_tail(far).value
    return _row(rho, f"level_tail({far})", 0.1, _plain(rho, f"level_tail({near})"), factor)


ROWS = {
    **{f"mean level to 1%, load {rho}": partial(_mean, rho) for rho in (0.9, 0.99, 0.999)},
    **{f"tail of {p:g} to 10%, load 0.8": partial(_tail, p) for p in (1e-6, 1e-12)},
}
