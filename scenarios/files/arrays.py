"""Arrays in binary files: .npy and file.mat:VARIABLE. Reading them never runs code."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.files.spelling import existing, in_any_case
from scenarios.files.text import LARGEST_FILE, require_readable

_MATLAB = re.compile(r"(.*\.mat):(\w+)", re.IGNORECASE)
_MOST_ENTRIES = LARGEST_FILE // 8


def locate(reference: str, folder: Path) -> tuple[Path, str | None]:
    """The file that `reference` names, and the MATLAB variable after its colon."""
    match = _MATLAB.fullmatch(reference)
    return (existing(folder / match[1]), match[2]) if match else (existing(folder / reference), None)


def is_binary(path: Path) -> bool:
    """Whether the file's name ends as that of a NumPy or MATLAB array does."""
    return path.suffix.lower() in (".npy", ".mat")


def read_array(path: Path, variable: str | None) -> Any:
    """Return the array as floats. Raises ValueError with the cause."""
    require_readable(path)
    array = _read_matlab(path, variable) if path.suffix.lower() == ".mat" else _read_numpy(path)
    if array.dtype.kind not in "iuf":
        raise ValueError("does not hold real numbers")
    if array.size > _MOST_ENTRIES:
        raise ValueError(f"has more than {_MOST_ENTRIES} entries")
    return np.array(array, dtype=float)


def _read_numpy(path: Path) -> Any:
    try:
        return np.lib.format.open_memmap(path, mode="r")  # refuses pickles, and a header that claims too much
    except Exception:  # a damaged header comes out as one of many errors
        raise ValueError("is not a .npy file of numbers") from None


def _read_matlab(path: Path, variable: str | None) -> Any:
    from scipy import io, sparse

    unreadable = ValueError("is not a MATLAB file of version 7 or earlier; save it with -v7")
    try:
        shapes = {name: shape for name, shape, _ in io.whosmat(path)}
    except Exception:  # a damaged file comes out as one of many errors
        raise unreadable from None
    if variable is None and len(shapes) == 1:
        variable = next(iter(shapes))
    variable = variable and in_any_case(variable, shapes)
    if variable is None or variable not in shapes:
        raise ValueError(f"name one of its variables after a colon: {', '.join(shapes)}")
    if np.prod(shapes[variable], dtype=float) > _MOST_ENTRIES:
        raise ValueError(f"{variable} has more than {_MOST_ENTRIES} entries")
    try:
        value = io.loadmat(path, variable_names=[variable])[variable]
        return value.toarray() if sparse.issparse(value) else np.asarray(value)
    except Exception:
        raise unreadable from None
