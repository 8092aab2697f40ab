"""What a group of checks hands back: verdicts, and flat records for the report."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, fields
from typing import Any, Literal

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Check:
    """One row of checks.csv: `value`, found by `method`, held against `reference`, found by `against`.

    A computed value may be `tolerance` away from its reference. A simulated one has the interval (low, high), from
    a run of `events` events.
    """

    check: str
    measure: str
    method: str
    value: float = math.nan
    reference: float = math.nan
    verdict: Verdict = "inconclusive"
    against: str = ""
    tolerance: float = math.nan
    low: float = math.nan
    high: float = math.nan
    events: int = 0
    note: str = ""


CHECK_COLUMNS = ["scenario", *(column.name for column in fields(Check))]
VALUE_COLUMNS = ["scenario", "method", "measure", "value", "error"]


@dataclass
class Findings:
    """The checks of one scenario, and records by the name of the table that they belong to."""

    checks: list[Check] = field(default_factory=list)
    tables: defaultdict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))

    def record(self, table: str, **row: Any) -> None:
        self.tables[table].append(row)

    def compare(
        self, check: str, measure: str, value: tuple[str, float], reference: tuple[str, float], tolerance: float
    ) -> None:
        """Add a check that two numbers, each with the name of its source, agree. NaN agrees with nothing."""
        verdict: Verdict = "pass" if abs(value[1] - reference[1]) <= tolerance else "fail"
        self.checks.append(Check(check, measure, value[0], value[1], reference[1], verdict, reference[0], tolerance))


@dataclass(frozen=True)
class Settings:
    """`confidence` is that of each interval, and `effort` multiplies every event budget."""

    seed: int
    confidence: float
    effort: float
