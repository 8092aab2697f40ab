import math

import pytest

from harness.evidence.findings import Finding
from harness.evidence.verdicts import MeasureVerdict, verdict_on

ANSWER = MeasureVerdict("mean_level", 2.0, 1e-15, "cyclic_reduction")


def backing(covers, resolution, about="mean_level", verdict="pass", **others):
    return Finding(
        "x", about, "y", verdict=verdict, about=about, covers=covers, resolution=resolution, evidence=covers, **others
    )


AUDIT, ROUTE, READER = backing("matrices", 1e-12, "*"), backing("solution", 1e-9), backing("solution reading", 0.02)


def test_the_resolution_is_that_of_the_weakest_place():
    found = verdict_on(ANSWER, [AUDIT, ROUTE, READER])
    assert (found.verdict, found.resolution, found.solution) == ("pass", 0.02, "solution (1e-09)")


@pytest.mark.parametrize(("findings", "missing"), [([ROUTE, READER], "matrices"), ([AUDIT, *[ROUTE] * 12], "reading")])
def test_no_number_of_rows_makes_up_for_a_missing_place(findings, missing):
    found = verdict_on(ANSWER, findings)
    assert found.verdict == "inconclusive"
    assert found.note.startswith(f"{missing}: no independent evidence")
    assert math.isnan(found.resolution)


def test_coarse_evidence_says_how_long_a_run_would_settle_it():
    found = verdict_on(ANSWER, [backing("matrices solution reading", 0.06, events=10**6)])
    assert (found.verdict, found.resolution) == ("inconclusive", 0.06)
    assert "4e+06 events" in found.note


@pytest.mark.parametrize(
    ("about", "verdict"), [("mean_level", "fail"), ("*", "fail"), ("", "inconclusive"), ("p_level(0)", "pass")]
)
def test_a_failure_reaches_the_measures_that_it_bears_on(about, verdict):
    assert verdict_on(ANSWER, [AUDIT, READER, backing("", math.nan, about, "fail")]).verdict == verdict


def test_evidence_for_another_measure_does_not_count():
    assert verdict_on(ANSWER, [AUDIT, backing("solution reading", 0.01, "p_level(0)")]).verdict == "inconclusive"
