"""Text files of rows and columns, as editors, spreadsheets and scripts save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scenarios.files.numbers import parse_number

_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z]+/0!|[A-Z]+[!?])|%|//|```|(?i:sep)=.?"?$)')  # #N/A is no comment
# A missing or garbled value, which must not be skipped as if it were a header.
_BAD_VALUE = re.compile(r"^(n/?a|null|none|missing|[-?]+|#.*)$|^\W*\d+[.\uff0e]\d|^[\uff10-\uff19]", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+\-\N{MINUS SIGN}]?\d+,\d+(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d|\d{8}T\d|"
    r"[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|\d[ -][A-Za-z]{3,9}[ -]\d\d"
)
_WORDED_DATE = r"[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? \w{1,9} +\w"
_TIME_OF_DAY = re.compile(r"(?<=\d) (?=\d{1,2}:\d\d)|(?<=\d) (?=[AP]M\b|[+-]\d\d:?\d\d(?!\S))")
_SAMPLE_LINES = 200  # lines from which the layout is told


@dataclass(frozen=True)
class TextTable:
    """The rows of data, all of one length, with their line numbers. `header` is empty if the file has none."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]

    @cached_property
    def decimal_comma(self) -> bool:
        """Whether numbers are written as 0,5. Raises ValueError if that cannot be told."""
        cells = [(line, cell) for line, row in zip(self.lines, self.rows, strict=True) for cell in row if "," in cell]
        cells = [(line, cell) for line, cell in cells if _COMMA_NUMBER.fullmatch(cell)]
        if cells and all(_THOUSANDS.fullmatch(cell) for _, cell in cells):
            raise ValueError("line {}: {} may have a decimal comma or one between thousands".format(*cells[0]))
        return bool(cells)

    def number(self, row: int, column: int) -> float:
        """One cell's value. Raises ValueError that names its place."""
        cell = self.rows[row][column]
        value = parse_number(cell, decimal_comma=self.decimal_comma)
        if value is None or (self.decimal_comma and "." in cell):
            mixed = ", in a file with decimal commas" if value is not None else ""
            problem = f"is not a number{mixed}: {cell!r:.40}" if cell else "is empty"
            raise ValueError(f"line {self.lines[row]}, column {column + 1} {problem}")
        return value


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date or a time of day."""
    return _DATE.search(cell) is not None and parse_number(cell) is None


def read_table(text: str) -> TextTable:
    """Find the separator, the header and the data. Raises ValueError with the cause.

    Blank lines and comments are skipped anywhere. Lines above the first that holds a number or a date are a title
    and a header. Below that, every line must be a full row: none is dropped.
    """
    numbered = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if (line.strip(' \t,;|"\xa0') or line == '""') and not _COMMENT.match(line)
    ]
    sample = [line for _, line in numbered[-_SAMPLE_LINES:]]
    separator = _separator(sample, numbered[0][1] if numbered else "")
    try:
        rows = _split([line for _, line in numbered], separator)
    except csv.Error as error:
        raise ValueError(f"cannot be split into columns: {error}") from None
    if len(rows) != len(numbered):
        raise ValueError("has a quotation mark that is not closed on its line")
    width = _width(rows[-_SAMPLE_LINES:])
    first = next((index for index, row in enumerate(rows) if _is_data(row, width)), None)
    if first is None:
        raise ValueError("holds no rows of numbers")
    while first and _is_labelled(rows[first]) and _is_labelled(rows[first - 1]):  # a row with a gap is no title
        first -= 1
    header = rows[first - 1] if first else []
    body, lines = rows[first:], [number for number, _ in numbered[first:]]
    if len(header) == width - 1 > 1 and header[-1] != "=" and _are_labels([row[0] for row in body[:_SAMPLE_LINES]]):
        header = ["", *header]  # R puts no name above the labels of the rows
    for line, row in zip(lines, body, strict=True):
        if len(row) != width and (len(row) < width or any(row[width:])):
            raise ValueError(f"line {line} has {len(row)} columns, but the other rows have {width}")
    header = header[:width] if len(header) >= width and not any(header[width:]) else []
    return TextTable(header, body, lines)


def _separator(sample: list[str], first: str) -> str:
    """Tell the separator from `sample`, the last lines, which are data whatever stands above them.

    `first` is the first line, which may be a header. A space stands for any run of white space.
    """
    bare = [re.sub(rf'"[^"]*"|{_WORDED_DATE}', "q", line).strip(" ") for line in sample if re.search(r"\d", line)]
    for separator in "\t;|":
        if bare and 2 * sum(separator in line.strip("\t") for line in bare) > len(bare):
            return separator
    with_comma = [line for line in bare if "," in line]
    if not with_comma:
        return " "
    if all(re.fullmatch(r"[^,]*:\d\d,\d+", line) for line in with_comma) and (
        "," not in first or any(re.search(r",0\d", line) for line in with_comma)
    ):
        return "\t"  # one column of times, with a comma before the fraction of a second
    cells = [line.split() for line in bare[1:] or bare]
    if all(_COMMA_NUMBER.fullmatch(cell) or "," not in cell for row in cells for cell in row):
        # "0,5" is one number or two. It is one beside others like it, beside a bare "3", or under a single name.
        one_name = "," not in first and parse_number(first) is None and " " not in first.strip()
        if one_name or any(len(row) > 1 or "," not in row[0] for row in cells):
            return " " if not any(is_date(line) for line in bare) else ","
    return ","


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Cut the lines into cells. A date with spaces in it stays one cell, even where spaces separate the cells."""
    if separator != " ":
        return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
    if any('"' in line for line in lines[:_SAMPLE_LINES]):
        return list(csv.reader((line.strip() for line in lines), delimiter=" ", skipinitialspace=True))
    if lines and is_date(lines[-1]):
        if re.search(r"[A-Za-z]{3}", lines[-1]):
            return [[line.strip()] for line in lines]
        return [[cell.replace("\0", " ") for cell in _TIME_OF_DAY.sub("\0", line).split()] for line in lines]
    return [line.split() for line in lines]


