"""`solve` and `simulate`."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from harness.commands.options import Json, Plain, Scheduler, Seed, What, refuse
from harness.status import Status, WorkersError, worst

Measures = Annotated[
    list[str] | None,
    typer.Option("--measure", metavar="NAME", help="Give this instead of the file's measures; repeatable."),
]


def solve(
    what: What,
    method: Annotated[str, typer.Option(metavar="M", help="One of those that `mambench list` shows.")] = "auto",
    digits: Annotated[
        int | None, typer.Option(min=1, max=2000, metavar="N", help="Solve in arbitrary precision, to N digits.")
    ] = None,
    prove: Annotated[bool, typer.Option("--prove", help="Add bounds that certainly hold, to 16 or N digits.")] = False,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a chain's G and R, or its expansion, to a .npz or .mat file."),
    ] = None,
    measures: Measures = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Print analytic values, each with an estimate of its error."""
    from harness.commands.lines import each_line, precise_line, proven_line, solve_line

    if digits is not None and method != "auto" and not prove:
        refuse("--digits: arbitrary precision is a method of its own, so leave out --method")
    if save is not None:
        from scenarios.format.loading import load_each

        if save.suffix not in (".npz", ".mat"):
            refuse(f"--save: the name must end in .npz or .mat, not {save.name!r}")
        if digits is not None or prove or scheduler is not None or sum(1 for x in what for _ in load_each(x)) != 1:
            refuse("--save: takes one scenario, with no sweep, no --digits, no --prove and no --scheduler")
    work = partial(solve_line, method=method, save=save) if digits is None else partial(precise_line, digits=digits)
    work = partial(proven_line, method=method, digits=digits or 16) if prove else work
    _print_lines(each_line(what, measures or [], work, scheduler), as_json)


def simulate(
    what: What,
    seed: Seed = 1,
    precision: Annotated[float, typer.Option(metavar="REL", help="The wanted relative half-width.")] = 0.05,
    engine: Annotated[str, typer.Option(metavar="E", help="simpy, the SimPy twin; or compiled.")] = "simpy",
    confidence: Annotated[float, typer.Option(help="Of each interval.")] = 0.95,
    max_events: Annotated[
        int | None, typer.Option(min=10_000, help="The budget.  [default: 3e7 for simpy, 2e9 compiled]")
    ] = None,
    plain: Plain = False,
    measures: Measures = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Print simulated estimates with confidence intervals."""
    if not 0 < precision < math.inf:
        refuse(f"--precision: must be a positive number, not {precision}")
    if not 0.5 <= confidence < 1:
        refuse(f"--confidence: must be at least 0.5 and below 1, not {confidence}")
    from harness.commands.lines import each_line, simulate_line
    from scenarios.core.engine import ENGINES

    if engine.lower() not in ENGINES:
        refuse(f"--engine: must be one of {', '.join(ENGINES)}, not {engine!r:.40}")
    work = partial(
        simulate_line,
        engine=engine.lower(),
        seed=seed,
        precision=precision,
        confidence=confidence,
        max_events=max_events,
        plain=plain,
    )
    _print_lines(each_line(what, measures or [], work, scheduler), as_json)


def _print_lines(lines: Iterator[tuple[dict[str, Any], Status]], as_json: bool) -> NoReturn:
    from harness.commands.lines import as_json as json_text

    statuses = []
    try:
        for line, status in lines:
            statuses.append(status)
            if as_json:
                print(json_text(line), flush=True)
            if status is Status.BAD_INPUT:
                typer.echo(line["message"], err=True)
            elif not as_json:
                from harness.commands.terminal import show_line

                show_line(line)
    except WorkersError as error:
        refuse(str(error))
    raise typer.Exit(worst(statuses))
