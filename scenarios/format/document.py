"""From the data of a scenario file to scenarios: the keys, the sweep, and errors that name their place."""

import copy
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError

from analytic import InvalidModelError
from scenarios.errors import ScenarioError, located, within_range
from scenarios.files.spelling import suggestion, usual_case, usual_key, usual_keys
from scenarios.format.scenario import FORMAT, Expected, Scenario
from scenarios.models import model_forms, model_names
from scenarios.parameters.fields import Count, NonNegative, Number, Table
from scenarios.parameters.rounding import mended, note_of

_MOST_POINTS = 10_000

T = TypeVar("T", bound=BaseModel)


class ExpectedTable(BaseModel):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    rtol: NonNegative = Expected.rtol
    atol: NonNegative = Expected.atol
    stable: StrictBool | None = None
    source: str = ""


class Document(Table):
    format: Count = FORMAT
    name: Annotated[str, Field(min_length=1)] | None = None
    description: str = ""
    model: str
    measures: Annotated[list[str], Field(min_length=1, max_length=100_000)] | None = None
    parameters: dict[str, Any]
    sweep: dict[str, Any] = Field(default_factory=dict)
    expected: ExpectedTable = Field(default_factory=ExpectedTable)


def scenarios_of(data: Any, source: str, name: str, folder: Path) -> Iterator[Scenario | tuple[str, ScenarioError]]:
    """Yield a scenario for each point of the sweep, or in its place the point's name and what is wrong with it.

    `name` is the default name, and matrix files are looked for in `folder`.
    """
    try:
        if isinstance(data, dict):
            data = _in_usual_case(data, source)
            name = data["name"] if isinstance(data.get("name"), str) and data["name"] else name
            if isinstance(data.get("format"), int) and data["format"] > FORMAT:
                raise ScenarioError(source, "format", f"is {data['format']}; this release reads up to {FORMAT}")
        document = _validated(Document, data, source, "", {})
        if document.model not in model_names():
            hint = suggestion(document.model, model_names())
            raise ScenarioError(source, "model", f"{document.model!r} is not known; {hint}")
        with located(source, "sweep"):
            sweep = usual_keys(dict(_sweep_axes(document.sweep, source)))
            axes = [[(key, x, _sweep_label(x, n)) for n, x in enumerate(sweep[key][:_MOST_POINTS], 1)] for key in sweep]
        if math.prod(map(len, sweep.values())) > _MOST_POINTS:
            raise ScenarioError(source, "sweep", f"has more than {_MOST_POINTS} points")
    except ScenarioError as error:
        yield name, error
        return
    for choices in itertools.product(*axes):
        point = {key: value for key, value, _ in choices}
        label = ", ".join(f"{key}={text}" for key, _, text in choices)
        full_name = f"{name}[{label}]" if point else name
        try:
            with located(source, "parameters"), within_range(partial(list, (document.parameters, point))):
                scenario = _scenario(document, point, source, full_name, folder)
            yield scenario
        except ScenarioError as error:
            yield full_name, ScenarioError(source, error.key, f"{error.problem} (at {label})") if point else error


def _in_usual_case(data: dict[Any, Any], source: str) -> dict[str, Any]:
    """Put the keys and choices in their usual letter case. Measures keep theirs, as the output is keyed by them."""
    with located(source, ""):
        data = usual_keys(data)
        data.pop("$schema", None)
        if isinstance(data.get("model"), str):
            data["model"] = usual_key(data["model"])
        if isinstance(data.get("expected"), dict):
            data["expected"] = usual_keys(data["expected"], ExpectedTable.model_fields)
    with located(source, "parameters"):
        return data | {"parameters": usual_case(data["parameters"])} if "parameters" in data else data


def _scenario(document: Document, point: Mapping[str, Any], source: str, name: str, folder: Path) -> Scenario:
    """Build and check the scenario at one point of the sweep, which is empty if there is no sweep."""
    parameters = document.parameters
    if point:
        with located(source, "sweep"):
            parameters = copy.deepcopy(parameters)
            for key, value in point.items():
                _assign(parameters, key, usual_case(copy.deepcopy(value)), source)
            parameters = usual_case(parameters)
    notes: list[str] = []
    usual, *others = model_forms(document.model)
    kind = next((other for other in others if other.form in parameters), usual)
    model = _validated(kind, parameters, source, "parameters", {"folder": folder, "notes": notes})
    try:
        with mended(model.sums(), notes):
            model.check()
    except InvalidModelError as error:
        raise ScenarioError(source, f"parameters.{error.key}", error.problem) from None
    known = document.expected
    with located(source, "expected"):
        values = {model.measure(text): value for text, value in (known.model_extra or {}).items()}
    timed = all(model.declared.of(measure).at_time for measure in values)
    if not timed and known.stable is False:
        raise ScenarioError(source, "expected", "gives values, although it says that the model is not stable")
    texts = document.measures or [*model.usual_measures(), *(measure.text for measure in values)]
    with located(source, "measures"):
        measures = tuple(map(model.measure, dict.fromkeys(texts)))
    expected = Expected(values, known.rtol, known.atol, known.stable, known.source)
    model = model.bare() if point else model
    scenario = Scenario(name, model, measures, expected, document.description, source, point, note_of(notes))
    if values and timed and not document.measures:  # an overloaded model has none of the usual measures
        return scenario.with_measures([measure.text for measure in scenario.answerable_measures])
    return scenario


