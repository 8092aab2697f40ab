"""From a name such as file.mat:model.Q to the text or the array that it means. Reading never runs code.

A file's format is told from its first bytes. One with parts becomes a tree: a dict has named parts, a list or an
array of objects has numbered ones, and a function stands for a part that is read only if it is asked for.
"""

import io
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.files import matlab, octave, sheets
from scenarios.files.limits import Result, UnreadableError, confined, require_entries, require_rows
from scenarios.files.spelling import existing, in_any_case
from scenarios.files.text import decoded, read_bytes, unpacked

_WITH_PART = re.compile(r"(.*?\.\w+):(.+)")
_STEP = re.compile(r"[{(]([\d, ]+)[})]|[./$]?([^./${(]+)")
_SMALL_TEXT = 1 << 20  # bytes; less cannot fill the memory
_DIGITS = bytes(b"0 "[k not in b"0123456789.:-+e"] for k in range(256))  # turns the end of each number into "0 "
_NOT_READ = {
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "is a pickle, which could run code; save it as .npy or CSV",
    (b"\xd0\xcf\x11\xe0",): "is an old or encrypted workbook; save it as .xlsx or CSV",
}


def locate(reference: str, folder: Path) -> tuple[Path, str]:
    """The file that `reference` names, and the part of it after the colon."""
    match = None if os.path.isfile(folder / reference) else _WITH_PART.fullmatch(reference)
    return (existing(folder / match[1]), match[2]) if match else (existing(folder / reference), "")


def read_file(
    reference: str, folder: Path, of_text: Callable[[str], Result], of_array: Callable[[Any], Result]
) -> Result:
    """Hand the file's text, or its array as it is stored, to a function. Raises ValueError with the file and cause."""
    path, part = locate(reference, folder)

    def work() -> Result:
        with _damage_refused():
            found = _chosen(reader(data), part)
            found = found if isinstance(found, sheets.Text) else _dense(found)
        return of_text(found) if isinstance(found, str) else of_array(found)

    try:
        data = read_bytes(path)
        with _damage_refused():
            data, part = unpacked(data, part)
            reader = _reader(data, path.suffix.lower())
        if reader is _text and len(data) < _SMALL_TEXT:
            return work()
        return confined(work, seconds=min(30 + 10 * (len(data) >> 20), 300))
    except (OSError, ValueError, MemoryError) as error:
        raise ValueError(f"{path.name}: {str(error) or 'is too large for the memory'}") from None


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (UnreadableError, MemoryError, ImportError):
        raise
    except Exception as error:  # a damaged file comes out of a library as one of many errors
        raise UnreadableError(f"is damaged, or not of a kind that can be read ({str(error)!r:.100})") from None


def _reader(data: bytes, suffix: str) -> Callable[[bytes], Any]:
    for marks, advice in _NOT_READ.items():
        if data.startswith(marks):
            raise UnreadableError(advice)
    readers: dict[bytes, Callable[[bytes], Any]] = {
        b"\x93NUMPY": _npy,
        b"PK\3\4": sheets.workbook if b"xl/workbook.xml" in data else _npz,
        b"PAR1": sheets.parquet,
        b"%%MatrixMarket": _matrix_market,
        b"RDX": _r_data,
        b"X\n\0": _r_data,
        b"Octave-1-L": octave.binary,
    }
    for mark, reader in readers.items():
        if data.startswith(mark):
            return reader
    if b"\x89HDF" in (data[:4], data[512:516]):
        return matlab.hdf5
    if re.search(rb"(?m)^[#%] name: .*\n[#%] type: ", data[:1000]):
        return octave.text
    if data[124:128] in (b"\0\1IM", b"\1\0MI") or (suffix == ".mat" and 0 in data[:4]):
        return matlab.classic
    return {".npy": _npy, ".json": _json}.get(suffix, _text)


def _text(data: bytes) -> Any:
    require_rows(max(data.count(b"\n"), data.count(b"\r")))
    require_entries([data.translate(_DIGITS).count(b"0 ")])
    text = decoded(data)
    if re.match(r"\s*(\[\s*)?\{\s*\"", text):
        return _json(data)
    if text.lstrip().startswith("[") and "," in text:
        with suppress(ValueError):
            return json.loads(text)
    return sheets.Text(text)


