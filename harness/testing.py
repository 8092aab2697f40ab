"""Assertions for your own test suite. Each raises AssertionError with every disagreement that it found."""

import math
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from analytic.core.arrays import Array
from harness.regressions.baseline import baseline_files
from harness.regressions.comparison import compare_runs, described
from harness.running.manifest import Manifest
from harness.studies.logs.verdict import judge_logs
from harness.studies.verify.findings import Reply, Verification, call
from harness.studies.verify.measures import true_values, verify_measures
from harness.studies.verify.roots import Rule, as_numbers, verify_roots
from reports.output import write_together
from scenarios import Scenario
from scenarios.files.logs import Layout
from scenarios.format.loading import Source, Sources, load_all
from scenarios.problems import tagged
from simulate.output.intervals import replication_interval

__all__ = [
    "assert_baseline_holds",
    "assert_log_agrees",
    "assert_qbd_agrees",
    "assert_simulation_agrees",
    "assert_solver_agrees",
]


def assert_solver_agrees(
    solver: Callable[[dict[str, Any]], Mapping[str, float]],
    *what: Sources,
    tags: Iterable[str] = (),
    rtol: float = 1e-6,
) -> None:
    """Assert that a solver gives the right measures.

    Args:
        solver: Takes a scenario with the keys of its file, and returns its measures by name. It must raise an error if
            the model is unstable.
        what: Scenarios, or anything that `scenarios.load` takes. The default is the hard problems.
        tags: Without `what`, only the hard problems that have any of these tags are used.
        rtol: The relative error that passes.
    """

    def ask(question: Mapping[str, Any]) -> Reply:
        reply = call(solver, question)
        return reply if reply.trouble else replace(reply, content={"measures": reply.content})

    _require_pass(verify_measures(ask, "solver", load_all(what, tagged(list(tags))), rtol))


def assert_qbd_agrees(
    function: Callable[[Array, Array, Array], Any],
    *what: Sources,
    returns: Literal["G", "R"] = "G",
    tags: Iterable[str] = (),
    rtol: float = 1e-6,
    entrywise: bool = False,
) -> None:
    """Assert that a function gives the right G or R of a QBD.

    Args:
        function: Takes the blocks (down, local, up) in continuous time, and returns the matrix.
        what: Scenarios, or anything that `scenarios.load` takes. The default is the hard problems.
        returns: Which of the two matrices it returns.
        tags: Without `what`, only the hard problems that have any of these tags are used.
        rtol: The relative error that passes.
        entrywise: Whether every entry is held to `rtol`, instead of the matrix in the maximum norm.
    """
    if returns not in ("G", "R"):
        raise ValueError(f"returns must be 'G' or 'R', not {returns!r}")

    def ask(*blocks: Array) -> Reply:
        reply = call(function, *blocks)
        return replace(reply, content=as_numbers(reply.content))

    scenarios = load_all(what, tagged(list(tags)))
    _require_pass(verify_roots(ask, "function", scenarios, Rule(returns, rtol, entrywise), bool(what)))


def _require_pass(found: Verification) -> None:
    """In a test, a refusal is not agreement."""
    checks = found.checks
    _require([f"{row['scenario']}: {row['note']}" for row in checks[checks["verdict"] != "pass"].to_dict("records")])


def _require(faults: list[str]) -> None:
    if faults:
        raise AssertionError("\n".join(faults))


