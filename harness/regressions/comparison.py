"""What changed between two runs, beyond rounding and sampling error."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from harness.evidence.findings import CHECK_COLUMNS, VALUE_COLUMNS, Finding
from harness.running.manifest import Manifest
from reports.tables import cell_text, csv_text
from scenarios import ScenarioError
from scenarios.errors import printable
from scenarios.files.text import read_text

Row = Mapping[Any, Any]
Key = tuple[str, str, str, str]  # scenario, check, measure and method

_COMPARED = CHECK_COLUMNS[: CHECK_COLUMNS.index("note") + 1]  # the columns that every release has written
_NUMBERS = ("value", "error", "reference", "tolerance", "low", "high", "events")


@dataclass(frozen=True)
class _Run:
    record: Manifest
    values: Sequence[Row]
    checks: Sequence[Row]

    @classmethod
    def read(cls, folder: Path) -> "_Run":
        if not folder.is_dir():
            raise ScenarioError(str(folder), "", "there is no such folder")
        record = Manifest.read(folder)
        if record.kind not in ("run", "baseline", "check"):
            raise ScenarioError(str(folder), "", f"was written by `{record.kind}`, not by run, baseline or check")
        names = {re.sub(r"\r\n?", "\n", entry.name): entry.name for entry in record.scenarios}
        values = [] if record.kind == "check" else _rows(folder / "values.csv", VALUE_COLUMNS, names)
        return cls(record, values, [] if record.kind == "baseline" else _rows(folder / "checks.csv", _COMPARED, names))

    def keyed(self, every_row: bool) -> dict[Key, Row]:
        """The rows by key. Without `every_row`, only the first value of each measure, which is that of `auto`."""
        rows: dict[Key, Row] = {}
        for row in self.values:
            rows.setdefault((row["scenario"], "value", row["measure"], row["method"] * every_row), row)
        for row in self.checks if every_row else ():
            method = "" if self.record.kind == "check" else row["method"]
            rows.setdefault((row["scenario"], row["check"], row["measure"], method), row)
        return rows


def _rows(path: Path, columns: Sequence[str], names: Mapping[str, str]) -> list[Row]:
    """`names` has the scenarios of the manifest, by their names as they are read, which is with plain line ends."""
    try:
        frame = pd.read_csv(io.StringIO(read_text(path)), dtype=str, keep_default_na=False)
        if missing := [column for column in columns if column not in frame]:
            raise ValueError(f"has no column {missing[0]}")
        rows: list[dict[str, Any]] = [
            {key: float(row[key] or "nan") if key in _NUMBERS else csv_text(row[key]) for key in columns}
            for row in frame.fillna("").to_dict("records")
        ]
        if strangers := [row["scenario"] for row in rows if row["scenario"] not in names]:
            raise ValueError(f"has a row for {strangers[0]!r:.60}, which is no scenario of manifest.json")
        return [row | {"scenario": names[row["scenario"]]} for row in rows]
    except (OSError, ValueError) as error:
        raise ScenarioError(str(path), "", str(error)) from None


def compare_runs(before: Path, after: Path, rtol: float) -> pd.DataFrame:
    """One row for each thing compared, with the later number as its value and the earlier as its reference.

    A change or a loss is a fail. What is new, or is only less sure than it was, is inconclusive.
    """
    old, new = _Run.read(before), _Run.read(after)
    kinds = {old.record.kind, new.record.kind}
    if "check" in kinds and len(kinds) > 1:
        raise ScenarioError(str(after), "", "the results of `check` can be compared only with each other")
    rows = [{"scenario": name, **asdict(check)} for name, check in _compared(old, new, "baseline" not in kinds, rtol)]
    if not rows:
        raise ScenarioError(str(after), "", f"there is nothing to compare: neither it nor {before} has a value")
    return pd.DataFrame(rows, columns=CHECK_COLUMNS)[[*CHECK_COLUMNS[:7], "note"]]


def _compared(old: _Run, new: _Run, every_row: bool, rtol: float) -> Iterator[tuple[str, Finding]]:
    then, now = ({entry.name: entry.sha256 for entry in run.record.scenarios} for run in (old, new))
    for name in then | now:
        check = Finding("scenario", "", "", verdict="fail")
        if name not in then:
            yield name, replace(check, verdict="inconclusive", note="is new")
        elif then[name] != now.get(name):
            yield name, replace(check, note="has other parameters" if name in now else "is missing")
    first, second = old.keyed(every_row), new.keyed(every_row)
    for key in first | second:
        earlier, later = first.get(key), second.get(key)
        if key[0] in now and (key[0] in then or (later or {}).get("verdict") == "fail"):
            check = Finding(*key[1:], (later or {}).get("value", math.nan), (earlier or {}).get("value", math.nan))
            verdict, note = _difference(earlier, later, rtol)
            yield key[0], replace(check, verdict=verdict, note=note)


def _difference(earlier: Row | None, later: Row | None, rtol: float) -> tuple[Any, str]:
    """The verdict and the note for one key, from its row in each run. A run that lacks the key has None."""
    if later is None:
        return ("fail", "is missing") if earlier and earlier.get("verdict", "pass") == "pass" else ("pass", "")
    verdicts = (earlier or {}).get("verdict"), later.get("verdict")
    if earlier is None:
        return ("fail", "is new, and fails") if verdicts[1] == "fail" else ("inconclusive", "is new")
    if verdicts[0] != verdicts[1] and "fail" in verdicts:
        return "fail", f"went from {verdicts[0]} to {verdicts[1]}"
    gap, simulated = later["value"] - earlier["value"], later.get("events", 0) > 0 and earlier.get("events", 0) > 0
    rounding = rtol * abs(earlier["value"]) if math.isfinite(earlier["value"]) else 0.0
    if simulated:  # the intervals of each run hold all together, so those that are sound must overlap
        lower, upper = (earlier, later) if gap > 0 else (later, earlier)
        reach = lower["high"] - max(lower["value"], lower["low"]) + min(upper["value"], upper["high"]) - upper["low"]
        if "inconclusive" not in verdicts and abs(gap) > reach + rounding:
            return "fail", "moved by more than its intervals allow"
    else:
        stated = [row.get("error", row.get("tolerance")) for row in (earlier, later)]
        lost = math.isnan(later["value"]) and not math.isnan(earlier["value"])
        if lost or abs(gap) > sum(error for error in stated if error > 0) + rounding:
            return "fail", "has no value any more" if lost else "moved by more than its stated errors"
    if verdicts == ("pass", "inconclusive") and not simulated:
        return "inconclusive", "went from pass to inconclusive"
    return "pass", ""


def described(row: Row) -> str:
    """One row of a comparison, for a person."""
    subject = " ".join(filter(None, (row["check"], row["measure"], row["method"] and f"by {row['method']}")))
    numbers = [cell_text(row[key], 15) for key in ("reference", "value")]
    change = f": {numbers[0]} -> {numbers[1]}" if all(numbers) else ""
    label = "CHANGED" if row["verdict"] == "fail" else "note"
    return printable(f"{label} {row['scenario']}: {subject} {row['note']}{change}")
