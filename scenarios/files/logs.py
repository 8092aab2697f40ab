"""A simulator's records, one row a job. A log may be far longer than other tables, so only its times are kept."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.files.arrays import locate, read_file
from scenarios.files.spelling import suggestion
from scenarios.files.tables import is_date
from scenarios.files.text import opened
from scenarios.files.timestamps import seconds

# What a column may be called, the best name first. The names of Ciw and of simmer are among them.
_NAMES = {
    "arrival": r"arriv(al|ed|e)s?(date|time|at)?",
    "start": r"(servicestart|startservice|servicebegin)(date|time)? (start(ed|s)?|begin)(date|time|at)?",
    "departure": r"(serviceend|endservice)(date|time)? (depart(ure|ed)?s?|exit|end|finish|completion)(date|time|at)?",
    "service": r"activitytime service(time|duration)?",
    "outcome": r"recordtype finished",
    "node": r"node resource station",
    "run": r"replication run rep trial",
}
_TIMES = ("arrival", "start", "departure", "service")
_SERVED = ("service", "served", "true", "t", "yes", "1", "1.0")
_UNSERVED = (
    "rejection",
    "baulk",
    "renege",
    "incomplete",
    "interrupted service",
    "lost",
    "false",
    "f",
    "no",
    "0",
    "0.0",
)
_NOT_TEXT = (".xlsx", ".zip", ".json", ".rds", ".rdata", ".rda", ".mat", ".npy", ".npz", ".pkl", ".xls", ".ods")


@dataclass(frozen=True)
class Layout:
    """What the user says about a log: the names of columns by their roles, one node of several, and a time format."""

    columns: Mapping[str, str] = field(default_factory=dict)
    node: str | None = None
    time_format: str | None = None


@dataclass(frozen=True)
class Log:
    """One run, in the order of arrival. A job that was lost, or not finished, has NaN for its start and departure.

    `rows` are the jobs' places in the table, from 1. The times were rounded to multiples of `step`, if that is not 0.
    """

    name: str
    rows: Any
    arrival: Any
    start: Any
    departure: Any
    step: float


def read_logs(source: str | pd.DataFrame, layout: Layout) -> list[Log]:
    """Return the runs in a file or a data frame. Raises ValueError with the file and the cause."""
    name = source if isinstance(source, str) else "the data frame"
    try:
        if isinstance(source, str):
            return list(_runs(name, _read(source, layout), layout))
        places = _places(list(source.columns), layout)
        return list(_runs(name, {role: source.iloc[:, k] for role, k in places.items()}, layout))
    except (OSError, EOFError, ValueError, csv.Error) as error:
        raise ValueError(f"{name}: {error}") from None


def _places(header: Sequence[Any], layout: Layout) -> dict[str, int]:
    """The column for each role. Of the start, the departure and the service time, any two are enough."""
    names, places = [re.sub(r"[(\[].*|[\W_]", "", str(name).lower()) for name in header], {}
    for role, name in layout.columns.items():
        exact = [str(x).strip().lower() for x in header]
        if role not in _NAMES:
            raise ValueError(f"{role!r} is not the role of a column; {suggestion(role, _NAMES)}")
        if name.lower() not in exact:
            raise ValueError(f"has no column {name!r}; {suggestion(name, map(str, header))}")
        places[role] = exact.index(name.lower())
    if {"starttime", "activitytime"} <= set(names) and not any(re.fullmatch(_NAMES["arrival"], x) for x in names):
        places.setdefault("arrival", names.index("starttime"))  # to simmer, a job starts when it arrives
    for role, patterns in _NAMES.items():
        for pattern in patterns.split():
            found = [k for k, name in enumerate(names) if re.fullmatch(pattern, name) and k not in places.values()]
            if found and role not in places:
                if len(found) > 1:
                    raise ValueError(f"has several columns for the {role}; name one, as in {role}={header[found[0]]}")
                places[role] = found[0]
    if {"start", "departure"} <= places.keys():
        places.pop("service", None)
    if "arrival" not in places or len(places.keys() & _TIMES) < 3:
        role = next(role for role in _TIMES if role not in places)
        raise ValueError(f"has no column for the {role} among {', '.join(map(str, header)):.200}; say {role}=NAME")
    return places


def _read(reference: str, layout: Layout) -> dict[str, pd.Series]:
    path, part = locate(reference, Path())
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet

        header = pyarrow.parquet.read_schema(path).names
        places = _places(header, layout)
        return {role: pd.read_parquet(path, columns=[header[k]]).iloc[:, 0] for role, k in places.items()}
    other = part or path.suffix.lower() in _NOT_TEXT
    with io.StringIO(read_file(reference, Path(), str, _no_names)) if other else opened(path) as stream:
        head = stream.read(1 << 16).split("\n")[:200]
        line, separator, places = _header(head, layout)
        body = [text for text in head[line + 1 :] if re.search(r"\d", text)]
        if not body:
            raise ValueError("holds no jobs")
        first = _cells(body[0], separator)
        labelled = len(first) == len(_cells(head[line], separator)) + 1 and bool(first[-1])  # R names no row labels
        places = {role: k + labelled for role, k in places.items()}
        kinds = {k: "category" for role, k in places.items() if role not in _TIMES}
        kinds |= {k: "str" for role, k in places.items() if role in _TIMES[:3] and layout.time_format}
        stream.seek(0)
        for _ in range(line + 1):
            stream.readline()
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if separator == " " else separator,
            decimal="," if separator != "," and re.search(r"\d,\d", "\n".join(body)) else ".",
            names=range(max(len(first), max(places.values()) + 1)),
            usecols=list(places.values()),
            dtype=kinds,
            index_col=False,
            skipinitialspace=True,
        )
    return {role: frame[k] for role, k in places.items()}


def _no_names(array: Any) -> str:
    raise ValueError("holds an array, but a log needs columns with names; save it as CSV")


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])


def _header(lines: Sequence[str], layout: Layout) -> tuple[int, str, dict[str, int]]:
    """The first line that names the columns, its separator, and their places."""
    faults = []
    for line, text in enumerate(lines):
        separator = max(",;\t|", key=text.count) if re.search(r"[,;\t|]", text) else " "
        cells = _cells(text.lstrip("#% "), separator)
        try:
            return line, separator, _places(cells, layout)
        except ValueError as error:
            faults.append((sum(cell[:1].isalpha() for cell in cells) * (1 if separator == " " else 9), error))
    raise max(faults, key=lambda fault: fault[0])[1]


def _runs(name: str, columns: dict[str, pd.Series], layout: Layout) -> Iterator[Log]:
    single = any(column.dtype == np.float32 for column in columns.values())
    times = _times({role: columns.pop(role) for role in _TIMES if role in columns}, layout.time_format)
    kept = np.any([~np.isnan(x) for x in times.values()], axis=0)
    if "node" in columns or layout.node is not None:
        codes, nodes = _labels(columns["node"]) if "node" in columns else (0, [])
        if len(nodes) > 1 if layout.node is None else layout.node.lower() not in nodes:
            raise ValueError(f"choose one of its nodes: {', '.join(nodes) or 'it has no column for them':.200}")
        kept &= codes == (nodes.index(layout.node.lower()) if layout.node else 0)
    if not kept.any():
        raise ValueError("holds no jobs")
    _require(kept & np.isnan(times["arrival"]), "has no arrival")
    step = _step([times[role] for role in _TIMES[:3] if role in times], single)
    if "service" in times:
        service = times.pop("service")
        if "start" in times:
            times["departure"] = times["start"] + service
        else:
            times["start"] = times["departure"] - service
        step += min(step, _step([service], single))  # a constant service time only looks rounded
    _require(
        kept & (times["departure"] < times["start"] - step - 1e-13 * np.abs(times["start"])), "departs before it starts"
    )
    unserved = np.isnan(times["departure"])
    if "outcome" in columns:
        codes, outcomes = _labels(columns["outcome"])
        known = [k for k, outcome in enumerate(outcomes) if outcome in _SERVED + _UNSERVED]
        _require(kept & ~np.isin(codes, known), f"has an outcome that is none of {', '.join(_SERVED + _UNSERVED)}")
        unserved |= ~np.isin(codes, [k for k, outcome in enumerate(outcomes) if outcome in _SERVED])
    _require(kept & ~unserved & np.isnan(times["start"]) & (times["departure"] > times["arrival"]), "has no start")
    unserved |= np.isnan(times["start"])
    for role in ("start", "departure"):
        times[role] = np.where(unserved, np.nan, times[role])
    codes, runs = _labels(columns["run"]) if "run" in columns else (0, [""])
    _require(kept & (codes < 0), "has no run")
    for code, run in enumerate(runs):
        rows = _in_order(np.flatnonzero(kept & (codes == code)).astype(np.int32), times["arrival"], times["start"])
        if len(rows) and unserved[rows].all():
            raise ValueError("has a run in which no job is served")
        if len(rows):
            label = f"{name}, run {run}" if len(runs) > 1 else name
            yield Log(label, rows + 1, times["arrival"][rows], times["start"][rows], times["departure"][rows], step)


def _require(wrong: Any, fault: str) -> None:
    if wrong.any():
        raise ValueError(f"row {wrong.argmax() + 1} {fault}")


def _labels(column: pd.Series) -> tuple[Any, list[str]]:
    codes, labels = pd.factorize(column)
    return codes.astype(np.int32), [str(label).strip().lower() for label in labels]


def _in_order(rows: Any, arrival: Any, start: Any) -> Any:
    """Jobs that arrive and start together are shuffled, since the order of the file may be that of their services."""
    rows = rows[np.argsort(arrival[rows], kind="stable")]
    same = np.diff(arrival[rows]) == 0
    places = np.flatnonzero(np.r_[same, False] | np.r_[False, same]) if len(rows) else rows
    tied = np.random.default_rng(0).permutation(rows[places])
    rows[places] = tied[np.lexsort((start[tied], arrival[tied]))]
    return rows


def _times(columns: Mapping[str, pd.Series], time_format: str | None) -> dict[str, Any]:
    """Each column as floats. Dates become seconds from the earliest."""
    sample, found = columns["arrival"].dropna(), {}
    if len(sample) and (time_format or sample.dtype.kind == "M" or is_date(str(sample.iloc[0]))):
        roles = [role for role in columns if role != "service"]
        together = _dates(pd.concat([columns[role] for role in roles], ignore_index=True), len(roles), time_format)
        found = dict(zip(roles, np.split(together, len(roles)), strict=True))
    for role in columns.keys() - found.keys():
        column = columns[role].dt.total_seconds() if columns[role].dtype.kind == "m" else columns[role]
        numbers = column if column.dtype.kind == "f" else pd.to_numeric(column, errors="coerce")
        _require((numbers.isna() & column.notna()).to_numpy(), f"has no number for its {role}")
        found[role] = numbers.to_numpy(float, na_value=np.nan)
        if np.isinf(found[role]).any():  # never started, or never finished
            found[role] = np.where(np.isinf(found[role]), np.nan, found[role])
    return found


def _dates(cells: pd.Series, columns: int, time_format: str | None) -> Any:
    given = cells.notna().to_numpy()
    if not time_format and cells.dtype.kind != "M" and not re.match(r"\d{4}-\d\d-\d\d", str(cells[given].iloc[0])):
        rows, times = np.flatnonzero(given) % (len(cells) // columns) + 1, np.full(len(cells), np.nan)
        exact = seconds([str(cell).strip() for cell in cells[given]], rows.tolist())
        times[given] = exact - exact.min()
        return times
    dates = pd.to_datetime(cells, format=time_format or "ISO8601", utc=True, errors="coerce")
    unread = (given & dates.isna().to_numpy()).reshape(columns, -1).any(axis=0)
    _require(unread, f"has a time that is not in the form {time_format or 'of the first'}")
    return (dates - dates.min()).dt.total_seconds().to_numpy()


def _step(columns: Sequence[Any], single: bool) -> float:
    """The coarsest grid on which a column's largest times lie, be they cut to so many decimals or so many digits."""
    steps = [0.0]
    for column in columns:
        sample = np.abs(np.r_[column[:: 1 + len(column) // 5000], column[-100:]])
        if not len(sample := sample[sample > 0]):
            continue
        orders, top = 10.0 ** np.floor(np.log10(sample)), max(np.nanmax(column), sample.max())
        for digits in range(14):
            scaled = sample / orders * 10.0**digits
            if (np.abs(scaled - np.rint(scaled)) <= 2e-15 * scaled).all():
                step = 10.0 ** (math.floor(math.log10(top)) - digits)
                steps.append(step * max(1, np.gcd.reduce(np.rint(sample / step).astype(np.int64))))
                break
        steps.append(single * float(np.spacing(np.float32(top))))
    return float(max(steps))
