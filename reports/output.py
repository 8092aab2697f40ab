"""Writing the files of a report."""

import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from reports.tables import table_files

EXPORTS = ("markdown", "latex", "pdf")


def write_report(
    out: Path, frames: Mapping[str, pd.DataFrame], manifest: Mapping[str, Any], exports: Collection[str] = ()
) -> None:
    """Write report.html, checks.csv, values.csv, manifest.json and the `exports`. Other files are left alone."""
    from reports.figures import by_scenario, images  # matplotlib takes a while to import
    from reports.page import render

    if unknown := set(exports) - set(EXPORTS):
        raise ValueError(f"an export must be one of {', '.join(EXPORTS)}; not {unknown.pop()!r}")
    files: dict[str, str | bytes] = {**manifest_file(manifest), "report.html": render(frames, manifest)}
    for name in ("checks", "values"):
        files |= table_files(name, frames[name], exports)
    for number, (name, own) in enumerate(by_scenario(frames).items() if "pdf" in exports else (), 1):
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:60].strip("-")
        for index, (image, _) in enumerate(images(own, "pdf"), 1):
            files[f"figures/{number}-{stem}-{index}.pdf"] = image
    write_together(out, files)


def manifest_file(manifest: Mapping[str, Any]) -> dict[str, str]:
    return {"manifest.json": json.dumps(manifest, indent=1) + "\n"}


def write_together(out: Path, files: Mapping[str, str | bytes]) -> None:
    """Write every file under a temporary name before renaming any, so that a failure leaves the earlier ones whole."""
    drafts = {name: (out / name).with_name(f".{Path(name).name}.{os.getpid()}.tmp") for name in files}
    try:
        for name, content in files.items():
            if (out / name).is_dir():
                raise IsADirectoryError(21, f"{name} is a folder")
            drafts[name].parent.mkdir(parents=True, exist_ok=True)
            drafts[name].write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        for name, draft in drafts.items():
            draft.replace(out / name)
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
