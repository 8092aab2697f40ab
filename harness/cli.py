"""The command `mambench`."""

import io
import sys
from typing import Annotated

import typer

from harness.commands import answers, running, starting, studies

app = typer.Typer(
    help="Solve queueing models by every method that applies, simulate them, and judge the agreement.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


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


app.command()(running.run)
app.command()(answers.solve)
app.command()(answers.simulate)
app.command()(starting.new)
app.command()(starting.fit)
app.command("list")(starting.list_everything)
app.command()(starting.schema)
app.command()(studies.check)
app.command()(running.baseline)
app.command()(running.compare)
app.command()(studies.reproduce)
app.command()(studies.calibrate)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal's code page lacks must not end the command
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="mambench")
