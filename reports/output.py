"""Writing the files of a report."""

import errno
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from reports.tables import table_files

EXPORTS = ("markdown", "latex", "pdf")

_ERRORS_HEAD = "These are faults in mambench, not in the models. Please report them, with manifest.json.\n"
_MOST_DRAWN = 150  # scenarios with figures in the page


def _one_by_one(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
    return [task() for task in tasks]


def write_report(
    out: Path,
    frames: Mapping[str, pd.DataFrame],
    manifest: Mapping[str, Any],
    exports: Collection[str] = (),
    each: Callable[[Sequence[Callable[[], Any]]], Iterable[Any]] = _one_by_one,
) -> None:
    """Write report.html, the three tables, manifest.json and the `exports`; and errors.txt, if anything crashed.

    `each` gives the results of the tasks that draw the figures, in order, and may run them side by side. All else
    is saved first, with a page that has no figures yet, so that a fault in drawing loses no result.
    """
    from reports.figures import by_scenario, images  # matplotlib takes a while to import
    from reports.page import render

    if unknown := set(exports) - set(EXPORTS):
        raise ValueError(f"an export must be one of {', '.join(EXPORTS)}; not {unknown.pop()!r}")
    parts = by_scenario(frames)
    files: dict[str, str | bytes] = {**manifest_file(manifest)}
    files["report.html"] = render(frames, manifest, {name: [] for name in parts})
    for name in ("verdicts", "checks", "values"):
        files |= table_files(name, frames[name], exports)
    crashes = frames["errors"].to_dict("records") if "errors" in frames else []
    if crashes:
        texts = (f"{x['scenario']}: {x['check']} {x['method']}\n{x['traceback']}" for x in crashes)
        files["errors.txt"] = "\n".join([_ERRORS_HEAD, *texts])
    write_together(out, files)
    with suppress(OSError):  # an earlier run's tracebacks would pass for this one's
        if not crashes and (out / "errors.txt").read_bytes().startswith(_ERRORS_HEAD.encode()):
            (out / "errors.txt").unlink()

    wanted = [(name, "svg") for name in list(parts)[:_MOST_DRAWN]]
    wanted += [(name, "pdf") for name in parts if "pdf" in exports]
    drawn = dict(zip(wanted, each([partial(images, parts[name], form) for name, form in wanted]), strict=True))
    files = {"report.html": render(frames, manifest, {name: drawn.get((name, "svg"), []) for name in parts})}
    for number, name in enumerate(parts, 1):
        stem = re.sub(r"[^A-Za-z0-9]+", "-", name)[:60].strip("-")
        for index, (image, _) in enumerate(drawn.get((name, "pdf"), []), 1):
            files[f"figures/{number}-{stem}-{index}.pdf"] = image
    write_together(out, files)


def manifest_file(manifest: Mapping[str, Any]) -> dict[str, str]:
    return {"manifest.json": json.dumps(manifest, indent=1) + "\n"}


def require_free(out: Path, names: Iterable[str]) -> None:
    """Raise FileExistsError if a file in the way is someone else's: one beside no manifest of ours."""
    try:
        record = json.loads((out / "manifest.json").read_bytes())
    except (OSError, ValueError, RecursionError):
        record = None
    if isinstance(record, dict) and str(record.get("command")).startswith("mambench "):
        return
    others = [name for name in names if name not in ("report.html", "checks.csv", "manifest.json")]
    for name in ["manifest.json"] if record else others:
        if (out / name).exists():
            raise FileExistsError(errno.EEXIST, f"its {name} is not from mambench, and would be lost")


def write_together(out: Path, files: Mapping[str, str | bytes]) -> None:
    """Write every file under a temporary name before renaming any, so that a failure leaves the earlier ones whole."""
    if "manifest.json" in files:
        require_free(out, files)
    drafts = {name: (out / name).with_name(f".{Path(name).name}.{os.getpid()}.tmp") for name in files}
    try:
        for name, content in files.items():
            if (out / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, f"{name} is a folder")
            drafts[name].parent.mkdir(parents=True, exist_ok=True)
            drafts[name].write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        for name, draft in drafts.items():
            draft.replace(out / name)
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
