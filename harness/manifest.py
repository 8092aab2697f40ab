"""The record of a run: what is needed to repeat it."""

import platform
import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from harness.findings import Settings
from scenarios import Scenario

FORMAT = 1
_PACKAGES = ("mambench", "numpy", "scipy", "numba", "simpy", "pandas")


def manifest(
    scenarios: Sequence[Scenario], what: Sequence[str], settings: Settings, false_alarm_rate: float, intervals: int
) -> dict[str, Any]:
    """Each scenario is recorded whole, so that the manifest outlives the files that it was read from."""
    options = ["--seed", str(settings.seed)]
    options += ["--effort", repr(settings.effort)] if settings.effort != 1 else []
    options += ["--false-alarm-rate", repr(false_alarm_rate)] if false_alarm_rate != 0.01 else []
    return {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": shlex.join(["mambench", "run", *what, *options]),
        "seed": settings.seed,
        "effort": settings.effort,
        "false_alarm_rate": false_alarm_rate,
        "intervals": intervals,
        "confidence": settings.confidence,
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        "platform": f"{platform.system()} {platform.machine()}",
        "scenarios": [
            {"name": s.name, "source": s.source, "sha256": s.digest, "scenario": s.document()} for s in scenarios
        ],
    }


def version(package: str) -> str:
    """The installed version of a package."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
