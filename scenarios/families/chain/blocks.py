"""Blocks from their entries, for models whose blocks are large and mostly zero."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

_SPARSE_FROM = 200  # phases; it affects speed and memory only


def block_of(size: int, *runs: tuple[ArrayLike, ArrayLike, Any]) -> Any:
    """The square block with the entries (rows, columns, rates) of each run. It is dense if the rates are fractions."""
    spread = (map(np.ravel, np.broadcast_arrays(*run)) for run in runs)
    rows, columns, rates = map(np.concatenate, zip(*spread, strict=True))
    if size >= _SPARSE_FROM and rates.dtype != object:
        return scipy.sparse.csr_array((rates, (rows, columns)), shape=(size, size))
    block = np.zeros((size, size), dtype=rates.dtype)
    np.add.at(block, (rows, columns), rates)
    return block
