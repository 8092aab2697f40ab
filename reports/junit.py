"""Checks as JUnit XML, which CI servers display: a suite for each scenario, and a case for each check."""

import re
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from reports.tables import cell_text

_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_ELEMENTS = {"fail": "failure", "inconclusive": "skipped", "error": "error"}


def as_junit(checks: pd.DataFrame, errors: Iterable[tuple[str, str]] = ()) -> str:
    """An inconclusive check counts as skipped. `errors` has the name and fault of each scenario that could not run."""
    rows: list[dict[Any, Any]] = checks.to_dict("records")
    rows += [{"scenario": name, "check": "solved", "verdict": "error", "note": fault} for name, fault in errors]
    root, suites = ElementTree.Element("testsuites", name="mambench"), dict[str, ElementTree.Element]()
    for row in rows:
        text = {key: _NOT_XML.sub("?", cell_text(value, 15)) for key, value in row.items()}
        if text["scenario"] not in suites:
            suites[text["scenario"]] = ElementTree.SubElement(root, "testsuite", name=text["scenario"])
        name = " / ".join(filter(None, (text.get(key) for key in ("check", "measure", "method"))))
        case = ElementTree.SubElement(suites[text["scenario"]], "testcase", classname=text["scenario"], name=name)
        if row["verdict"] in _ELEMENTS:
            numbers = f"{text['value']} against {text['reference']}" if text.get("value") else ""
            ElementTree.SubElement(
                case, _ELEMENTS[row["verdict"]], message="; ".join(filter(None, (numbers, text["note"])))
            )
    for parent in (root, *suites.values()):
        for key, tag in {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}.items():
            parent.set(key, str(len(parent.findall(f".//{tag}"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"
