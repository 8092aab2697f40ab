"""MATLAB's files up to version 7, and HDF5, in which both version 7.3 and Octave's -hdf5 are stored."""

import io
import struct
import zlib
from functools import partial
from typing import Any

import numpy as np

from scenarios.files.limits import UnreadableError, require_bytes, require_entries
from scenarios.files.octave import compressed_columns, structs

_CLASSES = (b"double", b"single", b"int", b"uint", b"cell", b"struct")


def classic(data: bytes) -> dict[str, Any]:
    """The variables of a file of version 4 to 7."""
    from scipy.io import loadmat, whosmat

    def variable(name: str, shape: tuple[int, ...]) -> Any:
        require_entries(shape)
        return _as_tree(loadmat(io.BytesIO(data), variable_names=[name])[name])

    if data[126:128] == b"IM":
        require_bytes(_unpacked_size(data))
    return {name: partial(variable, name, shape) for name, shape, _ in whosmat(io.BytesIO(data)) if name[:2] != "__"}


def _unpacked_size(data: bytes) -> int:
    """Each variable starts with its type and size. So does the content of a compressed one, whose type is 15."""
    place, total = 128, 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from("<II", data, place)
        inner = zlib.decompressobj().decompress(data[place + 8 : place + 4096], 8) if kind == 15 else b""
        total += struct.unpack("<II", inner)[1] if inner else size
        place += 8 + size
    return total


def _as_tree(value: Any) -> Any:
    if type(value) is not np.ndarray:
        return value if hasattr(value, "toarray") else None  # an object or a function is no matrix
    if value.dtype.names:
        return structs({name: _as_tree(value[name]) for name in value.dtype.names})
    return np.frompyfunc(lambda cell: partial(_as_tree, cell), 1, 1)(value) if value.dtype == object else value


def hdf5(data: bytes) -> Any:
    """The variables of an HDF5 file. MATLAB and Octave store their arrays transposed, and others do not."""
    import h5py

    return _node(h5py.File(io.BytesIO(data), "r"), transposed=data.startswith(b"MATLAB"))


def _node(item: Any, transposed: bool) -> Any:
    import h5py

    marks = item.attrs
    kind = marks.get("MATLAB_class", "double")
    if not (kind if isinstance(kind, bytes) else kind.encode()).startswith(_CLASSES):
        return None
    if "MATLAB_empty" in marks or "OCTAVE_EMPTY_MATRIX" in marks:
        return np.zeros((0, 0))
    if isinstance(item, h5py.Dataset):
        if item.external or item.is_virtual:
            raise UnreadableError("keeps its numbers in another file")
        require_entries(item.shape)
        require_bytes(item.nbytes)
        array = np.asarray(item[()]).T if transposed or "MATLAB_class" in marks else np.asarray(item[()])
        if h5py.check_ref_dtype(item.dtype):
            return np.frompyfunc(lambda link: partial(_node, item.file[link], True), 1, 1)(array)
        return array
    transposed |= "OCTAVE_NEW_FORMAT" in marks
    parts: dict[str, Any] = {
        name: partial(_node, item[name], transposed)
        for name in item
        if not name.startswith("#") and isinstance(item.get(name, getlink=True), h5py.HardLink)
    }
    if "MATLAB_sparse" in marks:
        values, rows = (parts.get(name, list)() for name in ("data", "ir"))
        return compressed_columns(values, rows, parts["jc"](), int(marks["MATLAB_sparse"]))
    if "OCTAVE_NEW_FORMAT" in marks:
        return _octave_variable(parts["type"]().item().decode(), parts["value"]())
    if "MATLAB_class" in marks and parts and not any("MATLAB_class" in item[name].attrs for name in parts):
        return structs({name: field() for name, field in parts.items()})
    return parts


def _octave_variable(kind: str, value: Any) -> Any:
    if kind == "sparse matrix":
        return compressed_columns(value["data"](), value["ridx"](), value["cidx"](), value["nr"]().item())
    if kind == "cell":
        shape = value.pop("dims")()[::-1]
        return np.fromiter((value[name] for name in sorted(value)), object).reshape(shape, order="F")
    if kind == "struct":
        return structs({name: field() for name, field in value.items()})
    return None if "string" in kind or "bool" in kind else value
