"""The command `mambench`. Each command imports what it needs when it runs, so that the others start quickly."""

import json
import math
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from harness.status import Status, worst

app = typer.Typer(
    help="Solve queueing models by every method that applies, simulate them, and judge the agreement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class EngineName(StrEnum):
    simpy = "simpy"
    compiled = "compiled"


_WHAT = "A scenario file, a folder of them, or the name of a built-in scenario."
What = Annotated[list[str], typer.Argument(metavar="WHAT...", help=_WHAT)]
Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="NAME", help="Give this instead of the file's measures; repeatable."),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def _refuse(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(Status.BAD_INPUT)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        typer.echo(f"mambench {metadata.version('mambench')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    what: Annotated[
        list[str] | None, typer.Argument(metavar="[WHAT]...", help=f"{_WHAT} None means the whole catalogue.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the report goes.")] = Path("mambench-report"),
    seed: Seed = 1,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes to use.  [default: one a core]")] = None,
    effort: Annotated[float, typer.Option(help="Multiplies the simulations' event budgets.")] = 1.0,
    false_alarm_rate: Annotated[float, typer.Option(help="The chance of any false miss in the whole run.")] = 0.01,
) -> None:
    """Run every method and the simulations side by side, check their agreement, and write a report."""
    from harness import terminal
    from harness.executors import available_cores
    from harness.runner import check_options, run_scenarios
    from scenarios import Scenario, catalogue
    from scenarios.loading import load_each

    options: dict[str, Any] = {
        "seed": seed,
        "jobs": jobs or available_cores(),
        "effort": effort,
        "false_alarm_rate": false_alarm_rate,
    }
    try:
        check_options(**options)
    except ValueError as error:
        _refuse(str(error))
    loaded = [item for source in what or catalogue() for item in load_each(source)]
    scenarios = [item for item in loaded if isinstance(item, Scenario)]
    rejected = [(item[0], str(item[1])) for item in loaded if not isinstance(item, Scenario)]
    for _, fault in rejected:
        terminal.complain(fault)
    if not scenarios:
        raise typer.Exit(Status.BAD_INPUT)
    _writing(out, lambda: out.mkdir(parents=True, exist_ok=True))
    with terminal.progress_bar("checking") as progress:
        result = run_scenarios(scenarios, what or [], rejected=rejected, progress=progress, **options)
    _writing(out, lambda: result.write(out))
    for row in result.scenarios.head(len(scenarios)).to_dict("records"):
        if row["status"] in ("invalid", "no answer"):
            terminal.complain(row["message"] if row["status"] == "invalid" else f"{row['scenario']}: {row['message']}")
    terminal.show_run(result, str(out / "report.html"))
    codes = {"invalid": Status.BAD_INPUT, "no answer": Status.NO_ANSWER}
    statuses = [codes.get(status, Status.DONE) for status in result.scenarios["status"]]
    raise typer.Exit(worst([*statuses, Status.FAILED if result.failed else Status.DONE]))


def _writing(out: Path, action: Callable[[], None]) -> None:
    try:
        action()
    except OSError as error:
        _refuse(f"{out}: --out: cannot write there: {error.strerror}")


@app.command()
def solve(
    what: What,
    method: Annotated[str, typer.Option(metavar="M", help="One of those that `mambench list` shows.")] = "auto",
    measures: Measures = None,
    as_json: Json = False,
) -> None:
    """Print analytic values, each with an estimate of its error."""
    from harness.lines import each_line, solve_line

    _print_lines(each_line(what, measures or [], lambda scenario: solve_line(scenario, method)), as_json)


@app.command()
def simulate(
    what: What,
    seed: Seed = 1,
    precision: Annotated[float, typer.Option(metavar="REL", help="The wanted relative half-width.")] = 0.05,
    engine: Annotated[EngineName, typer.Option(help="The SimPy twin, or the compiled engine.")] = EngineName.simpy,
    confidence: Annotated[float, typer.Option(help="Of each interval.")] = 0.95,
    max_events: Annotated[
        int | None, typer.Option(min=10_000, help="The budget.  [default: 3e7 for simpy, 2e9 compiled]")
    ] = None,
    measures: Measures = None,
    as_json: Json = False,
) -> None:
    """Print simulated estimates with confidence intervals."""
    if not 0 < precision < math.inf:
        _refuse(f"--precision: must be a positive number, not {precision}")
    if not 0.5 <= confidence < 1:
        _refuse(f"--confidence: must be at least 0.5 and below 1, not {confidence}")
    from harness import terminal
    from harness.lines import Line, each_line, simulate_line
    from scenarios import Scenario

    def work(scenario: Scenario) -> Line:
        with terminal.progress_bar(f"{scenario.name}: events") as progress:
            return simulate_line(scenario, engine.value, seed, precision, confidence, max_events, progress)

    _print_lines(each_line(what, measures or [], work), as_json)


def _print_lines(lines: Iterator[tuple[dict[str, Any], Status]], as_json: bool) -> NoReturn:
    statuses = []
    for line, status in lines:
        statuses.append(status)
        if as_json:
            print(json.dumps(line, allow_nan=False), flush=True)
        if status is Status.BAD_INPUT:
            typer.echo(line["message"], err=True)
        elif not as_json:
            from harness.terminal import show_line

            show_line(line)
    raise typer.Exit(worst(statuses))


class Family(StrEnum):
    ph = "ph"
    map = "map"


class FitMethod(StrEnum):
    em = "em"
    hyper_erlang = "hyper_erlang"
    moments = "moments"


class Values(StrEnum):
    gaps = "gaps"
    timestamps = "timestamps"


@app.command()
def fit(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Gaps or timestamps: text, CSV, .npy or .mat.")],
    family: Annotated[Family, typer.Option("--as", help="A phase-type law, or a MAP.")],
    order: Annotated[int | None, typer.Option(min=1, help="The number of phases.  [default: by BIC]")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="By name, or by number from 1.")] = None,
    values: Annotated[Values | None, typer.Option(help="What the file holds.  [default: told from it]")] = None,
    method: Annotated[FitMethod, typer.Option(help="hyper_erlang is for --as ph.")] = FitMethod.em,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scenario, as TOML or .json.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf.  [default: beside --out]")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a model to a measured trace, and show the data against it."""
    from harness.fitting import FitRequest, fit_line
    from harness.terminal import show_fit

    request = FitRequest(
        file, family.value, order, column, None if values is None else values.value, method.value, out, plot
    )
    line, status = fit_line(request)
    if as_json:
        print(json.dumps(line, allow_nan=False))
    if status is not Status.DONE:
        typer.echo(line["message"], err=True)
    elif not as_json:
        show_fit(line)
    raise typer.Exit(status)


@app.command("list")
def list_everything(as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False) -> None:
    """List the built-in scenarios, the models and the methods."""
    from harness.listing import listing
    from harness.terminal import show_listing

    if as_json:
        print(json.dumps(listing()))
    else:
        show_listing(listing())


def main() -> None:
    app(prog_name="mambench")
