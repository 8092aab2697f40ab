"""The outcome of a run in a few words, for the report, the terminal and a result's repr."""

import math

import pandas as pd


def headline(verdicts: pd.DataFrame, checks: pd.DataFrame) -> str:
    """Count the measures by their verdicts. Checks are counted only if they fail."""
    counts = ", ".join(f"{(verdicts['verdict'] == x).sum()} {x}" for x in ("pass", "fail", "inconclusive"))
    failed = int((checks["verdict"] == "fail").sum())
    return f"{counted(len(verdicts), 'measure')}: {counts}" + f"; {counted(failed, 'check')} failed" * bool(failed)


def counted(number: int, noun: str) -> str:
    """A number with its noun, as in "1 check" or "3 checks"."""
    return f"{number} {noun}{'s' * (number != 1)}"


def resolution_text(resolution: float) -> str:
    """A relative error in percent, or as a power of ten if it is tiny. Nothing for a missing one."""
    if math.isnan(resolution):
        return ""
    return f"{resolution:.0e}" if 0 < resolution < 1e-4 else f"{100 * resolution:.2g}%"
