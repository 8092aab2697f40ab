"""Compilation of the engines' inner loops. Numba is slow to import, so that waits for the first call."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_REPLACING = threading.Lock()


def jit(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk if that can be written."""
    return _deferred(function, "never")


def inlined(function: F) -> F:
    """Compile `function` into its callers, which spares them counting references to its arrays at each call."""
    return _deferred(function, "always")


def _deferred(function: F, inline: str) -> F:
    """At the first call, every deferred function of the module is replaced there by its compiled form."""
    module = function.__globals__

    def first_call(*arguments: Any) -> Any:
        import numba

        with _REPLACING:  # no thread may go on while some are still to be replaced
            for name, (waiting, how) in module.pop("_deferred_functions", {}).items():
                try:
                    module[name] = numba.njit(cache=True, error_model="numpy", inline=how)(waiting)
                except RuntimeError:  # no folder for the cache can be written
                    module[name] = numba.njit(error_model="numpy", inline=how)(waiting)
        return module[function.__name__](*arguments)

    module.setdefault("_deferred_functions", {})[function.__name__] = function, inline
    first_call.py_func = function  # type: ignore[attr-defined]
    return cast(F, first_call)
