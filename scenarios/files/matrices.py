"""Matrices in a file beside the scenario, or spelled out in brackets."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.files.arrays import locate, read_file
from scenarios.files.console import in_brackets, in_display
from scenarios.files.numbers import parse_number
from scenarios.files.tables import read_table


def read_matrix(reference: str, folder: Path) -> list[Any]:
    """Return the rows of the matrix that `reference` spells out or names. Raises ValueError with the cause."""
    if (rows := in_brackets(reference)) is not None:
        return rows
    path = locate(reference, folder)[0]
    if not re.fullmatch(r"\.\w+", path.suffix) and not os.path.isfile(path):
        raise ValueError(f"{reference!r:.60} must be a list of rows, or name a file such as Q.csv or file.mat:Q")
    return list(read_file(reference, folder, _in_text, _in_array).tolist())


def _in_text(text: str) -> Any:
    rows = in_brackets(text) or in_display(text) or _in_table(text)
    if len(set(map(len, rows))) > 1:
        raise ValueError("has rows of different lengths")
    return np.array(rows)


def _in_array(array: Any) -> Any:
    if array.dtype.kind in "mM":
        raise ValueError("holds times, not real numbers")
    return np.atleast_2d(array).astype(float)


def _in_table(text: str) -> list[list[float]]:
    """Return the rows of a text table, without its empty margins and its labels.

    The first column is taken for labels if it holds no number, or if the header is empty above it.
    """
    table = read_table(text)
    width = max(len(table.header), max(k + 1 for row in table.rows for k, cell in enumerate(row) if cell))
    margin = min(
        next(k for k, cell in enumerate([*row, "end"]) if cell) for row in [table.header or table.rows[0], *table.rows]
    )
    words = all(row[margin] and parse_number(row[margin], decimal_comma=True) is None for row in table.rows)
    first = margin + int(width > margin + 1 and (words or (bool(table.header) and not table.header[margin])))
    rows = [[table.number(row, column) for column in range(first, width)] for row in range(len(table.rows))]
    return rows[1:] if not table.header and _is_numbered(table.rows[0][first:width], rows[1:]) else rows


def _is_numbered(top: Sequence[str], below: list[list[float]]) -> bool:
    """Whether the top row is the header 0, 1, 2, ... or 1, 2, 3, ... above a square matrix or a single row."""
    width = len(top)
    numbered = list(top) in ([str(k + base) for k in range(width)] for base in ((0, 1) if width > 2 else (0,)))
    return numbered and (len(below) == width > 1 or (len(below) == 1 and width > 2))
