"""The plots of the course slides on M/G/1, G/M/1 and the renewal function."""

import math

import numpy as np
import pandas as pd

from analytic import distributions as laws
from analytic import processes
from analytic.queues import Queue, solve_queue
from harness.studies.reproduce.exhibit import Exhibit, TextClaim
from reports.sheet import Chart, Section

_AGREED = 1e-9


def mg1() -> Exhibit:
    """Test the Pollaczek-Khinchine mean. The queues are solved as QBDs, so that the formula itself takes no part."""
    share = (1 + math.sqrt(1 / 3)) / 2
    services = {
        0.5: laws.erlang(2, 2.0),
        1.0: laws.exponential(1.0),
        2.0: laws.hyperexponential([share, 1 - share], [2 * share, 2 * (1 - share)]),
    }
    loads = np.linspace(0.7, 0.95, 26).round(2)
    data, gap = pd.DataFrame({"load": loads}), 0.0
    for scv, service in services.items():
        waiting = np.array([x * solve_queue(Queue(processes.poisson(x), service)).mean_wait().value for x in loads])
        data[f"SCV {scv:g}"] = waiting
        gap = max(gap, np.abs(waiting * 2 * (1 - loads) / (loads**2 * (1 + scv)) - 1).max())
    text = "The mean number waiting is load^2 (1 + SCV) / (2 (1 - load))"
    claim = TextClaim("slides, M/G/1", text, gap < _AGREED, f"the QBD solutions differ from it by {gap:.0e} at most")
    chart = Chart("slides-mg1", "M/G/1, by the variability of the service time.", data, "mean jobs waiting")
    return Section("M/G/1", charts=[chart]), [claim]


def gm1() -> Exhibit:
    """Test the closed forms and the order of the G/M/1 root, for four laws of the gaps with mean 1."""
    gaps = {
        "H2": laws.hyperexponential([0.5, 0.5], [1.5, 0.75]),
        "M": laws.exponential(1.0),
        "E2": laws.erlang(2, 2.0),
        "D": laws.deterministic(1.0),
    }
    loads, times = np.linspace(0.04, 0.98, 48).round(2), np.linspace(0, 5, 101)
    roots = pd.DataFrame({"load": loads})
    for name, gap in gaps.items():
        queues = (Queue(gap, laws.exponential(1 / load)) for load in loads)
        roots[name] = [solve_queue(queue, method="gm_root").decay_rate().value for queue in queues]
    formulas = {
        "H2": 9 * loads / 8 + 0.5 - np.sqrt(9 * loads**2 / 64 + 0.25),
        "M": loads,
        "E2": 2 * loads + 0.5 - np.sqrt(2 * loads + 0.25),
    }
    misses = {name: float(np.abs(roots[name] - formula).max()) for name, formula in formulas.items()}
    margins = -np.diff(roots[list(gaps)].to_numpy(), axis=1)
    scvs = [round(gap.scv(), 2) for gap in gaps.values()]
    claims = [
        *(
            TextClaim("slides, G/M/1", f"The root for {name}/M/1 is as printed", miss < _AGREED, f"off by {miss:.0e}")
            for name, miss in misses.items()
        ),
        TextClaim(
            "slides, G/M/1",
            "At every load the root falls from H2 through M and E2 to D",
            (margins > 0).all(),
            f"the least step is {margins.min():.1e}",
        ),
        TextClaim("slides, G/M/1", "Their SCVs are 1.22, 1, 0.5 and 0", scvs == [1.22, 1, 0.5, 0], f"they are {scvs}"),
    ]
    smooth = {name: gaps[name] for name in formulas}
    densities = pd.DataFrame({"time": times, **{name: gap.pdf(times) for name, gap in smooth.items()}})
    hazards = pd.DataFrame({"time": times, **{name: gap.pdf(times) / gap.sf(times) for name, gap in smooth.items()}})
    charts = [
        Chart("slides-gm1-root", "The root of G/M/1, by the law of the gaps.", roots, "root"),
        Chart("slides-gm1-density", "The gaps, each with mean 1.", densities, "density"),
        Chart("slides-gm1-hazard", "Their hazard rates.", hazards, "hazard rate"),
    ]
    return Section("G/M/1", charts=charts), claims


def renewal() -> Exhibit:
    """Test the straight line to which the renewal function tends."""
    gap, times = laws.erlang(2, 1.5), np.linspace(0, 2, 41)
    process, mean = processes.Renewal(gap), gap.mean()
    offset = (gap.moment(2) - 2 * mean**2) / (2 * mean**2)
    data = pd.DataFrame({"time": times, "renewal function": process.renewal_function(times)})
    data["expansion"] = times / mean + offset
    miss = abs(process.renewal_function(20.0) - 20 / mean - offset)
    text = "The renewal function tends to t / E(T) + (E(T^2) - 2 E(T)^2) / (2 E(T)^2)"
    chart = Chart("slides-renewal", "Erlang gaps of two stages, each of rate 1.5.", data, "mean renewals")
    section = Section("The renewal function", "The slides do not name the law in their plot.", charts=[chart])
    return section, [TextClaim("slides, renewal", text, miss < _AGREED, f"off by {miss:.0e} at t = 20")]
