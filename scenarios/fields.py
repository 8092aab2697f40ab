"""The kinds of value that a scenario's keys take."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from scenarios.matrix_files import read_matrix


class Table(BaseModel):
    """A table of a scenario file. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {value!r:.40}")
    return value


def _matrix(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str):
        value = read_matrix(value, (info.context or {}).get("folder", Path()))
    if hasattr(value, "tolist"):
        value = value.tolist()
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
Matrix = Annotated[list[list[Number]], BeforeValidator(_matrix)]
