"""Matrices as they are typed at a console, or printed by Octave, MATLAB, R, NumPy, SciPy or pandas."""

import re
from decimal import Decimal

import numpy as np

from scenarios.files.limits import require_entries
from scenarios.files.numbers import parse_number

Rows = list[list[float]]

_FULL_LINE = 55  # characters; NumPy wraps a vector before 75, and an entry takes up to 20
_PROMPT = re.compile(r"^(?:>>>? |> |octave:\d+> |In \[\d+\]: ).*|^Out\[\d+\]:", re.MULTILINE)
_NAME = r"(?:[\w.{}]+\s*(?:=|<-)\s*)?"
_BRACKETS = re.compile(_NAME + r"\[([^\[\]]*)\]\s*;?")
_NUMPY = re.compile(_NAME + r"(?:\w+\.)?(?:array|matrix)\((\[.*\])(?:,\s*dtype=[\w.]+)?\)", re.DOTALL)
_NESTED = re.compile(_NAME + r"\[((?:\s*\[[^\[\]]*\],?)+)\s*\]")
_DPUT = re.compile(
    _NAME + r"structure\(c\(([^()]*)\),\s*\.?[dD]im\s*=\s*c\((\d+)L,\s*\d+L\s*\)(?:,\s*\.?[dD]imnames[^=]*=[^=]*)?\s*\)"
)
_CUT_SHORT = re.compile(r"(?<![^\s,\[])(\.\.\.?|…|⋮|⋯)(?![^\s,\]])|max\.print|^ *:[ \t]+: *$", re.MULTILINE)
_FACTOR = re.compile(r"^ *(1(?:\.0*)?e[+-]\d{1,3}) +\* *$", re.MULTILINE)
_COLUMNS = re.compile(r"^ *Columns? (\d+)(?: (?:through|and) \d+)?:? *$", re.MULTILINE)
_ENTRY = re.compile(r"^ *\((\d+),( ?)(\d+)\)\s+(-> )?(\S+) *$", re.MULTILINE)
_SHAPE = re.compile(r"(?:rows = |shape \(|^ *(?=\d+.\d+ sparse))(\d+)(?:, cols = |, |\D)(\d+)", re.MULTILINE)


def in_brackets(text: str) -> Rows | None:
    """Read MATLAB's "[1 2; 3 4]", NumPy's "[[1 2] [3 4]]" or R's `dput`. Return None for another form."""
    if "[" not in text and "structure(" not in text:
        return None
    if re.search(r"(?m)^\[ *(\S{12,} +){3}\.\.\.\n( +\S+){3} *\]$", text):  # NumPy's dots, not MATLAB's "continued"
        _require_whole(text)
    text = re.sub(r"\.\.\.[ \t]*(?:[A-Za-z].*)?\n", " ", re.sub(r"[%#].*", "", _PROMPT.sub("", text))).strip()
    if match := _DPUT.fullmatch(text):
        return [_numbers(match[1])[row :: int(match[2])] for row in range(min(int(match[2]), len(match[1])))]
    if match := _NUMPY.fullmatch(text):
        text = match[1].replace("\n", " ")
    if match := _NESTED.fullmatch(text):
        return [_numbers(row) for row in re.findall(r"\[(.*?)\]", match[1], re.DOTALL)]
    if match := _BRACKETS.fullmatch(text):
        rows = [row for row in map(_numbers, re.split(r"[;\n]", match[1])) if row]
        wrapped = ";" not in text and text.find("\n") > _FULL_LINE and rows and len(rows[-1]) < len(rows[0])
        return [_numbers(match[1])] if wrapped else rows
    return None


def in_display(text: str) -> Rows | None:
    """Read a printed matrix that is more than a plain table. Return None for another form."""
    text = _PROMPT.sub("", text)
    _require_whole(re.sub(r"(?m)^ *[%#].*", "", text))
    if len(re.findall(r"(?m)^[\w.]+ = *$", text)) > 1:
        raise ValueError("shows several matrices; keep one in each file")
    factor = Decimal(1)
    if match := _FACTOR.search(text):
        factor, text = Decimal(match[1]), text[: match.start()] + text[match.end() :]
    rows = _sparse(text) or _labelled(text)
    if rows is None and (match or _COLUMNS.search(text)):
        rows = _in_blocks(text[match.start() :] if match else text)
    return [[float(Decimal(repr(entry)) * factor) for entry in row] for row in rows] if rows and match else rows


