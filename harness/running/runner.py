"""`run`: every check on every scenario."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from analytic import InvalidModelError, NoAnswerError
from harness.checks import CHECKS
from harness.evidence.findings import CHECK_COLUMNS, VALUE_COLUMNS, Finding, Settings
from harness.running.executors import in_order
from harness.running.journal import Workplace
from harness.running.manifest import run_manifest
from reports import write_report
from reports.output import require_free
from scenarios import Scenario, catalogue
from scenarios.errors import within_range
from scenarios.format.loading import Sources, flattened, load_all, named_apart


@dataclass(frozen=True)
class RunResult:
    """The outcome of a run.

    checks     the frame behind checks.csv
    values     each measure by each method, with its error
    scenarios  each scenario's status: solved, simulated only, unstable, no answer or invalid
    """

    checks: pd.DataFrame
    values: pd.DataFrame
    scenarios: pd.DataFrame
    manifest: Mapping[str, Any]
    _tables: Mapping[str, pd.DataFrame] = field(repr=False)
    _jobs: int = field(repr=False)

    def __repr__(self) -> str:
        counts = Counter(self.checks["verdict"])
        verdicts = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("pass", "fail", "inconclusive"))
        return f"RunResult({len(self.scenarios)} scenarios: {verdicts})"

    def _repr_html_(self) -> str:
        counts = self.checks.groupby(["scenario", "verdict"]).size().unstack(fill_value=0)
        counts = counts.reindex(self.scenarios["scenario"], columns=["pass", "fail", "inconclusive"], fill_value=0)
        failures = self.checks.loc[self.checks["verdict"] == "fail", CHECK_COLUMNS[:6]]
        summary = counts.assign(status=self.scenarios["status"].to_numpy()).rename_axis(columns=None).to_html()
        return f"<p><code>{self!r}</code></p>{summary}{failures.head(50).to_html(index=False) * self.failed}"

    @property
    def failed(self) -> bool:
        """Whether any check failed."""
        return bool((self.checks["verdict"] == "fail").any())

    def write(self, out: str | os.PathLike[str], *, exports: Sequence[str] = ()) -> None:
        """Write report.html, checks.csv, values.csv and manifest.json into the folder `out`.

        `exports` adds the tables as "markdown" or "latex", and the figures as "pdf".
        """
        frames = {"checks": self.checks, "values": self.values, "scenarios": self.scenarios, **self._tables}
        # A process takes as long to start as some scenarios take to draw.
        jobs = min(self._jobs, 1 + len(self.scenarios) // 8)
        write_report(Path(out), frames, self.manifest, exports, partial(in_order, jobs=jobs))


def run(
    *what: Sources,
    out: str | os.PathLike[str] | None = None,
    seed: int = 1,
    jobs: int = 1,
    effort: float = 1.0,
    false_alarm_rate: float = 0.01,
    scheduler: str | None = None,
    resume: bool = False,
) -> RunResult:
    """Solve each scenario by every method, simulate it, and judge the agreement. With `out`, write the report there.

    `what` are files, folders, built-in names, dictionaries with a file's keys, or loaded scenarios; none means the
    catalogue. `effort` multiplies the event budgets. `false_alarm_rate` bounds the chance that any simulation of the
    run misses a right value. The seed fixes the result, for any number of `jobs`. With more than one job, a script
    must call this under `if __name__ == "__main__":`. `scheduler` is the address of a Dask cluster to use instead.
    With `resume`, the work that an interrupted run saved in `out` is not done again.

    Raises ScenarioError for bad input, before any work is done.
    """
    loaded = load_all(what, catalogue())
    names = [os.fspath(item) if isinstance(item, str | os.PathLike) else "SCENARIO" for item in flattened(what)]
    if out is not None:
        require_free(Path(out), ["values.csv"])
    if resume and out is None:
        raise ValueError("resume needs `out`, where the finished work was saved")
    place = Workplace(jobs, scheduler, None if out is None else Path(out), resume)
    result = run_scenarios(loaded, names, place=place, seed=seed, effort=effort, false_alarm_rate=false_alarm_rate)
    if out is not None:
        result.write(out)
        place.tidy()
    return result


def run_scenarios(
    scenarios: Sequence[Scenario],
    what: Sequence[str],
    *,
    place: Workplace,
    seed: int,
    effort: float,
    false_alarm_rate: float,
    rejected: Iterable[tuple[str, str]] = (),
) -> RunResult:
    """Run loaded scenarios. `what` is how they were named, and `rejected` has the name and fault of any bad ones."""
    check_options(seed=seed, jobs=place.jobs, effort=effort, false_alarm_rate=false_alarm_rate)
    scenarios = named_apart(scenarios)
    work = [
        (scenario if check.original else _stand_in(scenario), name)
        for scenario in scenarios
        for name, check in CHECKS.items()
    ]
    intervals = sum(CHECKS[name].intervals(scenario) for scenario, name in work)
    settings = Settings(seed, 1 - false_alarm_rate / max(1, intervals), effort)  # Bonferroni
    # The checks that take longest go first, so that no worker is left alone with one at the end.
    order = sorted(range(len(work)), key=lambda position: -CHECKS[work[position][1]].cost)
    documents = {scenario.name: [scenario.digest, scenario.document() | {"parameters": None}] for scenario in scenarios}
    queued = [work[position] for position in order]
    identities = [[documents[scenario.name], name, asdict(settings)] for scenario, name in queued]
    results = dict(
        zip(order, place.results([partial(_run_check, *x, settings) for x in queued], identities), strict=True)
    )

    rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    for position, (scenario, _) in enumerate(work):
        for table, records in results[position].items():
            rows[table] += [{"scenario": scenario.name, **record} for record in records]
    status = {row["scenario"]: row for row in rows.pop("status", [])}
    summary = [{**status[s.name], "model": s.model.name} for s in scenarios]
    summary += [{"scenario": name, "status": "invalid", "message": fault, "model": ""} for name, fault in rejected]
    return RunResult(
        pd.DataFrame(rows.pop("checks", []), columns=CHECK_COLUMNS),
        pd.DataFrame(rows.pop("values", []), columns=VALUE_COLUMNS),
        pd.DataFrame(summary, columns=["scenario", "model", "status", "message"]),
        run_manifest(scenarios, what, settings, false_alarm_rate, intervals),
        {table: pd.DataFrame(records) for table, records in rows.items()},
        place.jobs,
    )


def check_options(*, seed: int, jobs: int, effort: float, false_alarm_rate: float) -> None:
    """Raise ValueError, naming the option, if one is out of range."""
    for name, value, least in (("seed", seed, 0), ("jobs", jobs, 1)):
        if isinstance(value, bool) or not isinstance(value, int) or value < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if not 0 < effort < math.inf:
        raise ValueError(f"effort must be a positive number, not {effort}")
    if not 1e-9 <= false_alarm_rate <= 0.5:
        raise ValueError(f"the false-alarm rate must lie between 1e-9 and 0.5, not {false_alarm_rate}")


def _stand_in(scenario: Scenario) -> Scenario:
    with suppress(NoAnswerError, InvalidModelError):  # solving will meet the same fault, and report it
        if (model := scenario.model.stand_in()) is not None:
            return replace(scenario, model=model)
    return scenario


def _run_check(scenario: Scenario, check: str, settings: Settings) -> dict[str, list[dict[str, Any]]]:
    """The records, by table."""
    if scenario.point:
        scenario = replace(scenario, model=scenario.model.bare())
    try:
        with within_range():
            case = CHECKS[check].on(scenario, settings)
    except NoAnswerError as error:
        status = [{"status": "no answer", "message": str(error)}] * (check == "methods")
        return {"checks": [asdict(Finding(check.replace(" ", "_"), "all", "", note=str(error)))], "status": status}
    except InvalidModelError as error:  # a fault that only solving shows, such as a second closed class
        return {"status": [{"status": "invalid", "message": str(scenario.fault(error))}]}
    return {"checks": list(map(asdict, case.findings)), **case.tables}
