"""Finding scenarios: a file, a folder, a built-in name, or the data of a file."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scenarios.document import scenarios_of
from scenarios.errors import ScenarioError
from scenarios.scenario import Scenario
from scenarios.spelling import suggestion
from scenarios.text import read_text

Source = str | os.PathLike[str] | Mapping[str, Any]
Loaded = Scenario | tuple[str, ScenarioError]

_CATALOGUE = Path(__file__).parent / "catalogue"


def catalogue() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _CATALOGUE.glob("*.toml"))


def load(what: Source) -> list[Scenario]:
    """Return the scenarios of a file, a folder, a built-in name or a dictionary with a file's keys.

    There is one for each point of a sweep. Raises ScenarioError at the first fault.
    """
    found = []
    for item in load_each(what):
        if not isinstance(item, Scenario):
            raise item[1]
        found.append(item)
    return found


def load_each(what: Source) -> Iterator[Loaded]:
    """The same, but a bad scenario is yielded as its name and its error, and the rest still follow."""
    if isinstance(what, Mapping):
        yield from scenarios_of(dict(what), "scenario", "scenario", Path())
        return
    text = os.fspath(what)
    path = Path(text)
    if os.path.isdir(text):
        files = sorted(p for p in path.iterdir() if p.suffix.lower() in (".toml", ".json") and p.is_file())
        files = [file for file in files if file.name != "manifest.json" and not file.name.startswith(".")]
        if not files:
            yield text, ScenarioError(text, "", "this folder has no .toml or .json file")
        for file in files:
            yield from _load_file(file, str(file))
    elif os.path.exists(text):
        yield from _load_file(path, text)
    elif text in catalogue():
        yield from _load_file(_CATALOGUE / f"{text}.toml", text)
    else:
        hint = suggestion(text, catalogue())
        hint = f"; {hint}" if hint.startswith("did") and not path.suffix else ""
        yield path.stem, ScenarioError(text, "", f"there is no such file, folder or built-in scenario{hint}")


def _load_file(path: Path, source: str) -> Iterator[Loaded]:
    try:
        text = read_text(path)
        data = json.loads(text, object_pairs_hook=_once) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except OSError as error:
        yield path.stem, ScenarioError(source, "", error.strerror or "cannot be read")
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        kind = "JSON" if isinstance(error, json.JSONDecodeError) else "TOML"
        yield path.stem, ScenarioError(source, "", f"is not valid {kind}: {error}")
    except ValueError as error:
        yield path.stem, ScenarioError(source, "", str(error))
    except RecursionError:
        yield path.stem, ScenarioError(source, "", "is nested too deeply")
    else:
        yield from scenarios_of(data, source, path.stem, path.parent)


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key}: is given twice")
        table[key] = value
    return table
