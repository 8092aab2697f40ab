"""The kinds of value that a scenario's keys take."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from scenarios.matrix_files import read_matrix
from scenarios.numbers import parse_number


class Table(BaseModel):
    """A table of a scenario file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def _number(value: Any) -> Any:
    if isinstance(value, str) and (parsed := parse_number(value)) is not None:
        return parsed
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {value!r:.40}")
    return value


def _lists(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and parse_number(value) is None:
        return read_matrix(value, (info.context or {}).get("folder", Path()))
    return value.tolist() if hasattr(value, "tolist") else value


def _vector(value: Any, info: ValidationInfo) -> Any:
    """One number, or a matrix of one row or one column, is a list too."""
    value = _lists(value, info)
    if not isinstance(value, list | tuple):
        return [value]
    if (
        value
        and all(isinstance(row, list | tuple) for row in value)
        and (len(value) == 1 or set(map(len, value)) == {1})
    ):
        return [entry for row in value for entry in row]
    return value


def _matrix(value: Any, info: ValidationInfo) -> Any:
    value = _lists(value, info)
    if not isinstance(value, list | tuple) or not value or not all(isinstance(row, list | tuple) for row in value):
        raise ValueError("must be a matrix: a list of rows such as [[0, 1], [2, 0]], or the name of a file")
    for index, row in enumerate(value):
        if len(row) != len(value[0]):
            raise ValueError(f"row {index} has {len(row)} entries, but row 0 has {len(value[0])}")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_number)]
Level = Annotated[int, Field(ge=0, le=10**15), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_number)]
Vector = Annotated[list[Number], Field(min_length=1), BeforeValidator(_vector)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_matrix)]
