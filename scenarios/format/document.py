"""From the data of a scenario file to scenarios: the keys, the sweep, and errors that name their place."""

import copy
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError

from analytic import InvalidModelError, NoAnswerError
from scenarios.core.measure import Measure
from scenarios.core.model import Model
from scenarios.errors import ScenarioError, within_range
from scenarios.files.spelling import suggestion, usual_case, usual_key, usual_keys
from scenarios.format.scenario import FORMAT, Expected, Scenario
from scenarios.models import model_class, model_names
from scenarios.parameters.fields import Count, NonNegative, Number, Table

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
        document = _validated(Document, data, source, "", folder)
        if document.model not in model_names():
            raise ScenarioError(
                source, "model", f"{document.model!r} is not known; {suggestion(document.model, model_names())}"
            )
        with _naming(source, "sweep"):
            axes = usual_keys(dict(_axes(document.sweep, source)))
            briefs = {
                key: [_brief(value, n) for n, value in enumerate(axis[:_MOST_POINTS], 1)] for key, axis in axes.items()
            }
        if math.prod(map(len, axes.values())) > _MOST_POINTS:
            raise ScenarioError(source, "sweep", f"has more than {_MOST_POINTS} points")
    except ScenarioError as error:
        yield name, error
        return
    for places in itertools.product(*(range(len(axis)) for axis in axes.values())):
        point = {key: axes[key][n] for key, n in zip(axes, places, strict=True)}
        label = ", ".join(f"{key}={briefs[key][n]}" for key, n in zip(axes, places, strict=True))
        full_name = f"{name}[{label}]" if point else name
        try:
            with _naming(source, "parameters"), within_range(partial(list, (document.parameters, point))):
                scenario = _scenario(document, point, source, full_name, folder)
            yield scenario
        except ScenarioError as error:
            yield full_name, ScenarioError(source, error.key, f"{error.problem} (at {label})") if point else error


def _in_usual_case(data: dict[Any, Any], source: str) -> dict[str, Any]:
    """Measures keep their spelling, since the output is keyed by it."""
    with _naming(source, ""):
        data = usual_keys(data)
        data.pop("$schema", None)
        if isinstance(data.get("model"), str):
            data["model"] = usual_key(data["model"])
        if isinstance(data.get("expected"), dict):
            data["expected"] = usual_keys(data["expected"], ExpectedTable.model_fields)
    with _naming(source, "parameters"):
        return data | {key: usual_case(data[key]) for key in data.keys() & {"parameters"}}


@contextmanager
def _naming(source: str, key: str) -> Iterator[None]:
    """Place a plain complaint in the file."""
    try:
        yield
    except (ValueError, NoAnswerError) as error:
        raise error if isinstance(error, ScenarioError) else ScenarioError(source, key, str(error)) from None
    except RecursionError:
        raise ScenarioError(source, key, "is nested too deeply") from None


def _scenario(document: Document, point: Mapping[str, Any], source: str, name: str, folder: Path) -> Scenario:
    parameters = document.parameters
    if point:
        with _naming(source, "sweep"):
            parameters = copy.deepcopy(parameters)
            for key, value in point.items():
                _assign(parameters, key, usual_case(copy.deepcopy(value)), source)
            parameters = usual_case(parameters)
    model = _validated(model_class(document.model), parameters, source, "parameters", folder)
    try:
        model.check()
    except InvalidModelError as error:
        raise ScenarioError(source, f"parameters.{error.key}", error.problem) from None
    known = document.expected
    values = {_measure(model, text, source, "expected"): value for text, value in (known.model_extra or {}).items()}
    if values and known.stable is False:
        raise ScenarioError(source, "expected", "gives values, although it says that the model is not stable")
    texts = document.measures or [*model.usual_measures(), *(measure.text for measure in values)]
    measures = tuple(_measure(model, text, source, "measures") for text in dict.fromkeys(texts))
    expected = Expected(values, known.rtol, known.atol, known.stable, known.source)
    return Scenario(name, model.bare() if point else model, measures, expected, document.description, source, point)


def _measure(model: Model, text: str, source: str, key: str) -> Measure:
    with _naming(source, key):
        return model.measure(text)


def _axes(sweep: Mapping[str, Any], source: str, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """TOML reads a bare dotted key as nested tables; a quoted one stays flat. Both mean the same here."""
    for key, values in sweep.items():
        if isinstance(values, dict):
            yield from _axes(values, source, f"{prefix}{key}.")
        elif isinstance(values, list) and values:
            yield prefix + key, values
        else:
            raise ScenarioError(source, f"sweep.{prefix}{key}", "must be a list of one or more values")


def _assign(parameters: Any, key: str, value: Any, source: str) -> None:
    *path, last = map(usual_key, key.split("."))
    try:
        for part in path:
            parameters = parameters[int(part) if isinstance(parameters, list) else part]
        parameters[int(last) if isinstance(parameters, list) else last] = value
    except (KeyError, IndexError, ValueError, TypeError):
        raise ScenarioError(source, f"sweep.{key}", "does not lead to a parameter") from None


def _brief(value: Any, number: int) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 24 else f"#{number}"


def _validated(kind: type[T], data: Any, source: str, prefix: str, folder: Path) -> T:
    try:
        return kind.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        fault = error.errors()[0]
        key = prefix + _key(fault["loc"], data)
        if isinstance(cause := fault.get("ctx", {}).get("error"), InvalidModelError):
            raise ScenarioError(source, f"{key}.{cause.key}".lstrip("."), cause.problem) from None
        key += ".type" * fault["type"].startswith("union_tag")
        raise ScenarioError(source, key.lstrip("."), _problem(fault)) from None


def _key(place: Sequence[int | str], data: Any) -> str:
    """Pydantic names the `type` of a table as a step of the way into it; the file has no such step."""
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


def _problem(fault: Any) -> str:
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
