"""The kinds of value that a scenario's keys take."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, WithJsonSchema, model_validator

from analytic import InvalidModelError
from scenarios.files.matrices import read_matrix
from scenarios.files.numbers import parse_number
from scenarios.files.spelling import suggestion
from scenarios.parameters.rounding import Sums

MOST_PHASES = 4000
_LARGEST = 1e300


class Table(BaseModel):
    """A table of a scenario file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def field_values(self) -> dict[str, Any]:
        """The fields as they are held, with inner tables left as objects."""
        return {key: getattr(self, key) for key in type(self).model_fields}

    def sums(self) -> Iterable[Sums]:
        """The rows and probabilities of this table that have a sum to meet, and may have been rounded."""
        return ()

    @classmethod
    def file_keys(cls) -> list[str]:
        """The keys of this table, as a file spells them."""
        return [field.alias or key for key, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        """A mistyped key would otherwise show as a missing one."""
        for key in table if isinstance(table, dict) else ():
            if key not in cls.file_keys():
                raise InvalidModelError(f"{key:.60}", f"is not a known key; {suggestion(key, cls.file_keys())}")
        return table


def _number(value: Any) -> Any:
    """Accept a number, or text such as "1/3". A boolean is refused, although Python counts it as a number."""
    if isinstance(value, str) and (parsed := parse_number(value)) is not None:
        value = parsed
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        comma = isinstance(value, str) and parse_number(value, decimal_comma=True) is not None
        raise ValueError(f"must be a number, not {value!r:.40}" + "; write it with a decimal point" * comma)
    if _LARGEST < abs(value) < math.inf:
        raise ValueError(f"is too large: the limit is {_LARGEST:g}")
    return value


def _as_lists(value: Any, info: ValidationInfo) -> Any:
    """Turn an array, MATLAB's brackets or the name of a matrix file into lists. Anything else is left as it is."""
    if isinstance(value, str) and parse_number(value) is None:
        return read_matrix(value, (info.context or {}).get("folder", Path()))
    return value.tolist() if hasattr(value, "tolist") else value


def _vector(value: Any, info: ValidationInfo) -> Any:
    """One number, or a matrix of one row or one column, is a list too."""
    value = _as_lists(value, info)
    if _is_rows(value) and (len(value) == 1 or set(map(len, value)) == {1}):
        return [entry for row in value for entry in row]
    return value if isinstance(value, list | tuple) else [value]


def _is_rows(value: Any) -> bool:
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(row, list | tuple) for row in value)


def _matrix(value: Any, info: ValidationInfo) -> Any:
    value = _as_lists(value, info)
    if not _is_rows(value):
        raise ValueError("must be a matrix: a list of rows such as [[0, 1], [2, 0]], or the name of a file")
    if max(len(value), len(value[0])) > MOST_PHASES:
        raise ValueError(f"is {len(value)} x {len(value[0])}, and the limit is {MOST_PHASES} phases")
    for index, row in enumerate(value):
        if len(row) != len(value[0]):
            raise ValueError(f"row {index} has {len(row)} entries, but row 0 has {len(value[0])}")
    return value


def _in_schema(*kinds: str, **further: Any) -> Any:
    """Declare a value's JSON types. Text is always one, for a fraction, MATLAB's brackets or the name of a file."""
    return WithJsonSchema({"type": [*kinds, "string"], **further})


_FINITE = Field(allow_inf_nan=False), BeforeValidator(_number)
_WHOLE = _in_schema("integer", minimum=0)

Number = Annotated[float, *_FINITE, _in_schema("number")]
NonNegative = Annotated[float, Field(ge=0), *_FINITE, _in_schema("number", minimum=0)]
Positive = Annotated[float, Field(gt=0), *_FINITE, _in_schema("number", exclusiveMinimum=0)]
Level = Annotated[int, Field(ge=0, le=10**15), BeforeValidator(_number), _WHOLE]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_number), _WHOLE]
Listed = BeforeValidator(_vector), _in_schema("array", "number")
Vector = Annotated[list[Number], Field(min_length=1), *Listed]
Matrix = Annotated[list[list[Number]], BeforeValidator(_matrix), _in_schema("array", items={"type": "array"})]
