"""The figures and tables of the source texts, computed afresh, and a test of each claim that the texts make of them."""

from dataclasses import asdict

import pandas as pd
from threadpoolctl import threadpool_limits

from harness.running.manifest import manifest
from harness.studies.reproduce import chapter, conditioning, lecture, slides, speed
from reports.output import EXPORTS, manifest_file
from reports.sheet import Section, Sheet

_EXHIBITS = (
    chapter.blocking,
    chapter.breakdowns,
    conditioning.conditioning,
    speed.speed,
    lecture.worked_example,
    slides.mg1,
    slides.gm1,
    slides.renewal,
)


def reproduction() -> tuple[pd.DataFrame, dict[str, str | bytes]]:
    """The claims with their verdicts, and the files of the report."""
    with threadpool_limits(1):
        exhibits = [exhibit() for exhibit in _EXHIBITS]
    claims = pd.DataFrame(asdict(claim) for _, tested in exhibits for claim in tested)
    claims.insert(2, "verdict", claims.pop("holds").map({True: "holds", False: "does not hold"}))
    held = int((claims["verdict"] == "holds").sum())
    sheet = Sheet(
        "mambench reproduce",
        "pass" if held == len(claims) else "inconclusive",
        f"{held} of {len(claims)} claims hold",
        "Each figure is also a PDF file with its data as CSV, and each table is also CSV, Markdown and LaTeX.",
        [Section("Claims", tables={"claims": claims}), *(section for section, _ in exhibits)],
    )
    return claims, {**sheet.files(EXPORTS), **manifest_file(manifest("reproduce", []))}
