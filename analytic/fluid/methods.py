"""The registry of methods for a fluid queue, and the functions that run one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.fluid.differences import DifferenceLaw
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Barrier, Fluid, Region
from analytic.fluid.randomization import RandomizedLaw, law_at_time
from analytic.fluid.riccati import ALGORITHMS, RiccatiLaw
from analytic.fluid.solution import FluidSolution
from analytic.fluid.spectral import SpectralLaw
from analytic.fluid.transforms import Transform, by_busy_periods, by_eigenvectors, inverted

FluidMethod = Method[Fluid, Outcome[FluidLaw]]

_FIRST_ORDER = Need[Fluid]("a first-order queue with one region", lambda fluid: fluid.plain)
_NO_BUFFER = Need[Fluid]("a queue with no buffer", lambda fluid: not fluid.bounded)
_BUFFER = Need[Fluid]("a queue with a buffer", lambda fluid: fluid.bounded)
_PSI = [_FIRST_ORDER, _NO_BUFFER]  # what a queue needs for its busy periods to be described by Psi


def _solver(make: Callable[..., FluidLaw], **options: Any) -> Callable[[Fluid], Outcome[FluidLaw]]:
    """The function that runs a stationary method: it calls `make` on the queue, with these `options`."""
    return lambda fluid: Outcome(law := make(fluid, **options), law.history)


def _by_transform(name: str, summary: str, transform: Transform, needs: Sequence[Need[Fluid]] = ()) -> FluidMethod:
    """The method that inverts `transform` for the law at a time. It declines the stationary law."""

    def decline(fluid: Fluid) -> Outcome[FluidLaw]:
        raise DeclinedError(f"{name} gives the law at a time only")

    return Method(name, Route.TRANSFORM, summary, decline, needs, transient=partial(inverted, transform))


_ONE_EXPONENT = _solver(SpectralLaw, split=False)
_TRANSFORM = _by_transform("transform", "The law at a time, from its transform in time and level", by_eigenvectors)
METHODS = Methods[Fluid, Outcome[FluidLaw]](
    *(
        Method(name, x.route, x.summary, _solver(RiccatiLaw, algorithm=x), _PSI, x.reruns)
        for name, x in ALGORITHMS.items()
    ),
    Method("spectral", Route.SPECTRAL, "Spectral decomposition of the density", _solver(SpectralLaw)),
    Method("matrix_exponent", Route.SPECTRAL, "One matrix exponent across a small buffer", _ONE_EXPONENT, [_BUFFER]),
    Method(
        "randomization",
        Route.UNIFORMIZATION,
        "Sericola's series, stationary and in time",
        _solver(RandomizedLaw),
        [_FIRST_ORDER],
        transient=law_at_time,
    ),
    Method(
        "differential_equation",
        Route.GRID,
        "The differential equations on a grid, stationary and in time",
        _solver(DifferenceLaw),
        reruns=0,
        transient=lambda fluid, x, t: DifferenceLaw(fluid).at_time(x, t),
    ),
    _by_transform("busy_period", "The law at a time, from the transform of the busy period", by_busy_periods, _PSI),
    replace(_TRANSFORM, informative=lambda fluid: False),  # a cross-check learns nothing, as `auto` has run it already
)


def solve_fluid(fluid: Fluid, *, method: str = "auto") -> FluidSolution:
    """Return the law of a fluid queue. Nothing is computed until a measure is read.

    Args:
        fluid: The queue.
        method: `doubling`, `qbd`, `newton`, `spectral` or `matrix_exponent` for the stationary law; `busy_period` or
            `transform` for the law at a time; `randomization` or `differential_equation` for both. `auto` is `doubling`
            for a first-order queue with one region and no buffer, and otherwise `spectral`; for measures at a time it
            is `transform`.

    Returns:
        The solution, which names both the stationary method and that for measures at a time.

    Raises:
        InvalidModelError: There is no method of that name.
        DeclinedError: The method does not apply to this queue.

    >>> round(solve_fluid(Fluid([[-1, 1], [1, -1]], [-2, 1])).p_empty().value, 12)
    0.25
    """
    METHODS.require_known(method)
    if method == "auto":
        stationary = METHODS["doubling" if METHODS["doubling"].applies(fluid) else "spectral"]
        return FluidSolution(fluid, stationary, METHODS["transform"])
    METHODS[method].require(fluid)
    return FluidSolution(fluid, METHODS[method], METHODS[method])


def solve_varying_fluid(
    coefficients: Callable[[float], tuple[ArrayLike, ArrayLike, ArrayLike | None]],
    buffer: float,
    *,
    lower_barrier: Barrier = "reflecting",
    upper_barrier: Barrier = "reflecting",
    initial_phase: int = 0,
) -> FluidSolution:
    """Solve a fluid queue whose coefficients are a smooth function of the level, by finite differences.

    Args:
        coefficients: Gives (generator, rates, variances) at a level. The variances may be None.
        buffer: The highest level, which must be finite.
        lower_barrier: What level 0 does to a diffusing phase, as for `Fluid`.
        upper_barrier: The same at the buffer.
        initial_phase: The phase at time 0.

    Returns:
        The solution by the method `differential_equation`, to about six digits.

    Raises:
        InvalidModelError: An argument is invalid, or the coefficients at some level are.
        DeclinedError: There are more than 40 phases.
    """

    def region_at(x: float) -> Region:
        return Region.checked(x, *coefficients(x), f"at level {x:g}: ")

    first = coefficients(0.0)
    fluid = Fluid(
        *first, buffer=buffer, lower_barrier=lower_barrier, upper_barrier=upper_barrier, initial_phase=initial_phase
    )
    samples = [region_at(x) for x in np.linspace(0, buffer, 33)]
    # This region only sizes the grid and bounds the level's speed. Twice the greatest sample is a round margin.
    widest = (np.max([getattr(r, name) for r in samples], axis=0) for name in ("rates", "variances"))
    fluid.regions = [Region(0.0, samples[0].switching, *(np.where(x > 0, 2 * x, x) for x in widest))]
    law, grid = DifferenceLaw(fluid, region_at), METHODS["differential_equation"]
    entry = replace(grid, run=lambda _: Outcome(law), transient=lambda _, x, t: law.at_time(x, t))
    return FluidSolution(fluid, entry, entry)
