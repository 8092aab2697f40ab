"""The three verdicts on a log, and their report."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass

import pandas as pd

from analytic import NoAnswerError, UnstableError
from harness.evidence.findings import CHECK_COLUMNS, Finding
from harness.running.manifest import manifest
from harness.status import Status
from harness.studies.logs import inputs, measures, mechanics
from scenarios import Scenario
from scenarios.families.queue.model import QueueModel
from scenarios.files.logs import Layout, read_logs
from scenarios.parameters.arrivals import source_of
from simulate import CannotSimulateError, random_stream
from simulate.observers.queue import Supply

_DRAWS = 1_000_000
_ORDER = ("fail", "inconclusive", "pass")
_PARTS = {
    "inputs": "The laws and correlations of the gaps and the service times. A fault lies in the random numbers.",
    "mechanics": "The starts and losses that the logged inputs imply. A fault lies in the servers, room or discipline.",
    "measures": "Long-run averages past the warm-up. Look for the cause of a fault in the other two parts first.",
}


@dataclass(frozen=True)
class LogVerdict:
    """The findings on the logs of one scenario. `checks` has the columns of checks.csv."""

    scenario: Scenario
    summary: str
    checks: pd.DataFrame

    @property
    def parts(self) -> pd.DataFrame:
        """A row for each part, with its worst verdict and the first reason for it."""
        rows = self.checks.to_dict("records")
        worst = [min((x for x in rows if x["check"] == p), key=lambda x: _ORDER.index(x["verdict"])) for p in _PARTS]
        notes = [f"{x['measure']}: {x['note']}" if x["verdict"] != "pass" else "" for x in worst]
        return pd.DataFrame({"part": list(_PARTS), "verdict": [x["verdict"] for x in worst], "note": notes})

    @property
    def status(self) -> Status:
        """As for a solver, there is no answer if no measure could be confirmed."""
        verdicts = self.checks["verdict"]
        if (verdicts == "fail").any():
            return Status.FAILED
        return Status.DONE if (verdicts[self.checks["check"] == "measures"] == "pass").any() else Status.NO_ANSWER

    def files(self, words: Sequence[str], exports: Collection[str]) -> dict[str, str | bytes]:
        """The report of `check --log`."""
        from reports.output import manifest_file
        from reports.sheet import Section, Sheet

        verdict, record = min(self.checks["verdict"], key=_ORDER.index), manifest("check", words, [self.scenario])
        headline = {"fail": "contradicts", "inconclusive": "does not confirm all of", "pass": "agrees with"}[verdict]
        text = " ".join(f"{part.capitalize()}: {meaning}" for part, meaning in _PARTS.items())
        sections = [
            Section("Parts", text, {"parts": self.parts}),
            Section("Checks", f"To repeat this: {record['command']}", {"checks": self.checks}),
        ]
        title = f"mambench check: a log of {self.scenario.name}"
        sheet = Sheet(title, verdict, f"The log {headline} the model", self.summary, sections)
        return {**sheet.files(exports), **manifest_file(record)}


def judge_logs(scenarios: Sequence[Scenario], sources: Sequence[str | pd.DataFrame], layout: Layout) -> LogVerdict:
    """Judge independent runs of one queue. Raises ValueError if the scenario or a log is not fit for that."""
    if len(scenarios) != 1 or not isinstance(model := scenarios[0].model, QueueModel) or not sources:
        raise ValueError("a log is judged by exactly one scenario of the model `queue`, without a sweep")
    logs = [log for source in sources for log in read_logs(source, layout)]
    rng = random_stream(1, "log", "inputs")
    try:  # a source may cut its first gap short
        gaps, services = (Supply(source_of(x).gaps(rng)).take(_DRAWS + 1)[1:] for x in (model.arrivals, model.service))
    except CannotSimulateError as error:
        raise ValueError(f"{scenarios[0].name}: {error}") from None
    seen: dict[bytes, str] = {}
    for log in logs:
        if (
            key := log.arrival[:1000].tobytes() + log.departure[:1000].tobytes()
        ) in seen and gaps.std() + services.std():
            raise ValueError(f"{log.name} repeats {seen[key]}; independent runs need different seeds")
        seen[key] = log.name
    runs = [mechanics.replay(logs.pop(0), model.queue, gaps, services) for _ in range(len(logs))]
    found = [*inputs.findings(runs, model, gaps, services), *mechanics.findings(runs, model.queue)]
    try:
        found += measures.findings(runs, model, scenarios[0].measures, gaps, services)
    except (UnstableError, NoAnswerError, CannotSimulateError) as error:
        found.append(Finding("measures", "all", "log", note=str(error)))
    checks = pd.DataFrame([{"scenario": scenarios[0].name, **asdict(x)} for x in found], columns=CHECK_COLUMNS)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in checks["verdict"].value_counts().items())
    jobs = sum(len(run.log.rows) for run in runs)
    return LogVerdict(scenarios[0], f"{jobs:,} jobs in {len(runs)} run{'s' * (len(runs) > 1)}: {counts}", checks)
