"""Writing the files of a report."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd


def write_report(out: Path, frames: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any]) -> None:
    """Write report.html, checks.csv, values.csv and manifest.json. Other files in `out` are left alone."""
    from reports.page import render  # matplotlib takes a while to import

    write_together(
        out,
        {
            "checks.csv": frames["checks"].to_csv(index=False, lineterminator="\n"),
            "values.csv": frames["values"].to_csv(index=False, lineterminator="\n"),
            "manifest.json": json.dumps(manifest, indent=1) + "\n",
            "report.html": render(frames, manifest),
        },
    )


def write_together(out: Path, files: Mapping[str, str | bytes]) -> None:
    """Write every file under a temporary name before renaming any, so that a failure leaves the earlier ones whole."""
    out.mkdir(parents=True, exist_ok=True)
    drafts = {name: out / f".{name}.{os.getpid()}.tmp" for name in files}
    try:
        for name, content in files.items():
            drafts[name].write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        for name, draft in drafts.items():
            draft.replace(out / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
