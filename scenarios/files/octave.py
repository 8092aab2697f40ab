"""Octave's own formats, text and binary, for which SciPy has no reader. Both store arrays by columns."""

import io
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from scenarios.files.limits import UnreadableError, require_entries
from scenarios.files.text import decoded

_NUMERIC = re.compile(r"(?:(float|u?int\d+) )?(diagonal |sparse )?(matrix|scalar)")
_STORED_AS = ("u1", "<u2", "<u4", "i1", "<i2", "<i4", "<f4", "<f8", "<u8", "<i8")  # by the byte before the numbers


def compressed_columns(values: Any, rows: Any, starts: Any, height: int) -> Any:
    """A sparse matrix from its entries, their rows, and the place at which each column starts."""
    from scipy import sparse

    rows, starts = (np.ravel(index).astype(np.int64) for index in (rows, starts))
    return sparse.csc_array((np.ravel(values), rows, starts), shape=(height, len(starts) - 1))


def structs(fields: dict[str, Any]) -> Any:
    """Turn a cell array for each field into an array of structs."""
    if not fields:
        return {}
    return np.frompyfunc(lambda *cells: dict(zip(fields, cells, strict=True)), len(fields), 1)(*fields.values())


def text(data: bytes) -> dict[str, Any]:
    """The variables in what `save` writes by default."""
    records = iter(re.split(r"(?m)^[#%] name: ", decoded(data))[1:])
    return dict(_text_variable(record, records) for record in records)


def _text_variable(record: str, records: Iterator[str]) -> tuple[str, Any]:
    """One name and value. The records of its cells or fields follow its own."""
    name, _, body = record.partition("\n")
    stated = dict(re.findall(r"(?m)^[#%] (\w+): (.*)", body))
    kind, words = stated["type"].removeprefix("global "), re.sub(r"(?m)^[#%].*", "", body).split()
    shape = [int(stated.get(key, 1)) for key in ("rows", "columns")]
    if "ndims" in stated:
        shape, words = [int(word) for word in words[: int(stated["ndims"])]], words[int(stated["ndims"]) :]
    if kind == "cell":
        cells = (_text_variable(next(records), records)[1] for _ in range(math.prod(shape)))
        return name, np.fromiter(cells, object).reshape(shape, order="F")
    if kind in ("struct", "scalar struct", "function handle", "class"):
        fields = dict(_text_variable(next(records), records) for _ in range(int(stated.get("length", 0))))
        return name, structs(fields) if kind == "struct" else fields
    return name, partial(_text_array, kind, shape, words, stated)


def _text_array(kind: str, shape: list[int], words: list[str], stated: dict[str, str]) -> Any:
    if kind.endswith("range"):
        return _range(*map(float, words[:3]))
    if not (match := _NUMERIC.fullmatch(kind)):
        return None
    require_entries(shape)
    values = np.array(words, dtype="float32" if match[1] == "float" else match[1] or float)
    if match[2] == "sparse ":
        from scipy import sparse

        rows, columns, entries = values.reshape(int(stated["nnz"]), 3).T
        return sparse.coo_array((entries, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=shape)
    if match[2]:
        return _diagonal(values, shape)
    return values.reshape(shape, order="F" if "ndims" in stated else "C")


def _diagonal(values: Any, shape: list[int]) -> Any:
    require_entries(shape)
    matrix = np.zeros(shape)
    np.fill_diagonal(matrix, values.reshape(min(shape)))
    return matrix


def _range(first: float, last: float, step: float) -> Any:
    count = math.floor((last - first) / step * (1 + 1e-15)) + 1  # rounding must not lose the last
    require_entries([count])
    return first + step * np.arange(count)


def binary(data: bytes) -> dict[str, Any]:
    """The variables in what `save -binary` writes."""
    stream, variables = io.BytesIO(data[11:]), []
    while stream.tell() < len(data) - 11:
        variables.append(_binary_variable(stream))
    return dict(variables)


def _binary_variable(stream: io.BytesIO) -> tuple[str, Any]:
    def take(dtype: str, count: int) -> Any:
        return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype).reshape(max(count, 0))

    def integer() -> int:
        return int(take("<i4", 1)[0])

    def word() -> str:
        return stream.read(integer()).decode()

    def floats(count: int) -> Any:
        values = take(_STORED_AS[stream.read(1)[0]], count)
        return values if values.dtype.kind == "f" else values.astype(float)

    name, _description, _flags, kind = word(), word(), stream.read(2), word()
    match = _NUMERIC.fullmatch(kind)
    if kind.endswith("range"):
        return name, partial(_range, *floats(3))
    if kind == "sparse matrix":
        _, height, width, count = take("<i4", 4).tolist()
        starts, rows = take("<i4", width + 1), take("<i4", count)
        return name, compressed_columns(floats(count), rows, starts, height)
    if match and match[2]:
        shape = take("<i4", 2).tolist()
        return name, partial(_diagonal, floats(min(shape)), shape)
    if not match and not re.fullmatch(r"cell|(scalar )?struct|(null_)?(sq_)?string|bool( matrix)?", kind):
        raise UnreadableError(f"holds {name!r:.40} of the type {kind!r:.40}; save the matrix alone, or with -v7")
    shape = [1, 1] if "scalar" in kind or kind == "bool" else take("<i4", -integer()).tolist()
    count = math.prod(shape)
    if kind.endswith("struct"):
        fields = dict(_binary_variable(stream) for _ in range(integer()))
        return name, structs(fields) if kind == "struct" else fields
    if kind == "cell":
        values = np.fromiter((_binary_variable(stream)[1] for _ in range(count)), object)
    elif match:
        values = floats(count) if match[1] in (None, "float") else take(match[1], count)
    else:
        values = take("S1", count)
    return name, values.reshape(shape, order="F")
