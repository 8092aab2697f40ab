"""Matrices written as text: in a file beside the scenario, or in MATLAB's brackets."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.files.arrays import is_binary, locate, read_array
from scenarios.files.numbers import parse_number
from scenarios.files.tables import read_table
from scenarios.files.text import read_text

_TEXT = (".csv", ".tsv", ".txt", ".dat", ".m")
_BRACKETS = re.compile(r"\s*(?:\w+\s*=\s*)?\[([^\[\]]*)\]\s*;?\s*")


def read_matrix(reference: str, folder: Path) -> list[Any]:
    """Return the rows of the matrix that `reference` spells out or names. Raises ValueError with the cause."""
    if (rows := _in_brackets(reference)) is not None:
        return rows
    path, variable = locate(reference, folder)
    if not is_binary(path) and path.suffix.lower() not in _TEXT:
        raise ValueError(f"{reference!r:.60} must be a list of rows, or name a .csv, .txt, .npy or file.mat:VARIABLE")
    try:
        if is_binary(path):
            return list(np.atleast_2d(read_array(path, variable)).tolist())
        text = read_text(path)
        return _in_brackets(text) or _in_table(text)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None


def _in_brackets(text: str) -> list[list[float]] | None:
    """Return the rows of MATLAB's "[1 2; 3 4]", or None if the text has another form."""
    match = _BRACKETS.fullmatch(re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text)))
    if match is None:
        return None
    rows = [re.sub(r"\s*/\s*", "/", line).replace(",", " ").split() for line in re.split(r"[;\n]", match[1])]
    for cell in (cell for row in rows for cell in row if parse_number(cell) is None):
        raise ValueError(f"{cell!r:.40} in the brackets is not a number")
    return [[parse_number(cell) or 0.0 for cell in row] for row in rows if row]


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
    return [[table.number(row, column) for column in range(first, width)] for row in range(len(table.rows))]
