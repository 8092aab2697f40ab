"""From the data of a scenario file to scenarios: the keys, the sweep, and errors that name their place."""

import copy
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError

from analytic import InvalidModelError
from scenarios.errors import ScenarioError
from scenarios.fields import Count, NonNegative, Number, Table
from scenarios.measures import Measure
from scenarios.model import Model
from scenarios.models import MODELS, model_class
from scenarios.scenario import FORMAT, Expected, Scenario
from scenarios.spelling import suggestion

_MOST_POINTS = 10_000

T = TypeVar("T", bound=BaseModel)


class _Expected(BaseModel):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    rtol: NonNegative = Expected.rtol
    atol: NonNegative = Expected.atol
    stable: StrictBool | None = None
    source: str = ""


class _Document(Table):
    format: Count = FORMAT
    name: Annotated[str, Field(min_length=1)] | None = None
    description: str = ""
    model: str
    measures: Annotated[list[str], Field(min_length=1)] | None = None
    parameters: dict[str, Any]
    sweep: dict[str, Any] = Field(default_factory=dict)
    expected: _Expected = Field(default_factory=_Expected)


def scenarios_of(data: Any, source: str, name: str, folder: Path) -> Iterator[Scenario | tuple[str, ScenarioError]]:
    """Yield a scenario for each point of the sweep, or in its place the point's name and what is wrong with it.

    `name` is the default name, and matrix files are looked for in `folder`.
    """
    try:
        if isinstance(data, dict):
            name = data["name"] if isinstance(data.get("name"), str) and data["name"] else name
            if isinstance(data.get("format"), int) and data["format"] > FORMAT:
                raise ScenarioError(source, "format", f"is {data['format']}; this release reads up to {FORMAT}")
        document = _validated(_Document, data, source, "", folder)
        if document.model not in MODELS:
            raise ScenarioError(
                source, "model", f"{document.model!r} is not known; {suggestion(document.model, MODELS)}"
            )
        axes = dict(_axes(document.sweep, source))
        if math.prod(map(len, axes.values())) > _MOST_POINTS:
            raise ScenarioError(source, "sweep", f"has more than {_MOST_POINTS} points")
    except ScenarioError as error:
        yield name, error
        return
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        label = ", ".join(f"{key}={_brief(value, axes[key])}" for key, value in point.items())
        full_name = f"{name}[{label}]" if point else name
        try:
            yield _scenario(document, point, source, full_name, folder)
        except ScenarioError as error:
            yield full_name, ScenarioError(source, error.key, f"{error.problem} (at {label})") if point else error


def _scenario(document: _Document, point: Mapping[str, Any], source: str, name: str, folder: Path) -> Scenario:
    parameters = copy.deepcopy(document.parameters) if point else document.parameters
    for key, value in point.items():
        _assign(parameters, key, copy.deepcopy(value), source)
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
    return Scenario(name, model, measures, expected, document.description, source, point)


def _measure(model: Model, text: str, source: str, key: str) -> Measure:
    try:
        return model.measure(text)
    except ValueError as error:
        raise ScenarioError(source, key, str(error)) from None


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
    *path, last = key.split(".")
    try:
        for part in path:
            parameters = parameters[int(part) if isinstance(parameters, list) else part]
        parameters[int(last) if isinstance(parameters, list) else last] = value
    except (KeyError, IndexError, ValueError, TypeError):
        raise ScenarioError(source, f"sweep.{key}", "does not lead to a parameter") from None


def _brief(value: Any, axis: list[Any]) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 24 else f"#{[item is value for item in axis].index(True) + 1}"


def _validated(kind: type[T], data: Any, source: str, prefix: str, folder: Path) -> T:
    try:
        return kind.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        # A mistyped key shows as both an unknown and a missing one; the first is the cause.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        fault, place = faults[0], faults[0]["loc"]
        key = prefix + _key(place, data)
        if isinstance(cause := fault.get("ctx", {}).get("error"), InvalidModelError):
            raise ScenarioError(source, f"{key}.{cause.key}", cause.problem) from None
        key += ".type" * fault["type"].startswith("union_tag")
        known = list(kind.model_fields) if len(place) == 1 else []
        known = known or [str(f["loc"][-1]) for f in faults if f["type"] == "missing" and f["loc"][:-1] == place[:-1]]
        raise ScenarioError(source, key.lstrip("."), _problem(fault, known)) from None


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


def _problem(fault: Any, known: list[str]) -> str:
    if fault["type"] in ("missing", "union_tag_not_found"):
        return "is missing"
    if fault["type"] == "union_tag_invalid":
        given, types = str(fault["ctx"]["tag"]), fault["ctx"]["expected_tags"].replace("'", "").split(", ")
        return f"{given!r:.40} is not a type that can stand here; {suggestion(given, types)}"
    if fault["type"] == "extra_forbidden":
        return "is not a known key" + (f"; {suggestion(str(fault['loc'][-1]), known)}" if known else "")
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] in ("model_type", "dict_type", "model_attributes_type"):
        return "must be a table of keys and values"
    problem = str(fault["msg"]).replace("Input should", "must").replace(" after validation", "")
    problem = problem[0].lower() + problem[1:]
    return problem if isinstance(fault["input"], list | dict) else f"{problem}, not {fault['input']!r:.40}"
