"""The registry of methods for the level at a time, and the window that grows until its loss does not matter."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from analytic.chains.transient.stepping import Journey, Laws, pade, squaring, uniformization
from analytic.chains.transient.window import NEGLIGIBLE, Course
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.value import UNDERFLOW, Value, trusted

_MOST_PRODUCTS, _MOST_TERMS, _MOST_DENSE = 2e9, 2e7, 1100  # round limits on work and memory
_USEFUL = 1e-6  # the most that may be lost from the widest window that a method can take; a round number

_FEW_TICKS = Need[Journey](
    "fewer ticks of its clock: the chain is too stiff, or the time too late",
    lambda x: (
        x.terms <= _MOST_TERMS and x.count * x.terms * (x.window.rates.nnz + len(x.window.start)) <= _MOST_PRODUCTS
    ),
)
_FEW_STATES = Need[Journey](f"a window of {_MOST_DENSE} states at most", lambda x: len(x.window.start) <= _MOST_DENSE)
_CONTINUOUS = Need[Journey]("continuous time", lambda x: not x.window.discrete)
_NO_CANCELLING = Need[Journey]("an earlier time, or rates that lie closer together", lambda x: x.ticks * x.count < 1e11)

METHODS = Methods[Journey, Laws](
    Method(
        "transient_uniformization",
        Route.UNIFORMIZATION,
        "At a time: a Poisson mixture of steps, with a bound on the error",
        uniformization,
        [_FEW_TICKS],
    ),
    Method(
        "transient_squaring",
        Route.UNIFORMIZATION,
        "At a time: repeated squaring, for stiff chains and late times",
        squaring,
        [_FEW_STATES],
    ),
    Method(
        "transient_pade",
        Route.GRID,
        "At a time: implicit steps through the forward equations",
        pade,
        [_CONTINUOUS, _NO_CANCELLING],
    ),
)


class TransientSolution:
    """The level of a chain at any time, by one of METHODS. For `auto` that is the first which applies to the window."""

    def __init__(self, course: Course, method: str = "auto") -> None:
        METHODS.require_known(method)
        self._method, self._window, self._laws = method, cache(course.around), lru_cache(32)(self._run)

    def _run(self, width: int, step: float, count: int) -> tuple[str, Laws]:
        journey = Journey(self._window(width), step, count)
        if not journey.ticks * count < 1e100:
            raise DeclinedError("the time is too late for floating-point numbers")
        able = (method for method in METHODS.values() if method.applies(journey))
        if (method := next(able, None) if self._method == "auto" else METHODS[self._method]) is None:
            raise DeclinedError(f"the time is too late for the {len(journey.window.levels):,} states that matter")
        method.require(journey)
        with np.errstate(under="ignore"):
            return method.name, method.run(journey)

    def means(
        self, of_level: Callable[[Array], Array] | None, step: float, count: int = 1, goal: float = 1e-14
    ) -> tuple[str, list[Value]]:
        """The method, and the chance of a condition on the level at `count` times; for None, the mean level.

        A lost path adds at most 1 to a chance, and at most ceiling + speed * t to the mean level. The window doubles
        until that is below the share `goal` of the value, or below the other errors. Both are in the stated error.
        Of the windows that the method could take, the one with the least error counts.

        Raises DeclinedError if the window outgrows the method, or if fewer than three digits are sure.
        """
        width, before, found = 16, math.inf, list[tuple[float, str, Array, Array]]()
        while True:
            try:
                window, (name, (laws, errors)) = self._window(width), self._laws(width, step, count)
            except DeclinedError:
                if before > _USEFUL:
                    raise
                break
            weights = np.asarray(window.levels if of_level is None else of_level(window.levels), dtype=float)
            values, lost = laws[:, :-1] @ weights, laws[:, -1]
            worth = 1.0 if of_level else window.ceiling + window.speed * step * count
            own = errors[:, :-1] @ weights + EPS * np.count_nonzero(weights) * values + worth * errors[:, -1]
            found.append(
                ((own + worth * lost).max(), name, values.clip(max=1) if of_level else values, own + worth * lost)
            )
            stuck = before / 2 <= lost[-1] < math.sqrt(NEGLIGIBLE)
            if stuck or (worth * lost <= np.maximum(goal * values + UNDERFLOW, own)).all():
                break
            width, before = (4 if lost[-1] > 0.99 else 2) * width, lost[-1]
        _, name, values, own = min(found, key=lambda x: x[0])
        return name, [trusted(value, error, name, values.max()) for value, error in zip(values, own, strict=True)]
