"""`new`, `fit`, `list` and `schema`: the ways to a scenario."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from harness.commands.options import Json, TimeFormat, refuse
from harness.status import Status


class Family(StrEnum):
    ph = "ph"
    map = "map"


class FitMethod(StrEnum):
    em = "em"
    hyper_erlang = "hyper_erlang"
    moments = "moments"
    time_scales = "time_scales"


class Values(StrEnum):
    gaps = "gaps"
    timestamps = "timestamps"


def new(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="One of those that `mambench list` shows.")],
) -> None:
    """Print a commented scenario file to begin with."""
    from scenarios.format.loading import starter

    try:
        print(starter(model), end="")
    except ValueError as error:
        refuse(str(error))


def schema() -> None:
    """Print the JSON Schema of a scenario file, for your editor."""
    from scenarios.format.schema import schema

    print(json.dumps(schema(), indent=1))


def fit(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Gaps or timestamps: text, CSV, .npy or .mat.")],
    family: Annotated[Family, typer.Option("--as", case_sensitive=False, help="A phase-type law, or a MAP.")],
    order: Annotated[int | None, typer.Option(min=1, help="The number of phases.  [default: by BIC]")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="By name, or by number from 1.")] = None,
    values: Annotated[Values | None, typer.Option(help="What the file holds.  [default: told from it]")] = None,
    method: Annotated[FitMethod, typer.Option(help="For a queue, use time_scales.")] = FitMethod.em,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a scenario, as TOML or .json.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .svg or .pdf.  [default: beside --out]")
    ] = None,
    as_json: Json = False,
    time_format: TimeFormat = None,
) -> None:
    """Fit a model to a measured trace, and show the data against it."""
    from harness.commands.fitting import FitRequest, fit_line
    from harness.commands.terminal import show_fit

    request = FitRequest(file, family, order, column, values.value if values else None, method, out, plot, time_format)
    line, status = fit_line(request)
    if as_json:
        print(json.dumps(line, allow_nan=False))
    if status is not Status.DONE:
        typer.echo(line["message"], err=True)
    elif not as_json:
        show_fit(line)
    raise typer.Exit(status)


def list_everything(as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False) -> None:
    """List the built-in scenarios, the models and the methods."""
    from harness.commands.listing import listing
    from harness.commands.terminal import show_listing

    if as_json:
        print(json.dumps(listing()))
    else:
        show_listing(listing())
