"""Measured times in a file: gaps, or timestamps whose differences are the gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scenarios.files.arrays import is_binary, locate, read_array
from scenarios.files.spelling import suggestion
from scenarios.files.tables import TextTable, is_date, read_table
from scenarios.files.text import read_text
from scenarios.files.timestamps import nanoseconds

Values = Literal["gaps", "timestamps"]

_GAP_NAME = re.compile(r"gap|inter|iat|delta|duration|service|latency", re.IGNORECASE)
_TIME_NAME = re.compile(r"time|date|epoch|arriv|^ts?$", re.IGNORECASE)
_FEWEST_SORTED = 8  # values; fewer may rise by chance


@dataclass(frozen=True)
class TraceFile:
    """The gaps, what the file's values were taken for, and a sentence that says so."""

    gaps: Any
    values: Values
    reading: str


def read_trace(
    reference: str, folder: Path = Path(), *, column: str | None = None, values: Values | None = None
) -> TraceFile:
    """Read the gaps between events from one column of a file.

    Args:
        reference: A text file, a .npy file, or file.mat:VARIABLE.
        folder: Where a relative name is looked for.
        column: A name in the header, or a number from 1. It is needed only if several columns could be meant.
        values: What the column holds. By default dates and sorted numbers are timestamps, and the rest are gaps.

    Raises:
        ValueError: The file cannot be read in that way. The message names the file and the cause.
    """
    path, variable = locate(reference, folder)
    try:
        if is_binary(path):
            numbers = _array_column(read_array(path, variable), column)
            return _interpret(numbers, "", [], values)
        table = read_table(read_text(path))
        index = _column_index(table, column)
        name, cells = table.header[index] if table.header else "", [row[index] for row in table.rows]
        if not is_date(cells[0]):
            return _interpret(_numbers(table, index, cells), name, table.lines, values)
        if values == "gaps":
            raise ValueError("holds dates, which cannot be gaps")
        found = _differences(nanoseconds(cells, table.lines), name, table.lines)
        return TraceFile(found.gaps / 1e9, "timestamps", f"{found.reading}, in seconds")
    except (OSError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None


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
    for candidates in (named, dates or timed):
        if len(candidates) == 1:
            return candidates[0]
    listed = ", ".join(table.header[index] for index in named) if names else f"1 to {len(filled)}"
    hint = "" if names or len(filled) != 2 else " (if the comma is a decimal one, put a name above the numbers)"
    raise ValueError(f"has several columns; choose one of {listed}{hint}")


def _numbers(table: TextTable, index: int, cells: list[str]) -> Any:
    """Read a column, in extended precision if possible, to keep the last digits of timestamps counted from 1970."""
    if not re.search(r"[^0-9eE.+-]", "".join(cells)):
        try:
            return np.array(cells, dtype=np.longdouble)
        except ValueError:
            pass
    return np.array([table.number(row, index) for row in range(len(cells))])


def _place(lines: Sequence[int], index: int) -> str:
    return f"line {lines[index]}" if lines else f"value {index + 1}"


def _interpret(numbers: Any, name: str, lines: Sequence[int], values: Values | None) -> TraceFile:
    """Take the numbers for gaps or for timestamps. The thresholds that tell them apart are round margins."""
    if not len(numbers):
        raise ValueError("holds no numbers")
    if (wrong := ~(np.abs(numbers) < 1e300)).any():
        raise ValueError(f"{_place(lines, int(wrong.argmax()))} is {float(numbers[wrong.argmax()])}")
    if values is None and not _GAP_NAME.search(name):
        steps = np.diff(numbers)
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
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


def _differences(times: Any, name: str, lines: Sequence[int]) -> TraceFile:
    """The gaps between timestamps, which may run forwards or backwards."""
    steps = np.diff(times)
    backwards = (steps < 0).sum() > (steps > 0).sum()
    if (wrong := steps > 0 if backwards else steps < 0).any():
        raise ValueError(f"the timestamps are not in order at {_place(lines, int(wrong.argmax()) + 1)}; sort them")
    gaps = (-steps[::-1] if backwards else steps).astype(float)
    return TraceFile(
        gaps, "timestamps", f"{_column_in_words(name)} taken for timestamps" + ", newest first" * bool(backwards)
    )


def _column_in_words(name: str) -> str:
    return f"column {name}" if name else "the values"
