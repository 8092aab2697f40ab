"""Workbooks, Parquet files and data frames in JSON. Each is turned into text, so that one set of rules reads tables."""

import io
import re
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

from scenarios.files.limits import UnreadableError, require_bytes, require_entries, require_rows


class Text(str):
    """Text that holds a matrix or a table, as opposed to a string stored in a file."""


def workbook(data: bytes) -> dict[str, Any]:
    """The sheets that are not empty. A formula counts as the value that was saved with it."""
    from openpyxl import load_workbook

    book, formulas = (load_workbook(io.BytesIO(data), read_only=True, data_only=saved) for saved in (True, False))
    for sheet in (*book.worksheets, *formulas.worksheets):
        sheet.reset_dimensions()  # the stated ones may be wrong
    return {
        sheet.title: partial(_sheet, sheet, formulas[sheet.title])
        for sheet in book.worksheets
        if any(any(cell is not None for cell in row) for row in sheet.values)
    }


def _sheet(sheet: Any, formulas: Any) -> Text:
    rows: list[tuple[Any, ...]] = []
    width = 0
    for row in sheet.values:
        rows.append(row)
        width = max(width, len(row))
        require_entries([len(rows), width])
    if any(None in row for row in rows):
        for line, (row, written) in enumerate(zip(rows, formulas.values, strict=True), 1):
            if row.count(None) != written.count(None):
                raise UnreadableError(f"row {line} has a formula whose value was not saved; open and save the workbook")
    return _as_text([*row, *[None] * (width - len(row))] for row in rows)


def parquet(data: bytes) -> Text:
    """The table, without the index that pandas may have stored."""
    import pyarrow as pa
    from pyarrow import parquet

    pa.set_memory_pool(pa.system_memory_pool())  # the default one reserves more than the cap on memory
    file = parquet.ParquetFile(pa.BufferReader(data), pre_buffer=False)
    stated = file.metadata
    require_rows(stated.num_rows)
    require_entries([stated.num_rows, stated.num_columns])
    require_bytes(sum(stated.row_group(k).total_byte_size for k in range(stated.num_row_groups)))
    table = file.read(use_threads=False)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):  # in UTC, and as text, which keeps nanoseconds
            column = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        elif name in index and (name.startswith("__") or pa.types.is_string(column.type)):
            continue
        if pa.types.is_duration(column.type):
            ticks = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
            columns[name] = [count and count / ticks for count in column.cast(pa.int64()).to_pylist()]
        else:
            columns[name] = (column.cast(pa.string()) if pa.types.is_time(column.type) else column).to_pylist()
    return named(columns, zip(*columns.values(), strict=True))


def frame(node: Any) -> Text | None:
    """The table, if this piece of JSON is laid out as pandas does by "columns", "records" or "split"."""
    if isinstance(node, dict) and {"columns", "data"} <= node.keys() and isinstance(node["data"], list):
        return named(node["columns"], node["data"])
    records = list(node.values()) if isinstance(node, dict) else node
    if not isinstance(records, list) or not records or not all(isinstance(record, dict) for record in records):
        return None
    if any(record.keys() != records[0].keys() for record in records):
        return None
    rows = [[record[key] for key in records[0]] for record in records]
    if not all(cell is None or type(cell) in (int, float, str) for row in rows for cell in row):
        return None
    return named(node, zip(*rows, strict=True)) if isinstance(node, dict) else named(records[0], rows)


def named(names: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Text:
    """A table whose columns have these names."""
    header = [name if str(name)[:1].isalpha() else f"column_{name}" for name in names]
    return _as_text([header, *(["n/a" if cell in (None, "") else cell for cell in row] for row in rows)])


def _as_text(rows: Iterable[Iterable[Any]]) -> Text:
    return Text("\n".join(";".join(map(_cell, row)) + ";" for row in rows))


def _cell(value: Any) -> str:
    if isinstance(value, int | float):
        return str(value)
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, datetime | time):
        return value.isoformat()
    return "" if value is None else re.sub(r'[\s;"]+', " ", str(value))
