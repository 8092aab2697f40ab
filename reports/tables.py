"""A frame as CSV, Markdown or LaTeX. In each, a user's text stays text."""

import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"^(?='*\s*[=+@-]|'*[\t\r])")  # what a spreadsheet would evaluate
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&$~]")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # or they would continue the \\ of the row before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_csv(frame: pd.DataFrame) -> str:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    safe = frame.copy()
    for column in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[column]):
            safe[column] = [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in frame[column]]
    return safe.to_csv(index=False, lineterminator="\n")


def csv_text(cell: str) -> str:
    """The text that `as_csv` wrote as this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def cell_text(cell: Any, digits: int = 6) -> str:
    """One line; nothing for a missing value."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{digits}g}"
    return "" if cell is None else " ".join(str(cell).split())


def as_markdown(frame: pd.DataFrame) -> str:
    def line(cells: Iterable[Any]) -> str:
        return "| " + " | ".join(_MARKDOWN.sub(r"\\\g<0>", cell_text(cell, 12)) for cell in cells) + " |\n"

    rule = "| " + " | ".join("---:" if right else "---" for right in _numeric(frame)) + " |\n"
    return line(frame.columns) + rule + "".join(map(line, frame.itertuples(index=False)))


def as_latex(frame: pd.DataFrame) -> str:
    """A longtable with the rules of booktabs."""

    def text(cell: Any) -> str:
        plain = cell_text(cell, 12)
        if isinstance(cell, int | float) and plain:
            plain = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", plain).replace("inf", r"\infty")
            return f"${plain}$"
        return "".join(_LATEX.get(character, character) for character in plain)

    def line(cells: Iterable[Any]) -> str:
        return " & ".join(map(text, cells)) + " \\\\\n"

    columns = "".join("r" if right else "l" for right in _numeric(frame))
    head = f"% needs the packages booktabs and longtable\n\\begin{{longtable}}{{{columns}}}\n\\toprule\n"
    rows = "".join(map(line, frame.itertuples(index=False)))
    return f"{head}{line(frame.columns)}\\midrule\n\\endhead\n{rows}\\bottomrule\n\\end{{longtable}}\n"


def table_files(name: str, frame: pd.DataFrame, exports: Iterable[str]) -> dict[str, str]:
    """The CSV file, and one for each of the `exports` that is a form of table."""
    writers = {"markdown": ("md", as_markdown), "latex": ("tex", as_latex)}
    chosen = [("csv", as_csv), *(writers[form] for form in exports if form in writers)]
    return {f"{name}.{suffix}": write(frame) for suffix, write in chosen}


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(frame[column]) for column in frame.columns]
