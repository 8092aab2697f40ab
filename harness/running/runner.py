"""`run`: every check on every scenario."""

import math
import os
import pickle
from collections import defaultdict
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
from harness.evidence.verdicts import VERDICT_COLUMNS, MeasureVerdict, verdict_on
from harness.running.executors import in_order
from harness.running.journal import Workplace
from harness.running.manifest import run_manifest
from harness.status import WorkersError
from reports import write_report
from reports.headline import headline
from reports.output import require_free
from scenarios import ChainModel, Scenario, catalogue
from scenarios.format.loading import Sources, flattened, load_all, named_apart
from scenarios.format.outline import diagram
from scenarios.format.plant import Plant, planted, require_plantable

_UNSENT = (
    "a worker process cannot import the class of your model; define it at the top level of a module or a script "
    '(not in a notebook, in a function, or under `if __name__ == "__main__":`), or use jobs=1'
)


@dataclass(frozen=True)
class RunResult:
    """The outcome of a run.

    Attributes:
        checks: The frame behind checks.csv: every comparison that was made.
        values: Each measure by each method, with its error.
        scenarios: Each scenario's status: solved, simulated only, unstable, no answer or invalid.
        manifest: What is needed to repeat the run.
    """

    checks: pd.DataFrame
    values: pd.DataFrame
    scenarios: pd.DataFrame
    manifest: Mapping[str, Any]
    _tables: Mapping[str, pd.DataFrame] = field(repr=False)
    _jobs: int = field(repr=False)

    def __repr__(self) -> str:
        return f"RunResult({len(self.scenarios)} scenarios; {headline(self.verdicts, self.checks)})"

    def _repr_html_(self) -> str:
        shown = self.verdicts[["scenario", "measure", "value", "verdict", "resolution", "note"]]
        return f"<p><code>{self!r}</code></p>{shown.to_html(index=False, max_rows=100)}"

    @property
    def verdicts(self) -> pd.DataFrame:
        """The frame behind verdicts.csv: one verdict for each measure of each scenario, with its evidence."""
        return self._tables["verdicts"]

    @property
    def failed(self) -> bool:
        """Whether any check failed."""
        return bool((self.checks["verdict"] == "fail").any())

    def write(self, out: str | os.PathLike[str], *, exports: Sequence[str] = ()) -> None:
        """Write report.html, verdicts.csv, checks.csv, values.csv and manifest.json into the folder `out`.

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
    plant: Plant | None = None,
    plain: bool = False,
    prove: bool = False,
    measures: Sequence[str] | None = None,
) -> RunResult:
    """Solve each scenario by every method, simulate it, and judge the agreement. With `out`, write the report there.

    `what` are files, folders, built-in names, dictionaries with a file's keys, loaded scenarios, or objects: a `Chain`,
    a `Queue`, a `Fluid` or a `ChainModel` of your own. None means the catalogue. `measures` replace those of each.

    `effort` multiplies the event budgets. `false_alarm_rate` bounds the chance that any simulation of the
    run misses a right value. The seed fixes the result, for any number of `jobs`. With more than one job, a script
    must call this under `if __name__ == "__main__":`. `scheduler` is the address of a Dask cluster to use instead.
    With `resume`, the work that an interrupted run saved in `out` is not done again. `plant` shows what a run would
    catch: it maps a measure, or the dotted key of a parameter, to a factor by which the analytic side gets it wrong.
    `plain` turns off the control variates and the tilting of the compiled engine. `prove` attempts the proofs that
    take minutes, and not only the cheap ones.

    Raises ScenarioError for bad input, before any work is done.
    """
    loaded = load_all(what, catalogue())
    if measures:
        loaded = [x.with_measures([measures] if isinstance(measures, str) else measures) for x in loaded]
    names = [os.fspath(item) if isinstance(item, str | os.PathLike) else "SCENARIO" for item in flattened(what)]
    if out is not None:
        require_free(Path(out), ["values.csv", "verdicts.csv"])
    if resume and out is None:
        raise ValueError("resume needs `out`, where the finished work was saved")
    place = Workplace(jobs, scheduler, None if out is None else Path(out), resume)
    options: dict[str, Any] = {"seed": seed, "effort": effort, "false_alarm_rate": false_alarm_rate}
    result = run_scenarios(loaded, names, place=place, plant=dict(plant or {}), plain=plain, prove=prove, **options)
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
    plant: Plant,
    plain: bool,
    prove: bool,
    rejected: Iterable[tuple[str, str]] = (),
) -> RunResult:
    """Run loaded scenarios. `what` is how they were named, and `rejected` has the name and fault of any bad ones."""
    check_options(seed, place.jobs, effort, false_alarm_rate)
    scenarios = named_apart(scenarios)
    require_plantable(scenarios, plant)
    stand_ins = {scenario.name: _stand_in(scenario) for scenario in scenarios}
    fitted = {scenario.name for scenario in scenarios if stand_ins[scenario.name] is not scenario}
    work = [(s if check.original else stand_ins[s.name], name) for s in scenarios for name, check in CHECKS.items()]
    intervals = count_intervals(work)
    settings = Settings(seed, 1 - false_alarm_rate / max(1, intervals), effort, plain, prove)  # Bonferroni
    # The checks that take longest go first, so that no worker is left alone with one at the end.
    order = sorted(range(len(work)), key=lambda position: -CHECKS[work[position][1]].cost)
    documents = {scenario.name: [scenario.digest, scenario.document() | {"parameters": None}] for scenario in scenarios}
    queued = [work[position] for position in order]
    identities = [[documents[scenario.name], name, asdict(settings), plant] for scenario, name in queued]
    tasks = [partial(_run_check, *x, settings, plant) for x in queued]
    if place.jobs > 1 and not all(type(x.model).__module__.startswith("scenarios.") for x in scenarios):
        try:
            tasks = [partial(_run_pickled, pickle.dumps(task)) for task in tasks]
        except (pickle.PicklingError, AttributeError) as error:
            raise WorkersError(f"{_UNSENT}: {error}") from None
    results = dict(zip(order, place.results(tasks, identities), strict=True))

    rows: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    summary, verdicts = [], []
    for index, scenario in enumerate(scenarios):
        tables: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        for position, check in enumerate(CHECKS.values(), index * len(CHECKS)):
            for table, records in results[position].items():
                if table == "checks" and scenario.name in fitted and not check.original:
                    # That the fitted model is solved rightly does not show that it describes the data.
                    records = [x | {"covers": x["covers"].replace("matrices", "").strip()} for x in records]
                tables[table] += records
        status = _status(tables.pop("status", []), tables["checks"])
        summary.append({"scenario": scenario.name, "model": scenario.model.name, **status})
        verdicts += _verdicts(scenario, tables.pop("answers", []), tables["checks"], status)
        tables["untested"] = [{"text": scenario.model.untested}]
        for table, records in tables.items():
            rows[table] += [{"scenario": scenario.name, **record} for record in records]
    summary += [{"scenario": name, "status": "invalid", "message": fault, "model": ""} for name, fault in rejected]
    return RunResult(
        pd.DataFrame(rows.pop("checks", []), columns=CHECK_COLUMNS),
        pd.DataFrame(rows.pop("values", []), columns=VALUE_COLUMNS),
        pd.DataFrame(summary, columns=["scenario", "model", "status", "message"]),
        run_manifest(scenarios, what, settings, false_alarm_rate, intervals, plant),
        {table: pd.DataFrame(records) for table, records in rows.items()}
        | {"verdicts": pd.DataFrame(verdicts, columns=VERDICT_COLUMNS)},
        place.jobs,
    )


def count_intervals(work: Iterable[tuple[Scenario, str]]) -> int:
    """The most confidence intervals on which these checks of these scenarios will base a verdict."""
    total = 0
    for scenario, name in work:
        with suppress(Exception):  # the check itself will meet the same fault, and report it
            total += CHECKS[name].intervals(scenario)
    return total


def _status(records: Sequence[dict[str, str]], checks: Sequence[dict[str, Any]]) -> dict[str, str]:
    """Any check may find the model invalid. If not even the first got as far as a status, its row says why."""
    invalid = [record for record in records if record["status"] == "invalid"]
    return (invalid or records or [{"status": "no answer", "message": checks[0]["note"]}])[0]


def _verdicts(
    scenario: Scenario, answers: Sequence[dict[str, Any]], checks: Sequence[dict[str, Any]], status: dict[str, str]
) -> list[dict[str, Any]]:
    """A row for every measure, whether or not it has a value."""
    found, findings = {x["measure"]: MeasureVerdict(**x) for x in answers}, [Finding(**x) for x in checks]
    missing = f"there is no value ({status['status']}): {status['message']}"
    return [
        {"scenario": scenario.name, **asdict(verdict_on(found.get(text, MeasureVerdict(text, note=missing)), findings))}
        for text in dict.fromkeys(measure.text for measure in scenario.checked_measures)
    ]


def check_options(seed: int, jobs: int, effort: float, false_alarm_rate: float) -> None:
    """Raise ValueError, naming the option, if one is out of range."""
    for name, value, least in (("seed", seed, 0), ("jobs", jobs, 1)):
        if isinstance(value, bool) or not isinstance(value, int) or value < least:
            raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if not 0 < effort < math.inf:
        raise ValueError(f"effort must be a positive number, not {effort}")
    if not 1e-9 <= false_alarm_rate <= 0.5:
        raise ValueError(f"the false-alarm rate must lie between 1e-9 and 0.5, not {false_alarm_rate}")


def _stand_in(scenario: Scenario) -> Scenario:
    with suppress(Exception):  # solving will meet the same fault, and report it
        if (model := scenario.model.stand_in()) is not None:
            return replace(scenario, model=model)
    return scenario


def _run_pickled(task: bytes) -> Any:
    """A pool that unpickles a task by itself would lose its worker to a missing class, and not say why."""
    try:
        work = pickle.loads(task)
    except (AttributeError, ImportError):
        raise WorkersError(_UNSENT) from None
    return work()


def _run_check(scenario: Scenario, check: str, settings: Settings, plant: Plant) -> dict[str, list[dict[str, Any]]]:
    """The records, by table. The check is not told of a planted fault."""
    if scenario.point:
        scenario = replace(scenario, model=scenario.model.bare())
    case = CHECKS[check].on(planted(scenario, plant) if plant else scenario, settings)
    if check == "methods" and isinstance(scenario.model, ChainModel):
        with case.attempt("diagram"), suppress(NoAnswerError, InvalidModelError):  # the check has reported those
            case.tables["diagram"] = diagram(scenario.model)
    return {"checks": list(map(asdict, case.findings)), **case.tables}
