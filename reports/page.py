"""report.html: one file with no outside references."""

import json
import math
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import jinja2
import pandas as pd

from reports.figures import Frames, by_scenario
from reports.headline import counted, resolution_text
from reports.style import Picture
from reports.tables import cell_text

_VERDICTS = ("pass", "fail", "inconclusive")
_LONGEST_PARAMETER = 240  # characters
_LONGEST_DOUBT = 60  # so that three of them fit the first screen of a phone


def template(name: str) -> jinja2.Template:
    """A page's template, in which every value is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = cell_text
    environment.filters["resolution"] = resolution_text
    environment.filters["counted"] = counted
    return environment.get_template(name)


def render(frames: Frames, manifest: Mapping[str, Any], images: Mapping[str, list[tuple[bytes, str]]]) -> str:
    """Return the page. `images` has each scenario's figures as SVG, with their captions."""
    checks, grouped = frames["checks"], by_scenario(frames)
    documents = {entry["name"]: entry for entry in manifest["scenarios"]}
    sections: list[dict[Any, Any]] = []
    for row in frames["scenarios"].to_dict("records"):
        entry = documents.get(row["scenario"]) if row["model"] else None
        pictures = [Picture.of_svg(*drawn) for drawn in images[row["scenario"]]] if entry else []
        sections.append(
            {**row, **_section(grouped[row["scenario"]] if entry else {}, entry, frames), "pictures": pictures}
        )
    return template("report.html").render(
        manifest=manifest,
        totals=_counts(frames["verdicts"]),
        verdicts=frames["verdicts"].to_dict("records"),
        sections=sections,
        doubts=_doubts(sections),
        failures=checks[checks["verdict"] == "fail"].to_dict("records"),
        unanswered=[section for section in sections if section["status"] in ("invalid", "no answer")],
    )


def _doubts(sections: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """What is not confirmed, failures first: a short line for each scenario and each verdict other than a pass."""
    doubts = []
    for verdict in ("fail", "inconclusive"):
        for number, section in enumerate(sections, 1):
            names = [row["measure"] for row in section["verdicts"] if row["verdict"] == verdict]
            if verdict == "fail" and not names:
                names = [f"the check {name}" for name in section["failed_checks"]]
            text = _first_few(names)
            if verdict == "inconclusive" and section["status"] in ("invalid", "no answer"):
                text = _cut(f"{section['status']}: {section['message']}")
            elif text and section["status"] != "solved":
                text += f" ({section['status']})"
            if text:
                doubts.append({"verdict": verdict, "section": number, "scenario": section["scenario"], "text": text})
    return doubts


def _first_few(names: list[str]) -> str:
    """As many of the names as fit a short line, and the number of the others."""
    shown = max(1, sum(end <= _LONGEST_DOUBT for end in accumulate(len(name) + 2 for name in names)))
    return _cut(", ".join(names[:shown])) + f" and {len(names) - shown} more" * (len(names) > shown)


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_DOUBT else text[:_LONGEST_DOUBT] + "…"


def _section(frames: Frames, entry: Mapping[str, Any] | None, whole_run: Frames) -> dict[str, Any]:
    checks, verdicts = (frames.get(name, whole_run[name].iloc[:0]) for name in ("checks", "verdicts"))
    document: Any = entry["scenario"] if entry else {"description": "", "parameters": {}, "expected": {}}
    limits = checks["check"].isin(["eigenvalue_count", "heavy_traffic"])
    audits = (checks["about"] == "*") & (checks["check"] != "invariant")
    notable = (checks["verdict"] != "pass") | (checks["check"] == "modelling_error")
    return {
        "description": document["description"],
        "source": document["expected"].get("source", ""),
        "mended": entry.get("note", "") if entry else "",
        "digest": entry["sha256"] if entry else "",
        "parameters": {key: _brief(value) for key, value in document["parameters"].items()},
        "counts": _counts(verdicts),
        "verdicts": verdicts.to_dict("records"),
        "failed_checks": checks.loc[checks["verdict"] == "fail", "check"].unique().tolist(),
        "coarsest": verdicts.loc[verdicts["verdict"] == "pass", "resolution"].max(),
        "untested": frames["untested"]["text"].iloc[0] if "untested" in frames else "",
        "audits": checks[audits].to_dict("records"),
        "measures": _measures(frames, checks),
        "methods": _methods(frames, checks),
        "limits": checks[limits].to_dict("records"),
        "open": checks[~limits & ~audits & notable].to_dict("records"),
        "simulations": frames["simulations"].to_dict("records") if "simulations" in frames else [],
    }


def _counts(checks: pd.DataFrame) -> dict[str, int]:
    return {verdict: int((checks["verdict"] == verdict).sum()) for verdict in _VERDICTS}


def _reference(frames: Frames) -> pd.DataFrame | None:
    """The values of the method that `auto` chose, by measure."""
    if "values" not in frames:
        return None
    chosen = frames["methods"].loc[frames["methods"]["role"] == "reference", "method"]
    return frames["values"][frames["values"]["method"].isin(chosen)].set_index("measure")


def _measures(frames: Frames, checks: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each measure: the analytic value, what the file expects, and each engine's interval."""
    rows: dict[str, dict[str, Any]] = {}
    if (reference := _reference(frames)) is not None:
        rows = {str(measure): {"analytic": row} for measure, row in reference.to_dict("index").items()}
    kinds = checks["check"].isin(["expected", "simulation", "second_reader"]) & (checks["measure"] != "all")
    for check in checks[kinds & (checks["value"].notna() | (checks["check"] != "second_reader"))].to_dict("records"):
        column = check["method"] if check["check"] == "simulation" else check["check"]
        rows.setdefault(check["measure"], {})[column] = check
    for check in checks[(checks["check"] == "proof") & (checks["covers"] != "") & checks["value"].notna()].to_dict(
        "records"
    ):
        rows.setdefault(check["measure"], {})["proof"] = check
    blank = dict.fromkeys(("analytic", "expected", "proof", "second_reader", "simpy", "compiled"))
    return [{"measure": measure, **blank, **row} for measure, row in rows.items()]


def _methods(frames: Frames, checks: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each method, with its largest relative difference from the reference and its largest stated error."""
    rows: list[dict[Any, Any]] = []
    reference = _reference(frames)
    for row in frames["methods"].to_dict("records") if "methods" in frames else []:
        difference = stated = math.nan
        if reference is not None and row["role"] != "declined":
            values = frames["values"][frames["values"]["method"] == row["method"]].set_index("measure")
            scale = reference["value"].abs().where(reference["value"] != 0)
            stated = (values["error"] / scale).max()
            if row["role"] != "reference":
                difference = ((values["value"] - reference["value"]).abs() / scale).max()
        own = checks[(checks["method"] == row["method"]) & checks["check"].isin(["cross_method", "invariant"])]
        rows.append({**row, "difference": difference, "stated": stated, "counts": _counts(own)})
    return sorted(rows, key=lambda row: row["role"] == "declined")


def _brief(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= _LONGEST_PARAMETER else "(in manifest.json)"