def assert_simulation_agrees(
    replicate: Callable[[int], Mapping[str, float]],
    what: Source | Scenario,
    *,
    replications: int = 30,
    precision: float = 0.2,
    false_alarm_rate: float = 0.01,
) -> None:
    """Assert that each true value lies in Student's interval over independent replications of your simulation.

    A miss counts only if it happens again on fresh seeds.

    Args:
        replicate: Takes a seed, runs your model past its warm-up, and returns its estimates by the measures' names.
        what: The one scenario that your model simulates.
        replications: The number of seeds for an interval, at least 5.
        precision: The largest relative half-width that confirms a value. A wider interval fails too.
        false_alarm_rate: The chance of a first miss by a correct model, shared among the measures.
    """
    scenarios = load_all([what], ())
    if len(scenarios) != 1 or replications < 5 or not (precision > 0 and 0 < false_alarm_rate < 1):
        raise ValueError("give one scenario, at least 5 replications, a positive precision and a rate below 1")
    runs = [replicate(seed) for seed in range(replications)]
    if not runs[0]:
        raise ValueError("the model returned no measure")
    scenario, faults, again = scenarios[0].with_measures(list(runs[0])), [], list[Mapping[str, float]]()
    scenario.model.require_stable()
    truths, confidence = true_values(scenario), 1 - false_alarm_rate / len(scenario.measures)
    for measure in scenario.measures:
        if measure not in truths:
            raise ValueError(f"no method gives {measure.text} for {scenario.name}")
        truth = truths[measure][0]
        for attempt in (runs, again):
            attempt += [replicate(replications + seed) for seed in range(replications - len(attempt))]
            found = replication_interval(np.array([run[measure.text] for run in attempt], dtype=float), confidence)
            if inside := found.low - truth.error <= truth.value <= found.high + truth.error:
                break
        text = f"{measure.text} is {truth.value:.6g}, and your model gives [{found.low:.6g}, {found.high:.6g}]"
        if not inside:
            faults.append(text)
        elif found.half_width > precision * (abs(truth.value) or math.inf):
            faults.append(f"{text}, which is too wide to confirm it; run longer")
    _require(faults)


def assert_log_agrees(
    log: pd.DataFrame | str | os.PathLike[str] | Iterable[pd.DataFrame | str | os.PathLike[str]],
    what: Source | Scenario,
    *,
    columns: Mapping[str, str] | None = None,
    node: str | int | None = None,
    time_format: str | None = None,
    allow_inconclusive: bool = False,
) -> None:
    """Assert that a simulator's records have the inputs, the mechanics and the measures of a queue.

    A right simulator fails in at most about one log of a hundred.

    Args:
        log: A data frame or a file with one row a job, or several of them from independent runs.
        what: The one `queue` scenario that was simulated.
        columns: The names of columns by their roles: arrival, start, departure, service, outcome, node or run.
        node: The node or resource to judge, if the log has several.
        time_format: How dates are written, as for `datetime.strptime`.
        allow_inconclusive: Whether to accept a log that confirms no measure at all, as when it is too short.
    """
    given = [log] if isinstance(log, pd.DataFrame | str | os.PathLike) else log
    sources = [x if isinstance(x, pd.DataFrame) else os.fspath(x) for x in given]
    layout = Layout(columns or {}, None if node is None else str(node), time_format)
    rows = judge_logs(load_all([what], ()), sources, layout).checks
    confirmed = ((rows["check"] == "measures") & (rows["verdict"] == "pass")).any()
    rows = rows[rows["verdict"].isin(["fail"] if allow_inconclusive or confirmed else ["fail", "inconclusive"])]
    _require([f"{x['check']}, {x['verdict']}: {x['measure']}: {x['note']}" for x in rows.to_dict("records")])


def assert_baseline_holds(folder: str | os.PathLike[str], *what: Sources, rtol: float = 1e-12) -> None:
    """Assert that solving the scenarios again gives the values of a baseline.

    Args:
        folder: What `mambench baseline` wrote.
        what: The scenarios. The default is those that the baseline records.
        rtol: The relative change that passes, beyond the stated errors of the two values.
    """
    scenarios = load_all(what, ()) if what else Manifest.read(Path(folder)).load()
    with tempfile.TemporaryDirectory() as fresh:
        write_together(Path(fresh), baseline_files(scenarios, [])[0])
        rows = compare_runs(Path(folder), Path(fresh), rtol)
    _require([described(row) for row in rows[rows["verdict"] != "pass"].to_dict("records")])
