"""report.html: one file with no outside references."""

import json
import math
from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd

from reports.figures import Frames, by_scenario
from reports.style import Picture
from reports.tables import cell_text

_VERDICTS = ("pass", "fail", "inconclusive")
_CHECKS = (
    "expected",
    "cross_method",
    "invariant",
    "simulation",
    "rates",
    "eigenvalue_count",
    "heavy_traffic",
    "modelling_error",
)
_LONGEST_PARAMETER = 240  # characters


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
            {**row, **_section(grouped[row["scenario"]] if entry else {}, entry, checks), "pictures": pictures}
        )
    kinds = [kind for kind in dict.fromkeys((*_CHECKS, *checks["check"])) if kind in set(checks["check"])]
    return template("report.html").render(
        manifest=manifest,
        totals=_counts(checks),
        kinds=kinds,
        sections=sections,
        failures=checks[checks["verdict"] == "fail"].to_dict("records"),
        unanswered=[section for section in sections if section["status"] in ("invalid", "no answer")],
    )


def _section(frames: Frames, entry: Mapping[str, Any] | None, all_checks: pd.DataFrame) -> dict[str, Any]:
    checks = frames.get("checks", all_checks.iloc[:0])
    document: Any = entry["scenario"] if entry else {"description": "", "parameters": {}, "expected": {}}
    limits = checks["check"].isin(["eigenvalue_count", "heavy_traffic"])
    return {
        "description": document["description"],
        "source": document["expected"].get("source", ""),
        "digest": entry["sha256"] if entry else "",
        "parameters": {key: _brief(value) for key, value in document["parameters"].items()},
        "counts": _counts(checks),
        "by_kind": {kind: _counts(rows) for kind, rows in checks.groupby("check")},
        "measures": _measures(frames, checks),
        "methods": _methods(frames, checks),
        "limits": checks[limits].to_dict("records"),
        "open": checks[~limits & ((checks["verdict"] != "pass") | (checks["check"] == "modelling_error"))].to_dict(
            "records"
        ),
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
    for check in checks[checks["check"].isin(["expected", "simulation"])].to_dict("records"):
        rows.setdefault(check["measure"], {})["expected" if check["check"] == "expected" else check["method"]] = check
    blank = dict.fromkeys(("analytic", "expected", "simpy", "compiled"))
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
