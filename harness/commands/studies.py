"""`check`, `reproduce` and `calibrate`: of another's solver, of the papers, and of the testbench itself."""

import math
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from harness.commands.options import (
    WHAT,
    Exports,
    Jobs,
    Junit,
    Out,
    Resume,
    Scheduler,
    Seed,
    TimeFormat,
    loaded,
    refuse,
    working,
    write_files,
    write_junit,
)
from harness.status import Status


class Root(StrEnum):
    G = "G"
    R = "R"


class Part(StrEnum):
    coverage = "coverage"
    false_alarms = "false-alarms"
    power = "power"
    sensitivity = "sensitivity"


def check(
    what: Annotated[
        list[str] | None, typer.Argument(metavar="[WHAT]...", help=f"{WHAT} None means the hard problems.")
    ] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Reads a scenario as JSON, and prints a `solve` line.")
    ] = None,
    qbd: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Takes (down, local, up); or a built-in's name.")
    ] = None,
    returns: Annotated[Root, typer.Option(help="What the --qbd function returns.")] = Root.G,
    tags: Annotated[
        list[str] | None, typer.Option("--tag", metavar="TAG", help="Only the problems with this tag; repeatable.")
    ] = None,
    rtol: Annotated[float, typer.Option(help="The relative error that still passes.")] = 1e-6,
    entrywise: Annotated[bool, typer.Option("--entrywise", help="Hold each entry of G or R to --rtol.")] = False,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="The time limit for each problem.")] = 20.0,
    out: Out = Path("mambench-report"),
    junit: Junit = None,
    exports: Exports = None,
    logs: Annotated[
        list[str] | None, typer.Option("--log", metavar="FILE", help="A simulator's records of one queue; repeatable.")
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option("--column", metavar="ROLE=NAME", help="As in arrival=t_in; repeatable.")
    ] = None,
    node: Annotated[str | None, typer.Option(metavar="NAME", help="The node or resource of a --log.")] = None,
    time_format: TimeFormat = None,
) -> None:
    """Judge someone else's solver against solutions in arbitrary precision, or their simulator by its log."""
    if [solver, qbd, logs or None].count(None) != 2:
        refuse("give either --solver COMMAND or --qbd FILE.py:FUNCTION or --log FILE")
    if logs:
        if not what or tags or entrywise or returns is Root.R:
            refuse("--log needs a scenario, and takes no --tag, --returns or --entrywise")
        _check_logs(what, logs, columns or [], node, time_format, out, junit, exports or [])
    if columns or node or time_format:
        refuse("--column, --node and --time-format are for --log")
    if solver is not None and (entrywise or returns is Root.R):
        refuse("--returns and --entrywise are for --qbd; the measures of a --solver are always judged one by one")
    if not (0 < rtol < 1 and 0 < timeout < math.inf):
        refuse("--rtol must lie between 0 and 1, and --timeout must be positive")
    if what and tags:
        refuse("--tag: selects among the built-in problems, so leave out WHAT")
    from harness.commands import terminal
    from harness.studies.verify import candidates, findings, measures, peers, roots
    from scenarios.problems import tagged

    if returns is Root.R and qbd in peers.ADAPTERS:
        refuse(f"--returns R: {qbd} returns G")
    try:
        scenarios, rejected = loaded(what or tagged(tags or []))
        write_files(out, {})
        with terminal.progress_bar("checking") as progress:
            if solver is not None:
                command = candidates.Command(solver, timeout)
                found = measures.verify_measures(command.ask, solver, scenarios, rtol, progress)
            else:
                with candidates.Function(qbd or "", timeout) as function:
                    rule = roots.Rule(returns.value, rtol, entrywise)
                    found = roots.verify_roots(function.ask, qbd or "", scenarios, rule, bool(what), progress)
    except ValueError as error:
        refuse(str(error))
    words = [*(what or []), *(["--solver", solver] if solver else ["--qbd", qbd or "", "--returns", returns.value])]
    words += [*(word for tag in tags or [] for word in ("--tag", tag)), *["--entrywise"] * entrywise]
    write_files(out, findings.files(found, [*words, "--rtol", repr(rtol), "--timeout", repr(timeout)], exports or ()))
    write_junit(junit, found.checks, rejected)
    terminal.show_frame(found.problems.drop(columns="tags"))
    terminal.conclude(f"{found.summary}. Report: {out / 'report.html'}")
    raise typer.Exit(Status.BAD_INPUT if rejected else found.status)


def _check_logs(
    what: list[str],
    files: list[str],
    columns: list[str],
    node: str | None,
    time_format: str | None,
    out: Path,
    junit: Path | None,
    exports: Sequence[str],
) -> NoReturn:
    from harness.commands import terminal
    from harness.studies.logs.verdict import judge_logs
    from scenarios.files.logs import Layout

    if not all("=" in column for column in columns):
        refuse("--column: write ROLE=NAME, as in arrival=t_in")
    scenarios, rejected = loaded(what)
    if rejected:
        raise typer.Exit(Status.BAD_INPUT)
    write_files(out, {})
    try:
        found = judge_logs(scenarios, files, Layout(dict(x.split("=", 1) for x in columns), node, time_format))
    except ValueError as error:
        refuse(str(error))
    options: dict[str, Sequence[str | None]]
    options = {"--log": files, "--column": columns, "--node": [node], "--time-format": [time_format]}
    words = [word for option, values in options.items() for value in values if value for word in (option, value)]
    write_files(out, found.files([*what, *words], exports))
    write_junit(junit, found.checks)
    terminal.show_frame(found.parts)
    terminal.conclude(f"{found.summary}. Report: {out / 'report.html'}")
    raise typer.Exit(found.status)


def reproduce(out: Out = Path("mambench-papers")) -> None:
    """Redraw the figures and tables of the source texts, and test what they claim."""
    from harness.commands import terminal
    from harness.studies.reproduce import reproduction

    write_files(out, {})
    claims, files = reproduction()
    write_files(out, files)
    terminal.show_frame(claims[["source", "claim", "verdict"]])
    terminal.conclude(
        f"{(claims['verdict'] == 'holds').sum()} of {len(claims)} claims hold. Report: {out / 'report.html'}"
    )


def calibrate(
    parts: Annotated[list[Part] | None, typer.Option("--part", help="Only this part; repeatable.")] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs for each figure of coverage, and for false alarms.")] = 400,
    only: Annotated[
        str, typer.Option(metavar="TEXT", help="Only the models, engines or faults with this in their name.")
    ] = "",
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    out: Out = Path("mambench-calibration"),
    exports: Exports = None,
) -> None:
    """Measure the testbench itself: the coverage of its intervals, its false alarms, and its power."""
    from harness.commands import terminal
    from harness.studies.calibration import calibration, files

    chosen = [part.value for part in parts or Part]
    with working("calibrating", jobs, scheduler, out, resume) as place:
        tables = calibration(chosen, seeds, only, seed, place)
    if not tables:
        refuse(f"--only: no model, engine or fault has {only!r} in its name")
    words = [*(word for part in chosen for word in ("--part", part)), *["--only", only] * bool(only)]
    write_files(out, files(tables, [*words, "--seeds", str(seeds), "--seed", str(seed)], exports or ()))
    place.tidy()
    for table in tables.values():
        terminal.show_frame(table.drop(columns="missed", errors="ignore"))  # the report lists them
    failures = sum(int((table["verdict"] == "fail").sum()) for table in tables.values())
    terminal.conclude(f"Targets missed: {failures}. Report: {out / 'report.html'}")
    raise typer.Exit(Status.FAILED if failures else Status.DONE)
