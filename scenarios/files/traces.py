"""Measured times in a file: gaps, or timestamps whose differences are the gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scenarios.files.arrays import read_file
from scenarios.files.spelling import suggestion
from scenarios.files.tables import TextTable, is_date, read_table
from scenarios.files.timestamps import seconds

Values = Literal["gaps", "timestamps"]

_GAP_NAME = re.compile(r"gap|inter|iat|delta|duration|service|latency", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|date|epoch|arriv|^ts?$", re.IGNORECASE)
_FEWEST_SORTED = 8  # values; fewer may rise by chance
_COARSEST = 0.25  # of the mean gap; rounding to such steps adds 0.25**2 / 6, about 0.01, to the gaps' SCV


@dataclass(frozen=True)
class TraceFile:
    """The gaps, what the file's values were taken for, and a sentence that says so."""

    gaps: Any
    values: Values
    reading: str


def read_trace(
    reference: str,
    folder: Path = Path(),
    *,
    column: str | None = None,
    values: Values | None = None,
    time_format: str | None = None,
) -> TraceFile:
    """Read the gaps between events from one column of a file.

    Args:
        reference: A file, and after a colon the part of it, as in file.mat:VARIABLE.
        folder: Where a relative name is looked for.
        column: A name in the header, or a number from 1. It is needed only if several columns could be meant.
        values: What the column holds. By default dates and sorted numbers are timestamps, and the rest are gaps.
        time_format: How the dates in a text are written, as for `datetime.strptime`. By default that is told from them.

    Raises:
        ValueError: The file cannot be read in that way. The message names the file and the cause.
    """
    with localcontext(Context(prec=40, traps=[])):  # decimals keep the last digits of timestamps counted from 1970
        return read_file(
            reference,
            folder,
            lambda text: _in_table(read_table(text), column, values, time_format),
            lambda array: _in_array(_array_column(array, column), values),
        )


def _in_table(table: TextTable, column: str | None, values: Values | None, time_format: str | None) -> TraceFile:
    index = _column_index(table, column)
    name, cells = table.header[index] if table.header else "", [row[index] for row in table.rows]
    if time_format is not None or is_date(cells[0]):
        return _in_dates(seconds(cells, table.lines, time_format), 1, name, table.lines, values)
    return _interpret(_numbers(table, index, cells), name, table.lines, values)


def _in_array(array: Any, values: Values | None) -> TraceFile:
    if array.dtype.kind in "mM":
        if np.isnat(array).any():
            raise ValueError(f"{_place([], int(np.isnat(array).argmax()))} is not a time")
        if array.dtype.kind == "m":
            return _interpret(array / np.timedelta64(1, "s"), "", [], values)
        return _in_dates(array - array[:1], np.timedelta64(1, "s"), "", [], values)
    found = _interpret(array, "", [], values)
    if found.values == "timestamps" and array.dtype.kind == "f" and len(found.gaps):
        step = float(np.spacing(np.abs(array).max()))
        if step > _COARSEST * found.gaps.mean() > 0:
            raise ValueError(f"its timestamps are floats that move in steps of {step:g}, too coarse for their gaps")
    return found


def _in_dates(times: Any, second: Any, name: str, lines: Sequence[int], values: Values | None) -> TraceFile:
    if values == "gaps":
        raise ValueError("holds dates, which cannot be gaps")
    found = _differences(times, name, lines, second)
    return TraceFile(found.gaps, "timestamps", f"{found.reading}, in seconds")


def _array_column(array: Any, column: str | None) -> Any:
    if array.squeeze().ndim <= 1:
        return array.ravel()
    if array.ndim > 2 or column not in [str(k + 1) for k in range(array.shape[1])]:
        raise ValueError(f"has the shape {array.shape}; choose a column by its number, counting from 1")
    return array[:, int(column or 1) - 1]


