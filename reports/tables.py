"""A frame as CSV, Markdown or LaTeX. In each, a user's text stays text."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"^(?='*\s*[=+@-]|'*[\t\r\n])")  # what a spreadsheet would evaluate
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&$~]")
_SYMBOLS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩµ≤≥≠≈±\u00d7∞→"
_SYMBOL_NAMES = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
    varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega mu le ge ne approx pm times infty to"""
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # or they would continue the \\ of the row before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{character: f"$\\{name}$" for character, name in zip(_SYMBOLS, _SYMBOL_NAMES.split(), strict=True)},
    **{character: character for character in "ßæÆøØœŒłŁ\u2013\u2014\u2018\u2019“”…°"},  # LaTeX knows these itself
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# In characters of half an em. The page of an article has about 76 at this size, and the numbers of the rows need some.
_PAGE_WIDTH, _WIDEST_CELL = 68, 28


def as_csv(frame: pd.DataFrame) -> str:
    """Numbers keep every digit. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    safe = frame.copy()
    for column in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[column]):
            safe[column] = [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in frame[column]]
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # without quotes, a carriage return would end its row
        return safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text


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
    """A longtable with the rules of booktabs. Columns beyond the page's width go on in another, with numbered rows."""
    parts, used = [list[str]()], 0
    for column in frame.columns:
        width = 2 + min(_WIDEST_CELL, max(len(_settable(cell)) for cell in [column, *frame[column]]))
        if used + width > _PAGE_WIDTH:
            parts, used = [*parts, []], 0
        parts[-1].append(column)
        used += width
    if len(parts) > 1:
        frame, parts = frame.assign(**{"#": range(1, len(frame) + 1)}), [["#", *part] for part in parts]
    tables = "".join(_longtable(frame[part]) for part in parts)
    return f"% needs the packages booktabs and longtable\n{{\\footnotesize\\tabcolsep=0.4em\n{tables}}}\n"


def _longtable(frame: pd.DataFrame) -> str:
    def line(cells: Iterable[Any]) -> str:
        return " & ".join(map(_latex_cell, cells)) + " \\\\\n"

    columns = "".join("r" if right else "l" for right in _numeric(frame))
    head = f"\\begin{{longtable}}{{{columns}}}\n\\toprule\n{line(frame.columns)}\\midrule\n\\endhead\n"
    return head + "".join(map(line, frame.itertuples(index=False))) + "\\bottomrule\n\\end{longtable}\n"


def _latex_cell(cell: Any) -> str:
    """Long text is wrapped, and a word that is too long for a line may break anywhere."""
    plain = _settable(cell)
    if isinstance(cell, int | float) and not isinstance(cell, bool) and plain:
        plain = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", plain).replace("inf", r"\infty")
        return f"${plain}$"
    words = [list(map(_latex_character, word)) for word in plain.split()]
    text = " ".join((r"\allowbreak{}" if len(word) > _WIDEST_CELL else "").join(word) for word in words)
    return rf"\parbox[t]{{{_WIDEST_CELL / 2}em}}{{\raggedright {text}\strut}}" if len(plain) > _WIDEST_CELL else text


def _settable(cell: Any) -> str:
    """A cell's text, with the code point in place of each character that pdflatex needs a further package for."""
    text = unicodedata.normalize("NFC", cell_text(cell, 12))
    return "".join(x if _latex_character(x) else f"(U+{ord(x):04X})" for x in text)


def _latex_character(character: str) -> str:
    """The source for one character, or nothing if there is none."""
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS
    return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if accented else ""


def table_files(name: str, frame: pd.DataFrame, exports: Iterable[str]) -> dict[str, str]:
    """The CSV file, and one for each of the `exports` that is a form of table."""
    writers = {"markdown": ("md", as_markdown), "latex": ("tex", as_latex)}
    chosen = [("csv", as_csv), *(writers[form] for form in exports if form in writers)]
    return {f"{name}.{suffix}": write(frame) for suffix, write in chosen}


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [pd.api.types.is_numeric_dtype(frame[column]) for column in frame.columns]
