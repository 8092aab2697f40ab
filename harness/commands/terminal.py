"""What the commands print for a person. Users' text is printed as it is, never read as markup."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from scenarios.errors import printable

if TYPE_CHECKING:
    import pandas as pd

    from harness.running.runner import RunResult

_MOST_FAILURES = 12
_MOST_MEASURES = 16  # of several scenarios, that are shown one by one
_MOST_OPEN = 8  # scenarios that a longer run names


def _console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=None if stream.isatty() else 160)


def complain(message: str) -> None:
    """One line on standard error."""
    print(printable(message), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yield a function of (done, total). The bar shows on a terminal only, and leaves nothing behind."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=_console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _table(*headers: str, numeric: Sequence[int] = ()) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for index, header in enumerate(headers):
        table.add_column(header, justify="right" if index in numeric else "left", overflow="fold")
    return table


def _add(table: Table, *cells: str, style: str | None = None) -> None:
    table.add_row(*map(printable, cells), style=style)


def show_line(line: Mapping[str, Any]) -> None:
    """Print the answer of `solve` or `simulate` for one scenario."""
    console = _console()
    if not line["measures"]:
        console.print(
            Text.assemble((printable(line["scenario"]), "bold"), printable(f": {line['message']}")), soft_wrap=True
        )
        return
    if "method" in line:
        facts = [line["method"], *(["an approximation"] if line.get("approximation") else [])]
        if count := line.get("eigenvalues"):
            facts.append(
                f"{count['inside']} of {count['required']} eigenvalues inside" + ", proven" * ("proven" in count)
            )
        table = _table("measure", "value", "error", *["proven bounds"] * ("bounds" in line))
        for text, value in line["measures"].items():
            error = line["error"][text]
            sure = line.get("digits") or min(
                15, math.floor(math.log10(abs(value) / error)) + 1 if value and error else 15
            )
            _add(table, text, f"{value:.{max(sure, 6)}g}", f"{error:.0e}", *_bounds(line, text))
    else:
        facts = [line["engine"], f"{line['events']:,} events", f"confidence {line['confidence']:g}"]
        table = _table("measure", "estimate", "low", "high", "")
        for text, found in line["measures"].items():
            width = (found["high"] or 0) - (found["low"] or 0)
            digits = 9 if 0 < width < 1e-4 * abs(found["estimate"] or 0) else 6
            numbers = ("-" if found[key] is None else f"{found[key]:.{digits}g}" for key in ("estimate", "low", "high"))
            sharp = f"{found['technique']}, gain {found['gain'] or math.inf:.2g}" * (found["technique"] != "plain")
            _add(table, text, *numbers, found.get("doubt", sharp))
    console.print(Text.assemble((printable(line["scenario"]), "bold"), f" ({', '.join(facts)})"), soft_wrap=True)
    console.print(table)
    if "note" in line:
        console.print(line["note"], style="dim", soft_wrap=True)


def _bounds(line: Mapping[str, Any], text: str) -> list[str]:
    if "bounds" not in line:
        return []
    return ["[{}, {}]".format(*line["bounds"][text]) if text in line["bounds"] else f"none: {line['unproven'][text]}"]


def show_fit(line: Mapping[str, Any]) -> None:
    """Print the data of a trace beside its fit."""
    console, fit = _console(), line["fit"]
    console.print(
        Text.assemble((printable(line["file"]), "bold"), printable(f": {line['samples']} gaps; {line['reading']}")),
        soft_wrap=True,
    )
    table = _table("", "data", f"{line['as']}, order {line['order']}, by {line['method']}", numeric=(1, 2))
    for key in ("mean", "scv", "third_moment"):
        _add(table, key.replace("_", " "), f"{line[key]:.6g}", f"{fit[key]:.6g}")
    for lag, value in line["lag_correlation"].items():
        _add(table, f"correlation at lag {lag}", f"{value:.4f}", f"{fit['lag_correlation'][lag]:.4f}")
    for load, wait in line.get("mean_wait", {}).items():
        fitted = fit["mean_wait"][load]
        _add(table, f"wait / service at load {load}", f"{wait:.3g}", "no answer" if fitted is None else f"{fitted:.3g}")
    for label, key in [
        ("log-likelihood", "log_likelihood"),
        ("  of the exponential law", "exponential_log_likelihood"),
    ]:
        _add(table, label, "", "-inf" if line[key] is None else f"{line[key]:.2f}")
    console.print(table)
    for key in ("warning", "note", "scenario", "plot"):
        if key in line:
            console.print(f"{key.capitalize()}: {line[key]}", soft_wrap=True)


def show_frame(frame: "pd.DataFrame") -> None:
    """Print a table, with its failures in red."""
    from reports.tables import cell_text

    numeric = [index for index, kind in enumerate(frame.dtypes) if kind.kind in "if"]
    table = _table(*(str(column).replace("_", " ") for column in frame.columns), numeric=numeric)
    for row in frame.to_dict("records"):
        _add(table, *map(cell_text, row.values()), style="red" if row.get("verdict") == "fail" else None)
    _console().print(table)


def conclude(text: str) -> None:
    """Print the last line of a command."""
    _console().print(f"\n{text}", style="bold", soft_wrap=True)


def show_listing(listing: Mapping[str, Sequence[Mapping[str, Any]]]) -> None:
    """Print the built-in scenarios, the models and the methods."""
    console = _console()
    for title, entries in listing.items():
        table = _table(title, "")
        for entry in entries:
            _add(table, entry["name"], entry["description"])
        console.print(table, "")


def show_run(result: "RunResult", report: str) -> None:
    """Print the verdicts, the first failures, and where the report is. A long run lists only scenarios left open."""
    from reports.headline import headline, resolution_text

    console, verdicts, checks = _console(), result.verdicts, result.checks
    if not (brief := len(verdicts) > _MOST_MEASURES and len(result.scenarios) > 1):
        console.print(headline(verdicts, checks).capitalize(), style="bold", soft_wrap=True)
    if planted := result.manifest.get("plant"):
        console.print(printable("Planted: " + ", ".join(f"{key} times {x:g}" for key, x in planted.items())))
    if brief:
        _show_open(result)
    for row in [] if brief else result.scenarios.to_dict("records"):
        own, status = verdicts[verdicts["scenario"] == row["scenario"]], row["status"].replace("solved", "")
        console.print(Text.assemble("\n", (printable(row["scenario"]), "bold"), f" {status}"), soft_wrap=True)
        table = _table("measure", "value", "verdict", "resolution", "evidence, or what is missing", numeric=(1, 3))
        for x in own.to_dict("records"):
            value, words = "" if math.isnan(x["value"]) else f"{x['value']:.10g}", x["note"] or x["evidence"]
            cells = [x["measure"], value, x["verdict"], resolution_text(x["resolution"]), words]
            _add(table, *cells, style="red" if x["verdict"] == "fail" else None)
        console.print(table if len(own) else "")
    for entry in result.manifest["scenarios"]:
        if "note" in entry:
            console.print(printable(f"{entry['name']}: {entry['note']}"), style="dim", soft_wrap=True)
    for row in checks[checks["verdict"] == "fail"].head(_MOST_FAILURES).to_dict("records"):
        numbers = f" is {row['value']:.10g} by {row['method']}, against {row['reference']:.10g}"
        text = f"FAIL {row['scenario']}: {row['check']}: {row['measure']}" + numbers * (not math.isnan(row["value"]))
        console.print(printable(": ".join(filter(None, (text, row["note"])))), style="red", soft_wrap=True)
    conclude(f"{headline(verdicts, checks).capitalize()}. Report: {report}")


def _show_open(result: "RunResult") -> None:
    """Print the counts of the first scenarios in which not every measure passed, those with failures first."""
    rows = []
    for row in result.scenarios.to_dict("records"):
        own = result.verdicts.loc[result.verdicts["scenario"] == row["scenario"], "verdict"]
        passed, failed, unsure = (int((own == verdict).sum()) for verdict in ("pass", "fail", "inconclusive"))
        if failed or unsure or not passed:
            rows.append((row["scenario"], passed, failed, unsure, row["status"].replace("solved", "")))
    table = _table("scenario", "pass", "fail", "inconclusive", "", numeric=(1, 2, 3))
    for cells in sorted(rows, key=lambda cells: not cells[2])[:_MOST_OPEN]:
        _add(table, *map(str, cells), style="red" if cells[2] else None)
    if rows:
        _console().print(table)
    if len(rows) > _MOST_OPEN:
        _console().print(f"and {len(rows) - _MOST_OPEN} more, which the report lists")
