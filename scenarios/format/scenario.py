"""A scenario: a model with its parameters, the measures wanted, and what is known about them."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from analytic import InvalidModelError, UnstableError
from scenarios.core.measure import Measure
from scenarios.core.model import Model
from scenarios.errors import ScenarioError

FORMAT = 1


@dataclass(frozen=True)
class Expected:
    """Known values, to be met within rtol * |value| + atol. `stable` is None if the file does not say."""

    values: Mapping[Measure, float] = field(default_factory=dict)
    rtol: float = 1e-9
    atol: float = 0.0
    stable: bool | None = None
    source: str = ""


@dataclass(frozen=True)
class Scenario:
    """One run's worth of a scenario file. A file with a sweep gives one for each `point`.

    `note` says which rounded numbers were mended, if any were.
    """

    name: str
    model: Model = field(repr=False)
    measures: tuple[Measure, ...] = field(repr=False)
    expected: Expected = field(repr=False)
    description: str = field(default="", repr=False)
    source: str = ""
    point: Mapping[str, Any] = field(default_factory=dict, repr=False)
    note: str = field(default="", repr=False)

    @property
    def checked_measures(self) -> tuple[Measure, ...]:
        """The measures asked for, and any others that have an expected value."""
        return tuple(dict.fromkeys((*self.measures, *self.expected.values)))

    @property
    def answerable_measures(self) -> tuple[Measure, ...]:
        """Those of them that have a value. In an unstable model, only the measures at a time do."""
        try:
            self.model.require_stable()
        except UnstableError:
            return tuple(measure for measure in self.checked_measures if self.model.declared.of(measure).at_time)
        return self.checked_measures

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters as plain data, with defaults filled in and matrix files read."""
        return self.model.seen_by("story").model_dump(mode="json", by_alias=True, exclude_none=True)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the model and its parameters. Names, comments and layout do not change it."""
        text = json.dumps({"model": self.model.name, "parameters": self.parameters}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    def document(self) -> dict[str, Any]:
        """A self-contained scenario file for this scenario, as JSON data."""
        known = self.expected
        expected: dict[str, Any] = {measure.text: value for measure, value in known.values.items()}
        if expected:
            expected |= {"rtol": known.rtol, "atol": known.atol}
        expected |= {"stable": known.stable} if known.stable is not None else {}
        expected |= {"source": known.source} if known.source else {}
        return {
            "format": FORMAT,
            "name": self.name,
            "description": self.description,
            "model": self.model.name,
            "measures": [measure.text for measure in self.measures],
            "parameters": self.parameters,
            "expected": expected,
        }

    def numbers(self) -> list[Any]:
        """The parameters and the measures' arguments, as plain data."""
        return [self.parameters, [measure.arguments for measure in self.checked_measures]]

    def fault(self, error: InvalidModelError) -> ScenarioError:
        """Place a solver's complaint in this scenario's file."""
        return ScenarioError(self.source, f"parameters.{error.key}", error.problem)

    def with_measures(self, texts: Sequence[str]) -> "Scenario":
        """The same scenario, asking for other measures."""
        try:
            return replace(self, measures=tuple(self.model.measure(text) for text in dict.fromkeys(texts)))
        except ValueError as error:
            raise ScenarioError(self.source, "--measure", str(error)) from None
