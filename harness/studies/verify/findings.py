"""What a solver replied to one problem, what was found about it, and the report on all of them."""

import dis
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from analytic.core.arrays import Array
from harness.evidence.findings import CHECK_COLUMNS, Finding, Verdict
from harness.running.manifest import manifest
from harness.status import Status
from scenarios import Scenario
from scenarios.errors import printable
from scenarios.problems import problems

Trouble = Literal["refused", "crashed", "timed out", "garbage"]
Progress = Callable[[int, int], None]

CHECK = "solver"
_MOST_DIGITS = 16.0
_LONGEST_NOTE = 200
_VERDICTS: dict[str, Verdict] = {"rightly refused": "pass", "refused": "inconclusive", "not judged": "inconclusive"}


@dataclass(frozen=True)
class Reply:
    """What a solver did with one problem.

    Attributes:
        content: What it returned, or None.
        seconds: How long it took.
        trouble: Why there is no usable content, if there is none.
        message: The details of the trouble.
        deliberate: Whether a function raised its exception by a `raise` statement, outside NumPy and SciPy.
    """

    content: Any
    seconds: float
    trouble: Trouble | None = None
    message: str = ""
    deliberate: bool = False


def call(function: Callable[..., Any], *arguments: Any) -> Reply:
    """Call a solver, and return its result or its exception as a reply.

    A deliberate ValueError, ArithmeticError or NotImplementedError is a refusal. Any other exception is a crash.
    """
    start = time.perf_counter()
    try:
        return Reply(function(*arguments), time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        seconds, last = time.perf_counter() - start, error.__traceback__
        while last is not None and last.tb_next is not None:
            last = last.tb_next
        assert last is not None
        by_raise = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
        deliberate = by_raise and not last.tb_frame.f_globals.get("__name__", "").startswith(("numpy.", "scipy."))
        refused = deliberate and isinstance(error, ValueError | ArithmeticError | NotImplementedError)
        return Reply(None, seconds, "refused" if refused else "crashed", f"{type(error).__name__}: {error}", deliberate)


def brief(text: str) -> str:
    """Cut a solver's message to one short line that is safe to print."""
    return printable(text.strip()[:_LONGEST_NOTE])


def relative_errors(values: Array, truth: Array) -> tuple[float, Array]:
    """Return the relative error in the maximum norm, and that of each entry.

    The error of an entry whose true value is zero is taken relative to the largest true entry.
    """
    size = float(np.abs(truth).max()) or 1.0
    with np.errstate(over="ignore"):
        errors = np.abs(values - truth)
        return float(errors.max()) / size, errors / np.where(truth == 0, size, np.abs(truth))


@dataclass(frozen=True)
class Judgement:
    """One problem's outcome: a word, the checks behind it, and the relative errors."""

    word: str
    checks: Sequence[Finding]
    seconds: float
    in_norm: float = math.nan
    entrywise: float = math.nan

    @classmethod
    def whole(cls, word: str, name: str, reply: Reply, note: str, measure: str = "all") -> "Judgement":
        """The outcome for a reply that is judged as a whole, with no numbers to compare. `word` decides the verdict."""
        text = f"{word}: {brief(note)}" if note else word
        return cls(word, [Finding(CHECK, measure, name, verdict=_VERDICTS.get(word, "fail"), note=text)], reply.seconds)

    @property
    def worst(self) -> Finding:
        return min(self.checks, key=lambda check: ("fail", "inconclusive", "pass").index(check.verdict))


@dataclass(frozen=True)
class Verification:
    """The findings on one solver."""

    name: str
    scenarios: Sequence[Scenario] = field(repr=False)
    findings: Sequence[Judgement] = field(repr=False)

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each finding, with the columns of checks.csv."""
        pairs = zip(self.scenarios, self.findings, strict=True)
        rows = [{"scenario": s.name, **asdict(check)} for s, finding in pairs for check in finding.checks]
        return pd.DataFrame(rows, columns=CHECK_COLUMNS)

    @property
    def problems(self) -> pd.DataFrame:
        """A row for each problem, with its worst verdict and its correct digits."""
        return pd.DataFrame(
            {
                "problem": scenario.name,
                "tags": " ".join(problems()[scenario.source].tags) if scenario.source in problems() else "",
                "verdict": finding.worst.verdict,
                "finding": finding.word,
                "digits_in_norm": _digits(finding.in_norm),
                "digits_by_entry": _digits(finding.entrywise),
                "seconds": float(f"{finding.seconds:.2g}"),
                "note": finding.worst.note.removeprefix(finding.word).lstrip(": "),
            }
            for scenario, finding in zip(self.scenarios, self.findings, strict=True)
        )

    @property
    def summary(self) -> str:
        return ", ".join(f"{count} {word}" for word, count in Counter(x.word for x in self.findings).most_common())

    @property
    def status(self) -> Status:
        """A solver that never fails but gives no number that could be confirmed has not passed."""
        checks = self.checks
        if (checks["verdict"] == "fail").any():
            return Status.FAILED
        passed = checks["verdict"] == "pass"
        return Status.DONE if passed.all() or checks["value"][passed].notna().any() else Status.NO_ANSWER


def _digits(error: float) -> float:
    return math.nan if math.isnan(error) else round(max(0.0, -math.log10(max(error, 10**-_MOST_DIGITS))), 1)


def files(found: Verification, words: Sequence[str], exports: Collection[str]) -> dict[str, str | bytes]:
    """The report of `check`."""
    from reports.output import manifest_file
    from reports.sheet import Section, Sheet

    verdict, headline = {
        Status.DONE: ("pass", "No answer was wrong"),
        Status.FAILED: ("fail", "The solver failed on some problems"),
        Status.NO_ANSWER: ("inconclusive", "No number could be confirmed"),
    }[found.status]
    record = manifest("check", words, found.scenarios)
    digits = (
        "Correct digits are counted against the largest entry of the answer (in norm), and against each entry by "
        f"itself, of which the worst is shown. To repeat this: {record['command']}"
    )
    sections = [
        Section("Problems", digits, {"problems": found.problems}),
        Section("Checks", "", {"checks": found.checks}),
    ]
    sheet = Sheet(f"mambench check: {found.name}", verdict, headline, found.summary, sections)
    return {**sheet.files(exports), **manifest_file(record)}
