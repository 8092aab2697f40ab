"""Finding scenarios: a file, a folder, a built-in name, or the data of a file."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from analytic import InvalidModelError
from scenarios.errors import ScenarioError
from scenarios.files.spelling import suggestion
from scenarios.files.text import read_stream, read_text
from scenarios.format.document import scenarios_of
from scenarios.format.scenario import Scenario
from scenarios.models import model_class, model_names
from scenarios.problems import problems

if TYPE_CHECKING:
    from scenarios.format.objects import Described

Source = Union[str, os.PathLike[str], Mapping[str, Any], "Described"]
Sources = Source | Scenario | Sequence[Source | Scenario]
Loaded = Scenario | tuple[str, ScenarioError]

_CATALOGUE = Path(__file__).parents[1] / "catalogue"
_LARGEST = 64 << 20  # bytes in a scenario file


def catalogue() -> list[str]:
    """The names of the built-in scenarios."""
    return sorted(path.stem for path in _CATALOGUE.glob("*.toml"))


def starter(model: str) -> str:
    """A commented scenario file to begin with. Raises ValueError if there is no such model."""
    if model.lower() not in model_names():
        raise ValueError(f"there is no model {model!r}; {suggestion(model, model_names())}")
    if (file := _CATALOGUE.with_name("starters") / f"{model.lower()}.toml").exists():
        return file.read_text(encoding="utf-8")
    keys = "".join(f"# {key} =\n" for key in model_class(model.lower()).file_keys())
    return f'model = "{model.lower()}"\n\n[parameters]\n{keys}'


def load(what: Source) -> list[Scenario]:
    """Read and check scenarios.

    Args:
        what: A TOML or JSON file, a folder of them, "-" for standard input, the name of a built-in scenario or hard
            problem, a dictionary with a file's keys, a `Chain`, a `Queue`, a `Fluid`, or a model of your own. A file
            comes before a built-in scenario of the same name.

    Returns:
        One scenario for each file, or for each point of its sweep.

    Raises:
        ScenarioError: At the first fault.
    """
    found = []
    for item in load_each(what):
        if not isinstance(item, Scenario):
            raise item[1]
        found.append(item)
    return found


def load_all(what: Sequence[Sources], default: Sequence[Source]) -> list[Scenario]:
    """The scenarios that a function's arguments stand for, or with no argument those of `default`."""
    items = flattened(what)
    if what and not items:
        raise ValueError("the list of scenarios is empty; give none at all for the built-in ones")
    return [s for item in items or default for s in ([item] if isinstance(item, Scenario) else load(item))]


def flattened(what: Sequence[Sources]) -> list[Any]:
    """Replace each list or tuple among the arguments by its items."""
    return [item for entry in what for item in (entry if isinstance(entry, list | tuple) else [entry])]


def named_apart(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Return the scenarios with " (2)", " (3)" and so on added to repeated names, since results are keyed by name."""
    taken: set[str] = set()
    result = []
    for scenario in scenarios:
        name, copy = scenario.name, 1
        while name in taken:
            copy += 1
            name = f"{scenario.name} ({copy})"
        taken.add(name)
        result.append(replace(scenario, name=name))
    return result


def load_each(what: Source) -> Iterator[Loaded]:
    """Yield what `load` returns. A bad scenario is yielded as its name and its error, and the rest still follow."""
    if isinstance(what, Mapping):
        yield from scenarios_of(dict(what), "scenario", "scenario", Path())
        return
    if not isinstance(what, str | os.PathLike):
        from scenarios.format.objects import document_of  # it imports every family

        source = type(what).__name__
        try:
            yield from scenarios_of(document_of(what), source, source, Path())
        except InvalidModelError as error:
            yield source, ScenarioError(source, error.key, error.problem)
        return
    text = os.fspath(what)
    path = Path(text)
    if os.path.isdir(text) and os.access(text, os.R_OK):
        files = sorted(p for p in path.iterdir() if p.suffix.lower() in (".toml", ".json") and p.is_file())
        files = [file for file in files if file.name != "manifest.json" and not file.name.startswith(".")]
        if not files:
            yield text, ScenarioError(text, "", "this folder has no .toml or .json file")
        for file in files:
            yield from _load_file(file, str(file))
    elif text == "-" or os.path.exists(text):
        yield from _load_file(path, text)
    elif (name := text.lower()) in catalogue():
        yield from _load_file(_CATALOGUE / f"{name}.toml", name)
    elif name in problems():
        yield from scenarios_of(problems()[name].document, name, name, Path())
    else:
        hint = suggestion(text, [*catalogue(), *problems()])
        hint = f"; {hint}" if hint.startswith("did") and not path.suffix else ""
        yield path.stem, ScenarioError(text, "", f"there is no such file, folder or built-in scenario{hint}")


def _load_file(path: Path, source: str) -> Iterator[Loaded]:
    try:
        text = (read_stream if source == "-" or path.is_fifo() else read_text)(path, _LARGEST)
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        data = json.loads(text, object_pairs_hook=_without_repeated_keys) if is_json else tomllib.loads(text)
    except OSError as error:
        yield path.stem, ScenarioError(source, "", error.strerror or "cannot be read")
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        yield path.stem, ScenarioError(source, "", f"is not valid {'JSON' if is_json else 'TOML'}: {error}")
    except ValueError as error:
        yield path.stem, ScenarioError(source, "", str(error))
    except RecursionError:
        yield path.stem, ScenarioError(source, "", "is nested too deeply")
    else:
        yield from scenarios_of(data, source, path.stem, path.parent)


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object. The standard reader would silently keep the last value of a repeated key."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key}: is given twice")
        table[key] = value
    return table
