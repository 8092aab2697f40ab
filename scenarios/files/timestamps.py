"""Columns of dates and times of day, as seconds."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

_CLOCK = re.compile(r"\d{1,3}:\d\d:\d\d([.,]\d+)?")
_NUMERIC_DAY = re.compile(r"\d{1,2}([-/.])\d{1,2}\1\d{2,4}")
# What may follow the minutes, with its code for strptime: seconds, their fraction, AM or PM, and the time zone.
_CLOCK_CODES = {r"(?<=%M):\d\d": ":%S", r"\.\d+": ".%f", r"[AaPp][Mm]$": "%p", r"Z$|[+-]\d\d:?\d\d$": "%z"}


def nanoseconds(cells: Sequence[str], lines: Sequence[int]) -> Any:
    """Return whole nanoseconds from any fixed origin. Raises ValueError that names the line."""
    import pandas as pd  # slow to import, and only dates need it

    column = pd.Series(cells).str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    readings: list[Any]
    if _CLOCK.fullmatch(cells[0]):
        readings = [pd.to_timedelta(column, errors="coerce")]
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            readings = [
                pd.to_datetime(column, format=form, errors="coerce", utc=True) for form in _date_formats(column[0])
            ]
    complete = [r.dt.as_unit("ns").astype("int64").to_numpy() for r in readings if r.notna().all()]
    if not complete:
        row = max(int(reading.isna().argmax()) for reading in readings)
        raise ValueError(f"line {lines[row]}: {cells[row]!r:.40} is not a date and time in the form of the first")
    ordered = [times for times in complete if (np.diff(times) >= 0).all() or (np.diff(times) <= 0).all()] or complete
    if any(not np.array_equal(np.diff(times), np.diff(ordered[0])) for times in ordered):
        raise ValueError(f"{cells[0]!r:.40} may have the day or the month first; write dates as 2024-01-31")
    return ordered[0]


def _date_formats(first: str) -> list[str]:
    """The formats to try on a column, given its first cell. There are two if the day or the month may come first."""
    day = _NUMERIC_DAY.match(first)
    if day is None:
        return ["ISO8601" if re.match(r"\d{4}(-\d\d-|\d{4}T)", first) else "mixed"]
    year = "%Y" if len(day[0].split(day[1])[2]) == 4 else "%y"
    clock = first[day.end() :]
    clock = re.sub(r"\d{1,2}:\d\d", "%I:%M" if re.search(r"[AP]M", clock, re.IGNORECASE) else "%H:%M", clock, count=1)
    for pattern, code in _CLOCK_CODES.items():
        clock = re.sub(pattern, code, clock, count=1)
    return [day[1].join([*order, year]) + clock for order in (("%d", "%m"), ("%m", "%d"))]
