"""The command `mambench`."""

import io
import sys
import traceback
from typing import Annotated, NoReturn

import typer

from harness.commands import answers, running, showing, starting, studies
from harness.status import Status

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
app.command()(showing.show)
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
    """Run the command. Status 1 is kept for a failed check, though Python and Typer use it for any mishap."""
    for stream in (sys.stdout, sys.stderr):  # a name that the terminal's code page lacks must not end the command
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mambench")
    except SystemExit as ending:
        if isinstance(ending.__context__, BrokenPipeError):
            sys.exit(141)  # as a shell reports a program whose reader has gone
        if not isinstance(ending.__context__, typer.Abort):  # Typer's answer to an EOFError
            raise
        _crash()
    except Exception:
        _crash()


def _crash() -> NoReturn:
    traceback.print_exc()
    typer.echo("This is a fault in mambench or in its installation, not in the model. Please report it.", err=True)
    sys.exit(Status.NO_ANSWER)