def _sweep_axes(sweep: Mapping[str, Any], source: str, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield each swept parameter's dotted key with its values.

    TOML reads a bare dotted key as nested tables, and keeps a quoted one flat. Both mean the same here.
    """
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _sweep_axes(values, source, f"{prefix}{key}.")
        elif isinstance(values, list) and values:
            yield prefix + key, values
        else:
            raise ScenarioError(source, f"sweep.{prefix}{key}", "must be a list of one or more values")


def _assign(parameters: Any, key: str, value: Any, source: str) -> None:
    """Set the parameter at a dotted key, such as "service.of.0.rate". A number in the key indexes a list."""
    *path, last = map(usual_key, key.split("."))
    try:
        for part in path:
            parameters = parameters[int(part) if isinstance(parameters, list) else part]
        parameters[int(last) if isinstance(parameters, list) else last] = value
    except (KeyError, IndexError, ValueError, TypeError):
        raise ScenarioError(source, f"sweep.{key}", "does not lead to a parameter") from None


def _sweep_label(value: Any, number: int) -> str:
    """How a swept value appears in a scenario's name: as itself if it is short, and else as its number."""
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 24 else f"#{number}"


def _validated(kind: type[T], data: Any, source: str, prefix: str, context: dict[str, Any]) -> T:
    """Validate the table at the key `prefix`, and raise Pydantic's first complaint as a ScenarioError."""
    try:
        return kind.model_validate(data, context=context)
    except ValidationError as error:
        fault = error.errors()[0]
        key = prefix + _key_in_file(fault["loc"], data)
        if isinstance(cause := fault.get("ctx", {}).get("error"), InvalidModelError):
            raise ScenarioError(source, f"{key}.{cause.key}".lstrip("."), cause.problem) from None
        key += ".type" * fault["type"].startswith("union_tag")
        raise ScenarioError(source, key.lstrip("."), _in_plain_words(fault)) from None


def _key_in_file(place: Sequence[int | str], data: Any) -> str:
    """Write Pydantic's path to a fault as a key. That path has a step for each table's `type`, which is left out."""
    key, entered = "", False
    for part in place:
        if not entered and isinstance(data, dict) and data.get("type") == part:
            entered = True
            continue
        key, entered = key + (f"[{part}]" if isinstance(part, int) else f".{part}"), False
        try:
            data = data[part]
        except (KeyError, IndexError, TypeError):
            data = None
    return key


def _in_plain_words(fault: Any) -> str:
    """Reword one of Pydantic's errors so that it reads on from the key."""
    if fault["type"] in ("missing", "union_tag_not_found"):
        return "is missing"
    if fault["type"] == "union_tag_invalid":
        given, types = str(fault["ctx"]["tag"]), fault["ctx"]["expected_tags"].replace("'", "").split(", ")
        return f"{given!r:.40} is not a type that can stand here; {suggestion(given, types)}"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "must be a table of keys and values"
    if fault["type"] == "less_than_equal" and fault["ctx"]["le"] > 1:
        return f"is {fault['input']!r:.40}, and the limit is {fault['ctx']['le']}"
    if fault["type"] == "too_long" and fault["ctx"]["max_length"] > 2:
        return f"has more than {fault['ctx']['max_length']} entries, which is the limit"
    if fault["type"] == "literal_error" and isinstance(fault["input"], str):
        choices = re.findall(r"'(\w+)'", fault["ctx"]["expected"])
        return f"{fault['input']!r:.40} is not known; {suggestion(fault['input'], choices)}"
    problem = str(fault["msg"]).replace("Input should", "must").replace(" after validation", "")
    problem = problem[0].lower() + problem[1:]
    return problem if isinstance(fault["input"], list | dict) else f"{problem}, not {fault['input']!r:.40}"
