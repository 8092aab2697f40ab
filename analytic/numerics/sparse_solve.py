"""Sparse linear systems whose unknowns differ by many orders of magnitude."""

from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError

MAX_UNKNOWNS = 60_000  # a round limit on work


def solve_left(system: Any, right: Array, scale: Array | None = None) -> Array:
    """Solve x @ system = right by LU with two steps of refinement. `scale` is the rough size of each unknown.

    Raises DeclinedError if the system is not square, or is singular.
    """
    if system.shape[0] != system.shape[1]:
        raise DeclinedError(f"there are {system.shape[0]} unknowns for {system.shape[1]} equations")
    scale = np.ones(len(right)) if scale is None else np.maximum(scale / scale.max(), 1e-150)
    # Scaling the unknowns changes no pivot, but it shows how large each equation is.
    size = np.maximum(abs(scipy.sparse.diags_array(scale) @ system).max(axis=0).toarray().ravel(), 1e-300)
    scaled = scipy.sparse.csc_array((system @ scipy.sparse.diags_array(1 / size)).T)
    right = (right / size).astype(np.result_type(scaled.dtype, right))
    try:
        factors = scipy.sparse.linalg.splu(scaled.astype(right.dtype))
    except RuntimeError:
        raise DeclinedError("the boundary equations are singular") from None
    solution = factors.solve(right)
    for _ in range(2):
        solution = solution + factors.solve(right - scaled @ solution)
    if not np.isfinite(solution).all():
        raise DeclinedError("the boundary equations are singular")
    return np.asarray(solution)