def _column_index(table: TextTable, column: str | None) -> int:
    """The column asked for; or else the only one with a name, with dates, or with a name that suggests times."""
    filled = [index for index, cell in enumerate(table.rows[0]) if cell]
    names = [name.lower() for name in table.header]
    if column is not None:
        if names.count(column.strip().lower()) == 1:
            return names.index(column.strip().lower())
        if column in (str(index + 1) for index in filled):
            return int(column) - 1
        known = [name for name in table.header if name] or [str(index + 1) for index in filled]
        raise ValueError(f"has no single column {column!r}; {suggestion(column, known)}")
    named = [index for index in filled if not names or names[index]]  # an unnamed column numbers the rows
    dates = [index for index in filled if is_date(table.rows[0][index])]
    timed = [index for index in named if names and (_GAP_NAME.search(names[index]) or _TIME_NAME.search(names[index]))]
    if not timed:
        named = sorted({*named, *dates})  # dates need no name
    for candidates in (named, dates or timed):
        if len(candidates) == 1:
            return candidates[0]
    listed = ", ".join(table.header[index] for index in named) if names else f"1 to {len(filled)}"
    hint = "" if names or len(filled) != 2 else " (if the comma is a decimal one, put a name above the numbers)"
    raise ValueError(f"has several columns; choose one of {listed}{hint}")


def _numbers(table: TextTable, index: int, cells: list[str]) -> Any:
    """Read a column as exact decimals. Fractions and other rare spellings go through floats."""
    plain = [cell.replace(",", ".") for cell in cells] if not re.search(r"[^0-9eE,+-]", "".join(cells)) else cells
    if not re.search(r"[^0-9eE.+-]", "".join(plain)) and (plain == cells or table.decimal_comma):
        exact = [Decimal(cell) for cell in plain]
        if all(map(Decimal.is_finite, exact)):
            return np.fromiter(exact, object)
    return np.array([table.number(row, index) for row in range(len(cells))])


def _place(lines: Sequence[int], index: int) -> str:
    return f"line {lines[index]}" if lines else f"value {index + 1}"


def _interpret(numbers: Any, name: str, lines: Sequence[int], values: Values | None) -> TraceFile:
    """Take the numbers for gaps or for timestamps. The thresholds that tell them apart are round margins."""
    if not len(numbers):
        raise ValueError("holds no numbers")
    if (wrong := ~(np.abs(numbers.astype(float)) < 1e300)).any():
        raise ValueError(f"{_place(lines, int(wrong.argmax()))} is {float(numbers[wrong.argmax()])}")
    if values is None and not _GAP_NAME.search(name):
        rises, falls = int((numbers[1:] > numbers[:-1]).sum()), int((numbers[1:] < numbers[:-1]).sum())
        enough = 2 if _TIME_NAME.search(name) else _FEWEST_SORTED - 1
        # Gaps rise about as often as they fall. Timestamps do not, even with a few out of order.
        if max(rises, falls) >= enough and min(rises, falls) <= (rises + falls) // 16:
            values = "timestamps"
        elif abs(rises - falls) > 20 + 0.4 * (rises + falls):
            raise ValueError("is partly sorted: sort it if it holds timestamps, or else say that its values are gaps")
    if values == "timestamps":
        return _differences(numbers, name, lines)
    if (numbers < 0).any():
        raise ValueError(f"{_place(lines, int((numbers < 0).argmax()))} is a negative gap")
    return TraceFile(numbers.astype(float), "gaps", f"{_column_in_words(name)} taken for gaps")


def _differences(times: Any, name: str, lines: Sequence[int], unit: Any = 1) -> TraceFile:
    """The gaps between timestamps, which may run forwards or backwards. They are rounded only after subtracting."""
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    backwards = falls.sum() > rises.sum()
    if (wrong := rises if backwards else falls).any():
        raise ValueError(f"the timestamps are not in order at {_place(lines, int(wrong.argmax()) + 1)}; sort them")
    if times.dtype.kind == "i":
        times = times.astype(np.uint64)  # in which no difference overflows
    gaps = (np.diff(times[::-1] if backwards else times) / unit).astype(float)
    return TraceFile(
        gaps, "timestamps", f"{_column_in_words(name)} taken for timestamps" + ", newest first" * bool(backwards)
    )


def _column_in_words(name: str) -> str:
    return f"column {name}" if name else "the values"
