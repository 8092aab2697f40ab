"""Compilation of the few loops that NumPy cannot express. Numba is slow to import, so that waits for the first call."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_WORTH_LOADING = 1_000_000  # inner steps that take Python about as long as loading Numba does; a round number


class _Compiled:
    """A function that is compiled when it is first called or, given `steps`, when its calls add up to enough work."""

    spent = 0.0  # the share of the cost of loading Numba that all such functions together have spent in Python

    def __init__(self, function: Callable[..., Any], steps: Callable[..., int] | None) -> None:
        update_wrapper(self, function)
        self._function, self._steps = function, steps

    @cached_property
    def _machine_code(self) -> Any:
        import numba

        self._steps, _Compiled.spent = None, 1.0
        try:
            return numba.njit(cache=True, error_model="numpy")(self._function)
        except RuntimeError:  # no folder for the cache can be written
            return numba.njit(error_model="numpy")(self._function)

    @property
    def _numba_type_(self) -> Any:
        """This lets one compiled function call another."""
        return self._machine_code._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        if (steps := self._steps) is not None:  # read once, since another thread may clear it
            expect_work(steps(*arguments) / _WORTH_LOADING)
            if _Compiled.spent < 1:
                with np.errstate(all="ignore"):
                    return self._function(*arguments)
        return self._machine_code(*arguments)


def expect_work(share: float) -> None:
    """Bring the loading of Numba nearer by this share of the work that makes it pay."""
    _Compiled.spent += share


def compiled(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk if that can be written."""
    return cast(F, _Compiled(function, None))


def compiled_when_hot(steps: Callable[..., int]) -> Callable[[F], F]:
    """Return a decorator like `compiled`, which lets Python run the function until loading Numba would pay.

    `steps` takes the function's arguments, and returns the number of inner steps of that call. A small problem thus
    never loads Numba. Both ways give the same bits.
    """

    def decorate(function: F) -> F:
        return cast(F, _Compiled(function, steps))

    return decorate
