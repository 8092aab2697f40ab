"""The options that several commands share, and what they do about bad ones."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from harness.status import Status, WorkersError

if TYPE_CHECKING:
    import pandas as pd

    from harness.running.journal import Workplace
    from scenarios import Scenario


class Export(StrEnum):
    markdown = "markdown"
    latex = "latex"
    pdf = "pdf"


WHAT = "A scenario file, a folder of them, the name of a built-in scenario, or - for standard input."
What = Annotated[list[str], typer.Argument(metavar="WHAT...", help=WHAT)]
WhatOrAll = Annotated[
    list[str] | None, typer.Argument(metavar="[WHAT]...", help=f"{WHAT} None means the whole catalogue.")
]
Plain = Annotated[bool, typer.Option("--plain", help="No control variates, and no tilting for rare events.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same numbers.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Processes to use.  [default: one a core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Send the work to this Dask cluster.")]
Resume = Annotated[bool, typer.Option("--resume", help="Keep the work that an interrupted run saved in --out.")]
Junit = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the verdicts as JUnit XML.")]
TimeFormat = Annotated[
    str | None, typer.Option(metavar="PATTERN", help="How dates are written, for strptime.  [default: told from them]")
]
Exports = Annotated[
    list[Export] | None, typer.Option("--export", help="Also write the tables or the figures so; repeatable.")
]


def refuse(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(Status.BAD_INPUT)


@contextmanager
def writing(place: Path, option: str = "--out") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        refuse(f"{place}: {option}: cannot write there: {error.strerror}")


@contextmanager
def working(label: str, jobs: int | None, scheduler: str | None, out: Path, resume: bool) -> Iterator["Workplace"]:
    """A place to work with a progress bar. If the work is cut short, say how to go on."""
    from harness.commands.terminal import progress_bar
    from harness.running.executors import available_cores
    from harness.running.journal import Workplace

    write_files(out, {})
    advice = "Any finished work is saved: repeat the command with --resume."
    try:
        with writing(out), progress_bar(label) as progress:
            yield Workplace(jobs or available_cores(), scheduler, out, resume, progress)
    except KeyboardInterrupt:
        typer.echo(f"Interrupted. {advice}", err=True)
        raise typer.Exit(130) from None
    except WorkersError as error:
        refuse(f"{error}. {advice}")


def write_files(out: Path, files: Mapping[str, str | bytes], option: str = "--out") -> None:
    """With no files, this finds out early whether the folder can be made."""
    from reports.output import write_together

    with writing(out, option):
        out.mkdir(parents=True, exist_ok=True)
        write_together(out, files)


def write_junit(file: Path | None, checks: "pd.DataFrame", errors: Sequence[tuple[str, str]] = ()) -> None:
    from reports.junit import as_junit

    if file is not None:
        write_files(file.parent, {file.name: as_junit(checks, errors)}, "--junit")


def loaded(what: Sequence[str]) -> tuple[list["Scenario"], list[tuple[str, str]]]:
    """The good scenarios, and the name and fault of each bad one, which is also printed. Exit if none is good."""
    from scenarios import Scenario
    from scenarios.format.loading import load_each

    items = [item for source in what for item in load_each(source)]
    rejected = [(item[0], str(item[1])) for item in items if not isinstance(item, Scenario)]
    for _, fault in rejected:
        typer.echo(fault, err=True)
    if len(rejected) == len(items):
        raise typer.Exit(Status.BAD_INPUT)
    return [item for item in items if isinstance(item, Scenario)], rejected
