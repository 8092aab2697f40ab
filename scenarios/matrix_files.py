"""Matrices kept in files beside a scenario: .csv, .txt, .npy and file.mat:VARIABLE."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.text import read_text

_MATLAB = re.compile(r"(.*\.mat)(?::(\w+))?", re.IGNORECASE)


def read_matrix(reference: str, folder: Path) -> list[Any]:
    """Return the rows of the matrix that `reference` names. Raises ValueError with the cause."""
    matlab = _MATLAB.fullmatch(reference)
    path = folder / (matlab[1] if matlab else reference)
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".txt", ".npy", ".mat"):
        raise ValueError(f"{reference!r} must be a list of rows, or name a .csv, .txt, .npy or file.mat:VARIABLE")
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    try:
        if suffix in (".csv", ".txt"):
            return _read_rows(read_text(path))
        array = _read_matlab(path, matlab[2]) if matlab else _read_numpy(path)
        if array.dtype.kind not in "iuf":
            raise ValueError("does not hold real numbers")
    except (OSError, ValueError) as error:
        raise ValueError(f"{path.name}: {error}") from None
    return list(np.atleast_1d(array).astype(float).tolist())


def _read_rows(text: str) -> list[list[float]]:
    rows: list[list[float]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip() or line.lstrip().startswith(("#", "%")):
            continue
        try:
            rows.append([float(cell) for cell in (line.split(",") if "," in line else line.split())])
        except ValueError:
            raise ValueError(f"line {number} is not a row of numbers with commas or spaces between") from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {number} has {len(rows[-1])} numbers, but the first row has {len(rows[0])}")
    return rows


def _read_numpy(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return np.lib.format.read_array(file, allow_pickle=False)
    except Exception:  # a damaged header comes out as one of many errors
        raise ValueError("is not a .npy file of numbers") from None


def _read_matlab(path: Path, variable: str | None) -> Any:
    from scipy import io, sparse

    try:
        variables = {name: value for name, value in io.loadmat(path).items() if not name.startswith("__")}
    except Exception:  # as above
        raise ValueError("is not a MATLAB file of version 7 or earlier; save it with -v7") from None
    if variable is None and len(variables) == 1:
        variable = next(iter(variables))
    if variable is None or variable not in variables:
        raise ValueError(f"name one of its variables after a colon: {', '.join(variables)}")
    value = variables[variable]
    return value.toarray() if sparse.issparse(value) else value