def _width(rows: list[list[str]]) -> int:
    """The usual number of columns, without those at the end that are always empty."""
    data = [row for row in rows if any(map(_is_value, row))] or [[""]]
    usual = max(reversed(data), key=lambda row: sum(len(other) == len(row) for other in data))
    return max(k + 1 for row in data if len(row) == len(usual) for k, cell in enumerate(row) if cell or not k)


def _is_value(cell: str) -> bool:
    return parse_number(cell, decimal_comma=True) is not None or (is_date(cell) and len(cell.split()) <= 6)


def _are_labels(cells: list[str]) -> bool:
    """Whether the cells are different words or whole numbers."""
    plain = all(cell.isdigit() or parse_number(cell, decimal_comma=True) is None for cell in cells)
    return plain and len(set(cells)) == len(cells)


def _is_labelled(row: list[str]) -> bool:
    """Whether a row is a word followed by numbers only."""
    numbers = [parse_number(cell, decimal_comma=True) is not None for cell in row if cell]
    return row[0][:1].isalpha() and not numbers[0] and len(numbers) > 1 and all(numbers[1:])


def _is_data(row: list[str], width: int) -> bool:
    """Tell data, good or bad, from a title or a header. A bad first row must be refused, not skipped."""
    filled = [cell for cell in row if cell]
    if not row[0] and width > 1 and filled in ([str(k + base) for k in range(width - 1)] for base in (0, 1)):
        return False  # a header that numbers its columns, after an empty corner
    if width > 3 and row == [str(k) for k in range(1, width)]:
        return False  # the same from R, which leaves out the corner
    if width == 1 and len(row) <= 2 and (not filled or _BAD_VALUE.search(row[-1])):
        return True
    worded = row[0][:1].isalpha() and not re.match(rf"{_WORDED_DATE}|(?i:nan|inf)$", row[0])
    return any(map(_is_value, row)) and not (worded and (len(filled) != width or width == 1))
