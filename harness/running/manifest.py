"""The record of a command's work: what is needed to repeat it."""

import json
import platform
import shlex
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from harness.evidence.findings import Settings
from harness.running.versions import versions
from scenarios import Scenario, ScenarioError
from scenarios.files.text import read_text
from scenarios.format.document import scenarios_of
from scenarios.format.plant import Plant

FORMAT = 1

Kind = Literal["run", "baseline", "check", "reproduce", "calibrate"]


def manifest(kind: Kind, words: Sequence[str], scenarios: Sequence[Scenario] = (), **facts: Any) -> dict[str, Any]:
    """`words` follow `kind` in the command. Each scenario is recorded whole, so that it outlives its files."""
    return {
        "format": FORMAT,
        "kind": kind,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": shlex.join(["mambench", kind, *words]),
        **facts,
        "versions": versions(),
        "platform": f"{platform.system()} {platform.machine()}",
        "scenarios": [
            {"name": s.name, "source": s.source, "sha256": s.digest, "scenario": s.document()}
            | ({"note": s.note} if s.note else {})
            for s in scenarios
        ],
    }


def run_manifest(
    scenarios: Sequence[Scenario],
    what: Sequence[str],
    settings: Settings,
    false_alarm_rate: float,
    intervals: int,
    plant: Plant,
) -> dict[str, Any]:
    """The manifest of `run`. It has the keys `plant`, `plain` and `prove` only if those options were given."""
    options = ["--seed", str(settings.seed)]
    options += ["--effort", repr(settings.effort)] if settings.effort != 1 else []
    options += ["--false-alarm-rate", repr(false_alarm_rate)] if false_alarm_rate != 0.01 else []
    options += [word for key, factor in plant.items() for word in ("--plant", f"{key}={factor!r}")]
    flags = [flag for flag in ("plain", "prove") if getattr(settings, flag)]
    options += [f"--{flag}" for flag in flags]
    facts: dict[str, Any] = {"seed": settings.seed, "effort": settings.effort, "false_alarm_rate": false_alarm_rate}
    facts |= {"plant": dict(plant)} if plant else {}
    facts |= dict.fromkeys(flags, True)
    return manifest("run", [*what, *options], scenarios, **facts, intervals=intervals, confidence=settings.confidence)


class _Entry(BaseModel):
    name: str
    source: str
    sha256: str
    scenario: dict[str, Any]
    note: str = ""


class Manifest(BaseModel):
    """A manifest as read back. Only that of a run has a seed."""

    format: int
    kind: Kind = "run"
    versions: dict[str, str]
    scenarios: list[_Entry]
    seed: int = 1
    effort: float = 1.0
    false_alarm_rate: float = 0.01
    plant: dict[str, float] = {}
    plain: bool = False
    prove: bool = False
    path: str = ""

    @classmethod
    def read(cls, place: Path) -> "Manifest":
        """From the file, or from its folder. Raises ScenarioError."""
        path = place / "manifest.json" if place.is_dir() else place
        try:
            data = json.loads(read_text(path))
            if isinstance(data, dict) and isinstance(data.get("format"), int) and data["format"] > FORMAT:
                raise ValueError(f"its format is {data['format']}; this release reads up to {FORMAT}")
            return cls.model_validate(data).model_copy(update={"path": str(path)})
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise ScenarioError(str(path), key, "is missing or wrong, so this is no manifest") from None
        except (json.JSONDecodeError, RecursionError) as error:
            raise ScenarioError(str(path), "", f"is not valid JSON: {error}") from None
        except (OSError, ValueError) as error:
            raise ScenarioError(str(path), "", str(getattr(error, "strerror", error))) from None

    def load(self) -> list[Scenario]:
        """The scenarios, each held against its hash."""
        found = []
        for index, entry in enumerate(self.scenarios):
            item = next(scenarios_of(entry.scenario, entry.source, entry.name, Path(self.path).parent))
            if not isinstance(item, Scenario):
                raise ScenarioError(self.path, f"scenarios[{index}].{item[1].key}", item[1].problem)
            if item.digest != entry.sha256:
                raise ScenarioError(self.path, f"scenarios[{index}]", "was changed: it does not match its hash")
            found.append(replace(item, note=entry.note))
        return found

    def other_versions(self) -> str:
        """The packages that differ here, with which the last digits and the random numbers may."""
        here = versions()
        changed = ((name, old) for name, old in self.versions.items() if here.get(name, old) != old)
        return ", ".join(f"{name} {old} (here {here[name]})" for name, old in changed)
