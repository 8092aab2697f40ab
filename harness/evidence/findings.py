"""What a check is, what it works on, and what it finds."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from scenarios import Scenario

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Finding:
    """One row of checks.csv: `value`, found by `method`, held against `reference`, found by `against`.

    A computed value may be `tolerance` away from its reference. A simulated one has the interval (low, high), from
    a run of `events` events. `rests_on` is the route of a method, or what a simulation read: "story" or "matrices".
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
    rests_on: str = ""


CHECK_COLUMNS = ["scenario", *(column.name for column in fields(Finding))]
VALUE_COLUMNS = ["scenario", "method", "measure", "value", "error"]


@dataclass(frozen=True)
class Settings:
    """`confidence` is that of each interval, and `effort` multiplies every event budget."""

    seed: int
    confidence: float
    effort: float


@dataclass
class Case:
    """A scenario under one check: the findings so far, and flat records for the report, by the name of their table."""

    scenario: Scenario
    settings: Settings
    findings: list[Finding] = field(default_factory=list)
    tables: defaultdict[str, list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))

    def record(self, table: str, **row: Any) -> None:
        """Add a row to one of the report's tables."""
        self.tables[table].append(row)

    def compare(self, finding: Finding) -> None:
        """Add a finding that passes if its value is within its tolerance of its reference. NaN agrees with nothing."""
        agrees = abs(finding.value - finding.reference) <= finding.tolerance
        self.findings.append(replace(finding, verdict="pass" if agrees else "fail"))


@dataclass(frozen=True)
class Check:
    """One kind of check. It is a unit of work for one scenario, independent of the others.

    Attributes:
        run: Adds its findings to a case.
        intervals: An upper bound on the number of confidence intervals on which `run` will base a verdict.
        original: Whether it is given the scenario itself, even if the solvers need a fitted stand-in.
        cost: Checks of a higher cost start first.
    """

    run: Callable[[Case], None]
    intervals: Callable[[Scenario], int] = lambda scenario: 0
    original: bool = False
    cost: int = 0

    def on(self, scenario: Scenario, settings: Settings) -> Case:
        """Carry out the check."""
        case = Case(scenario, settings)
        self.run(case)
        return case
