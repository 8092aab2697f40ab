"""Compilation of the engines' inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk."""
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))


def inlined(function: F) -> F:
    """Compile `function` into its callers, which spares them counting references to its arrays at each call."""
    return cast(F, numba.njit(cache=True, error_model="numpy", inline="always")(function))
