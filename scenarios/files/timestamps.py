"""Columns of dates and times of day, as seconds. Every reading that fits is tried, and they must agree."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

_CLOCK = re.compile(
    r"(?P<day>.*?(?:[\sT_\[-]|\d{4}:)|)(?P<first>\d{1,3}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?P<fraction>[.,]\d+)?\s?(?P<half>[AaPp][Mm])?\s?(?P<zone>Z|[A-Z]{3,4})?\s?"
    r"(?P<offset>[+-]\d\d(?::?\d\d)?)?(?: [A-Z]{3,4})?(?P<year> \d{4})?\]?",
    re.ASCII,
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)T(\d\d):?(\d\d):?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\bat\b")
# Hours east of Greenwich. They matter only if a file has several names, as when summer time begins.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ADVICE = "give a `time_format` (--time-format) such as"
_ORDERS = {"ymd": "the year first", "dmy": "the day first", "mdy": "the month first"}


def seconds(cells: Sequence[str], lines: Sequence[int], time_format: str | None = None) -> Any:
    """Return exact decimal seconds from any fixed origin. Raises ValueError that names the line."""
    if time_format is not None:
        return np.fromiter((_as_told(cell, line, time_format) for cell, line in zip(cells, lines, strict=True)), object)

    def refusal(row: int) -> ValueError:
        return ValueError(f"line {lines[row]}: {cells[row]!r:.40} is not a date and time in the form of the first")

    parts = [_parts(cell) for cell in cells]
    for row, part in enumerate(parts):
        if part is None or parts[0] is None or (not part[0], not part[2]) != (not parts[0][0], not parts[0][2]):
            raise refusal(row)
    days, clocks, zones = zip(*filter(None, parts), strict=True)
    times = np.fromiter(clocks, object)
    if len(names := set(zones) - {"offset"}) > 1 or (names and "offset" in zones):
        if unknown := names - _ZONES.keys():
            raise ValueError(f"mixes the time zone {min(unknown)} with others; write offsets such as +01:00")
        times -= np.array([3600 * _ZONES.get(zone, 0) for zone in zones], dtype=object)
    if not days[0]:
        return times
    calendars = {order: {day: _day_number(day, order) for day in set(days)} for order in _ORDERS}
    readings = {
        order: times + np.array([86400 * known[day] for day in days], dtype=object)
        for order, known in calendars.items()
        if all(known.values())
    }
    if not readings:
        raise refusal(max(next(k for k, day in enumerate(days) if not known[day]) for known in calendars.values()))
    ordered = [order for order, t in readings.items() if (t[1:] >= t[:-1]).all() or (t[1:] <= t[:-1]).all()]
    chosen, *others = ordered or list(readings)
    for other in others:
        if not np.array_equal(np.diff(readings[other]), np.diff(readings[chosen])):
            either = f"{_ORDERS[chosen].removesuffix(' first')} or {_ORDERS[other]}"
            raise ValueError(
                f"{cells[0]!r:.40} may have {either}; write dates as 2024-01-31, or {_ADVICE} %y-%m-%d %H:%M:%S"
            )
    return readings[chosen]


def _as_told(cell: str, line: int, time_format: str) -> Decimal:
    try:
        time = datetime.strptime(cell, time_format)
    except (ValueError, re.error) as error:
        raise ValueError(f"line {line} does not fit the `time_format`: {error!s:.120}") from None
    since = time.replace(tzinfo=time.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return Decimal(since // timedelta(microseconds=1)).scaleb(-6)


def _parts(cell: str) -> tuple[str, Decimal, str] | None:
    """The text of the date, the seconds since its midnight less any offset, and the name of the time zone."""
    if cell[8:9] == "T":
        cell = _COMPACT.sub(r"\1-\2-\3T\4:\5:", cell).replace(":Z", "Z").rstrip(":")
    match = _CLOCK.fullmatch(cell) if len(cell) < 80 else None
    if match is None:
        return None if ":" in cell else (cell, Decimal(0), "")
    day, hours, minutes, whole, fraction, half, zone, offset, year = match.groups("")
    if not whole and fraction and not day and not half:
        hours, minutes, whole = "0", hours, minutes
    elif not whole and not (day or half or zone or offset):
        advice = f"write {cell}:00 or 00:{cell}, or {_ADVICE} %H:%M"
        raise ValueError(f"{cell!r} may be hours and minutes, or minutes and seconds; {advice}")
    if (fraction and not whole) or int(hours) > (12 if half else 24 if day else 999):
        return None
    clock = 60 * (int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)) + int(minutes)
    if offset:
        clock -= int(offset[0] + "1") * (60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0))
    return day + year, 60 * clock + Decimal((whole or "0") + fraction.replace(",", ".")), "offset" if offset else zone


def _day_number(text: str, order: str) -> int:
    """The number of a day whose year, month and day come in this order, or 0 if they cannot."""
    fields = re.findall(r"[0-9]+|[^\W\d_]+", _WEEKDAY.sub(" ", text.lower()))
    if len(fields) != 3:
        return 0
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    named = month[:3] in _MONTHS
    if len(year) not in (2, 4) or len(day) > 2 or (named and order == "ymd" and len(year) == 2):
        return 0
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000  # as POSIX has it
        return date(century + int(year), _MONTHS.index(month[:3]) + 1 if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return 0
