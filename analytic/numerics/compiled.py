"""Compilation of the few loops that NumPy cannot express."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk."""
    return cast(F, numba.njit(cache=True)(function))
