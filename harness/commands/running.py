"""`run`, and its guards against regressions: `baseline` and `compare`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from harness.commands.options import (
    Exports,
    Jobs,
    Json,
    Junit,
    Out,
    Plain,
    Resume,
    Scheduler,
    WhatOrAll,
    loaded,
    refuse,
    working,
    write_files,
    write_junit,
)
from harness.status import Status, worst

_DEFAULTS = {"seed": 1, "effort": 1.0, "false_alarm_rate": 0.01, "plant": {}, "plain": False, "prove": False}


def run(
    what: WhatOrAll = None,
    out: Out = Path("mambench-report"),
    seed: Annotated[int | None, typer.Option(min=0, help="The same seed gives the same numbers.  [default: 1]")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    effort: Annotated[float | None, typer.Option(help="Multiplies the event budgets.  [default: 1]")] = None,
    false_alarm_rate: Annotated[
        float | None, typer.Option(help="The chance of any false miss in the whole run.  [default: 0.01]")
    ] = None,
    earlier: Annotated[
        Path | None, typer.Option("--from", metavar="MANIFEST", help="Repeat the run that wrote this manifest.json.")
    ] = None,
    plant: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=FACTOR", help="Make a measure or a parameter wrong, to see it caught; repeatable."),
    ] = None,
    plain: Plain = False,
    prove: Annotated[bool, typer.Option("--prove", help="Also attempt the proofs that take minutes.")] = False,
    junit: Junit = None,
    exports: Exports = None,
) -> None:
    """Run every method and the simulations side by side, check their agreement, and write a report."""
    from harness.commands import terminal
    from harness.running.runner import check_options, run_scenarios
    from reports.output import require_free
    from scenarios import catalogue
    from scenarios.format.plant import require_plantable

    asked = {"seed": seed, "effort": effort, "false_alarm_rate": false_alarm_rate, "plant": _faults(plant)}
    given = {
        key: value
        for key, value in (asked | {"plain": plain or None, "prove": prove or None}).items()
        if value is not None
    }
    if earlier is not None and (what or given):
        refuse("--from: the manifest has the scenarios, the seed and the other options of the run; leave them out")
    options: dict[str, Any] = _DEFAULTS | given
    try:
        if earlier is not None:
            scenarios, recorded = _repeated(earlier)
            what, options, rejected = [s.source for s in scenarios], options | recorded, list[tuple[str, str]]()
        check_options(options["seed"], jobs or 1, options["effort"], options["false_alarm_rate"])
    except ValueError as error:
        refuse(str(error))
    if earlier is None:
        scenarios, rejected = loaded(what or catalogue())
    try:
        require_plantable(scenarios, options["plant"])
    except ValueError as error:
        refuse(str(error))
    with working("checking", jobs, scheduler, out, resume) as place:
        require_free(out, ["values.csv", "verdicts.csv"])
        result = run_scenarios(scenarios, list(dict.fromkeys(what or [])), place=place, rejected=rejected, **options)
        result.write(out, exports=exports or ())
        place.tidy()
    rows = result.scenarios.to_dict("records")
    codes = {"invalid": Status.BAD_INPUT, "no answer": Status.NO_ANSWER}
    write_junit(junit, result.checks, [(row["scenario"], row["message"]) for row in rows if row["status"] in codes])
    for row in rows[: len(scenarios)]:
        if row["status"] in codes:
            terminal.complain(row["message"] if row["status"] == "invalid" else f"{row['scenario']}: {row['message']}")
    terminal.show_run(result, str(out / "report.html"))
    statuses = [codes.get(row["status"], Status.DONE) for row in rows]
    raise typer.Exit(worst([*statuses, Status.FAILED if result.failed else Status.DONE]))


def _faults(texts: list[str] | None) -> dict[str, float] | None:
    """The values of --plant, by key."""
    from scenarios.files.numbers import parse_number

    faults = {}
    for text in texts or ():
        key, _, factor = text.rpartition("=")
        if not key.strip() or (number := parse_number(factor)) is None:
            refuse(f"--plant: write KEY=FACTOR, as in service_rate=1.02 or mean_level=1.1; not {text!r:.60}")
        if key.strip() in faults:
            refuse(f"--plant: {key.strip()!r:.60} is given twice")
        faults[key.strip()] = number
    return faults or None


def _repeated(path: Path) -> tuple[list[Any], dict[str, Any]]:
    """The scenarios and the options of an earlier run."""
    from harness.running.manifest import Manifest

    record = Manifest.read(path)
    if record.kind != "run":
        raise ValueError(f"{record.path}: was written by `{record.kind}`, not by `run`")
    if changed := record.other_versions():
        typer.echo(f"The numbers may differ, since the run was made with {changed}.", err=True)
    return record.load(), {key: getattr(record, key) for key in _DEFAULTS}


def baseline(what: WhatOrAll = None, out: Out = Path("mambench-baseline")) -> None:
    """Record the analytic values, without a simulation, for `compare` to hold later ones against."""
    from harness.regressions.baseline import baseline_files
    from scenarios import catalogue

    scenarios, rejected = loaded(what or catalogue())
    files, faults = baseline_files(scenarios, what or [])
    for message, _ in faults:
        typer.echo(message, err=True)
    write_files(out, files)
    typer.echo(f"Baseline of {len(scenarios)} scenarios: {out}")
    raise typer.Exit(Status.BAD_INPUT if rejected else worst(status for _, status in faults))


def compare(
    before: Annotated[Path, typer.Argument(metavar="DIR", help="What `run`, `baseline` or `check` wrote earlier.")],
    after: Annotated[Path, typer.Argument(metavar="DIR", help="The same, written later.")],
    rtol: Annotated[float, typer.Option(min=0, max=1, help="Allowed on top of the stated errors.")] = 1e-12,
    junit: Junit = None,
    as_json: Json = False,
) -> None:
    """Show what changed between two runs, beyond rounding and sampling error."""
    from harness.commands import terminal
    from harness.regressions.comparison import compare_runs, described
    from scenarios import ScenarioError

    try:
        rows = compare_runs(before, after, rtol)
    except ScenarioError as error:
        refuse(str(error))
    write_junit(junit, rows)
    changes, count = rows[rows["verdict"] != "pass"], int((rows["verdict"] == "fail").sum())
    for row in changes.astype(object).where(changes.notna(), None).to_dict("records"):
        typer.echo(json.dumps(row) if as_json else described(row))
    if not as_json:
        terminal.conclude(f"{count or 'No'} change{'s' * (count != 1)} in {len(rows)} comparisons.")
    raise typer.Exit(Status.FAILED if count else Status.DONE)