def _require_whole(text: str) -> None:
    if _CUT_SHORT.search(text):
        raise ValueError("was cut short when it was printed; save the matrix, or print all of it")


def _numbers(text: str) -> list[float]:
    _require_whole(text)
    cells = re.sub(r" ?/ ?", "/", " ".join(text.replace(",", " ").split())).split()
    for cell in (cell for cell in cells if parse_number(cell) is None):
        raise ValueError(f"{cell!r:.40} is not a number")
    return [parse_number(cell) or 0.0 for cell in cells]


def _side_by_side(blocks: list[Rows]) -> Rows:
    if len(set(map(len, blocks))) > 1:
        raise ValueError("has blocks of columns with different numbers of rows")
    return [[entry for piece in pieces for entry in piece] for pieces in zip(*blocks, strict=True)]


def _in_blocks(text: str) -> Rows:
    """Octave and MATLAB wrap a wide matrix under lines such as "Columns 1 through 8"."""
    pieces = _COLUMNS.split(text)[1:] or ["1", text]
    blocks: list[Rows] = []
    for start, block in zip(pieces[::2], pieces[1::2], strict=True):
        if int(start) != 1 + sum(len(row) for earlier in blocks for row in earlier[:1]):
            raise ValueError(f"lacks the columns before column {start}")
        blocks.append([row for row in map(_numbers, block.split("\n")) if row])
    return _side_by_side(blocks)


def _labelled(text: str) -> Rows | None:
    """R and pandas print indented names above the columns and a label before each row, and repeat both to wrap."""
    if re.match(r"\s*\[1\] ", text):
        return [_numbers(re.sub(r"(?m)^ *\[\d+\]", "", text))]
    text = re.sub(r'(?m)^\d+ x \d+ .*Matrix of class "\w+"$|\\$|^\[\d+ rows x \d+ columns\]$', "", text)
    blocks: list[Rows] = []
    labels: list[list[str]] = []
    width = 0
    lines = [line for line in text.split("\n") if line.strip()]
    if lines and lines[0].lstrip().startswith("[1,]"):  # R's sparse matrices have no names above the columns
        lines.insert(0, " name" * (len(lines[0].split()) - 1))
    for line in lines:
        cells = line.split()
        if line.startswith(" ") and not re.search(r"[;\t]|\d[.,]\d|,$", line) and not cells[0].endswith(",]"):
            width = len(cells)
            blocks.append([])
            labels.append([])
        elif blocks and len(cells) == width + 1 and "," not in "".join(cells[1:]):
            labels[-1].append(cells[0])
            blocks[-1].append(_numbers(" ".join("0" if cell == "." else cell for cell in cells[1:])))
        else:
            return None
    if not blocks or not labels[0] or any(other != labels[0] for other in labels):
        return None
    counted = [[str(k + base) for k in range(len(labels[0]))] for base in (0, 1)]
    return _side_by_side(blocks) if labels[0] in counted or parse_number(labels[0][0]) is None else None


def _sparse(text: str) -> Rows | None:
    """Lines of "(row, column) value". Only SciPy counts from 0. Without a stated shape the matrix is square."""
    entries = _ENTRY.findall(text)
    if not entries:
        return None
    base = int(not entries[0][1] or bool(entries[0][3]))
    places = np.array([(int(entry[0][:12]), int(entry[2][:12])) for entry in entries]) - base
    stated, count = _SHAPE.search(text), re.search(r"nnz = (\d+)|(\d+) (?:stored elements|nonzeros)", text)
    shape = (int(stated[1]), int(stated[2])) if stated else (int(places.max()) + 1,) * 2
    require_entries(shape)
    listed = int(count[1] or count[2]) if count else len(re.findall(r"(?m)^ *\(", text))
    if listed != len(entries) or len(np.unique(places, axis=0)) != listed or ((places < 0) | (places >= shape)).any():
        raise ValueError("does not list each entry of one sparse matrix once")
    matrix = np.zeros(shape)
    matrix[tuple(places.T)] = _numbers(" ".join(entry[4] for entry in entries))
    return list(matrix.tolist())