def _json(data: bytes) -> Any:
    return json.loads(decoded(data), object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise UnreadableError("has the same key twice")
    return dict(pairs)


def _npy(data: bytes) -> Any:
    stream, layout = io.BytesIO(data), np.lib.format
    try:
        header = layout.read_array_header_1_0 if layout.read_magic(stream) == (1, 0) else layout.read_array_header_2_0
        require_entries(header(stream)[0])
        return np.load(io.BytesIO(data), allow_pickle=False)
    except UnreadableError:
        raise
    except Exception:
        raise UnreadableError("is not a .npy file of numbers") from None


def _npz(data: bytes) -> Any:
    archive = np.load(io.BytesIO(data), allow_pickle=False)
    if {"format", "shape", "data"} <= set(archive.files):
        from scipy import sparse

        return sparse.load_npz(io.BytesIO(data))
    return {name: partial(lambda name: _npy(archive.zip.read(f"{name}.npy")), name) for name in archive.files}


def _matrix_market(data: bytes) -> Any:
    from scipy.io import mminfo, mmread

    rows, columns, entries, *_ = mminfo(io.BytesIO(data))
    require_entries([max(rows * columns, entries)])
    return mmread(io.BytesIO(data))


def _r_data(data: bytes) -> Any:
    import pandas as pd
    import rdata

    def as_tree(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            return sheets.named(value.columns, value.astype(object).itertuples(index=False))
        if isinstance(value, dict):
            return {str(name): partial(as_tree, item) for name, item in value.items()}
        if isinstance(value, list):
            return np.fromiter((partial(as_tree, item) for item in value), object)
        return None if np.ma.is_masked(value) else np.asarray(value)

    parsed = rdata.parser.parse_data(data, extension=".rda" if data.startswith(b"RDX") else ".rds")
    return as_tree(rdata.conversion.convert(parsed))


def _chosen(node: Any, part: str) -> Any:
    """Follow `part` down the tree. A name may be left out at the end if there is no other to choose."""
    while True:
        while callable(node):
            node = node()
        step = _STEP.match(part)
        if not part and (table := sheets.frame(node)):
            return table
        if isinstance(node, dict):
            name, rest = in_any_case(part, node), ""  # a sheet's name may hold any character
            if name not in node and step and step[2]:
                name, rest = in_any_case(step[2], node), part[step.end() :]
            if not part and len(node) == 1:
                name = next(iter(node))
            if name not in node:
                raise UnreadableError(f"name one of its parts after a colon: {', '.join(node) or 'it has none':.200}")
            node, part = node[name], rest
        elif (isinstance(node, list) and part) or (isinstance(node, np.ndarray) and node.dtype == object):
            cells = node if isinstance(node, np.ndarray) else np.fromiter(node, object)
            if step and step[1]:
                place, part = tuple(int(index) - 1 for index in step[1].split(",")), part[step.end() :]
            else:
                place = (0 if cells.size == 1 else -1,)
            cells = cells.ravel(order="F") if len(place) == 1 else cells
            if len(place) != cells.ndim or not all(0 <= k < size for k, size in zip(place, cells.shape, strict=True)):
                raise UnreadableError(f"has {cells.size} cells there; choose one as in C{{1}}, counting from 1")
            node = cells[place]
        elif part:
            raise UnreadableError(f"has no part {part!r:.40}")
        else:
            return node


def _dense(value: Any) -> Any:
    if hasattr(value, "toarray"):
        require_entries(value.shape)
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        value = value.toarray()
    if isinstance(value, list):
        kinds = set(map(type, np.array(value, dtype=object).ravel()))
        if not kinds <= {int, float}:
            raise UnreadableError("does not hold real numbers in rows of one length")
    array = np.asarray(value)
    if array.dtype.kind not in "iufmM":
        raise UnreadableError("does not hold real numbers")
    require_entries(array.shape)
    return array
