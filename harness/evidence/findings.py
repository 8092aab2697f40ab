"""What a check is, what it works on, and what it finds."""

import math
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

from analytic import InvalidModelError, NoAnswerError
from scenarios import Scenario
from scenarios.core.engine import Reads
from scenarios.errors import within_range
from simulate import CannotSimulateError

Verdict = Literal["pass", "fail", "inconclusive"]

# A value can be wrong in three places, and evidence for one says nothing of the others.
PLACES = ("matrices", "solution", "reading")
COVERED_BY: dict[Reads, str] = {"story": " ".join(PLACES), "file": "solution reading", "matrices": "solution reading"}
EVERY_MEASURE = "*"
INTERNAL_ERROR = "internal_error"


@dataclass(frozen=True)
class Finding:
    """One row of checks.csv: `value`, found by `method`, held against `reference`, found by `against`.

    A computed value may be `tolerance` away from its reference. A simulated one has the interval (low, high), from
    a run of `events` events. `rests_on` is the route of a method, or what a witness read of the model. `technique`
    and `gain` are those of the interval.

    Four fields say what the finding means for the verdicts on measures. `about` is the measure on which it
    bears, or EVERY_MEASURE, or empty. If it passes, it is `evidence`, in words, that the places named in `covers` hold
    no fault that would change the value by more than the share `resolution`.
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
    about: str = ""
    covers: str = ""
    resolution: float = math.nan
    evidence: str = ""
    technique: str = ""
    gain: float = math.nan


CHECK_COLUMNS = ["scenario", *(column.name for column in fields(Finding))]
VALUE_COLUMNS = ["scenario", "method", "measure", "value", "error"]


@dataclass(frozen=True)
class Settings:
    """`confidence` is that of each interval, `effort` multiplies every budget, and `plain` is as in `estimate`."""

    seed: int
    confidence: float
    effort: float
    plain: bool = False
    prove: bool = False  # whatever can be proven in some minutes, and not only what is cheap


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
        gap = abs(finding.value - finding.reference)
        if finding.covers and finding.reference:  # zero against zero is evidence of nothing
            finding = replace(finding, resolution=(gap + finding.tolerance) / abs(finding.reference))
        self.findings.append(replace(finding, verdict="pass" if gap <= finding.tolerance else "fail"))

    @contextmanager
    def attempt(self, check: str, method: str = "") -> Iterator[None]:
        """Leave a row if the work inside ends early: inconclusive if it declines, and a failure if it crashes."""
        try:
            with within_range(self.scenario.numbers):
                yield
        except (NoAnswerError, CannotSimulateError) as error:
            self.findings.append(Finding(check, "all", method, note=str(error)))
        except InvalidModelError as error:  # a fault that only solving shows, such as a second closed class
            self.record("status", status="invalid", message=str(self.scenario.fault(error)))
        except Exception as error:
            note = f"{internal_error(error)}; the traceback is in errors.txt"
            self.findings.append(Finding(INTERNAL_ERROR, check, method, verdict="fail", note=note))
            self.record("errors", check=check, method=method, traceback=traceback.format_exc())


def internal_error(error: Exception) -> str:
    """The message for an exception that no input should have caused."""
    return f"a fault in mambench, not in the model: {type(error).__name__}: {error!s:.200}"


@dataclass(frozen=True)
class Check:
    """One kind of check. It is a unit of work for one scenario, independent of the others.

    Attributes:
        name: What checks.csv calls it, if it cannot be carried out.
        run: Adds its findings to a case.
        intervals: An upper bound on the number of confidence intervals on which `run` will base a verdict.
        original: Whether it is given the scenario itself, even if the solvers need a fitted stand-in.
        cost: Checks of a higher cost start first.
    """

    name: str
    run: Callable[[Case], None]
    intervals: Callable[[Scenario], int] = lambda scenario: 0
    original: bool = False
    cost: int = 0

    def on(self, scenario: Scenario, settings: Settings) -> Case:
        """Carry out the check."""
        case = Case(scenario, settings)
        with case.attempt(self.name):
            self.run(case)
        return case
