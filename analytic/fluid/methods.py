"""The registry of methods for a fluid queue, and the functions that run one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.value import Value
from analytic.fluid import randomization, transforms
from analytic.fluid.differences import DifferenceLaw
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Barrier, Fluid, Region
from analytic.fluid.riccati import RiccatiLaw
from analytic.fluid.solution import FluidSolution
from analytic.fluid.spectral import SpectralLaw

FluidMethod = Method[Fluid, Outcome[FluidLaw]]

_PLAIN = Need[Fluid]("a first-order queue with one region", lambda fluid: fluid.plain)
_NO_BUFFER = Need[Fluid]("a queue with no buffer", lambda fluid: not fluid.bounded)
_BUFFER = Need[Fluid]("a queue with a buffer", lambda fluid: fluid.bounded)


def _one_drain(fluid: Fluid) -> Outcome[FluidLaw]:
    rates = fluid.regions[0].rates
    if (rates < 0).sum() != 1 or rates.max() <= 0:
        raise DeclinedError("stationary randomization needs exactly one draining phase, and a filling one")
    return Outcome(randomization.RandomizedLaw(fluid))


def _randomized(fluid: Fluid, x: float | None, t: float) -> Value:
    if fluid.bounded:
        raise DeclinedError("transient randomization needs a queue with no buffer")
    tail = randomization.transient_tail(fluid, x or 0.0, t)
    return Value(1 - tail.value, tail.error + EPS) if x is None else tail


def _by_psi(name: str, summary: str, reruns: int) -> FluidMethod:
    def run(fluid: Fluid) -> Outcome[FluidLaw]:
        law = RiccatiLaw(fluid, name)
        return Outcome(law, law.history)

    return Method(name, Route.MATRIX_GEOMETRIC, summary, run, [_PLAIN, _NO_BUFFER], reruns)


def _by_transform(name: str, summary: str, transform: transforms.Transform, *needs: Need[Fluid]) -> FluidMethod:
    def decline(fluid: Fluid) -> Outcome[FluidLaw]:
        raise DeclinedError(f"{name} gives the law at a time only")

    return Method(name, Route.TRANSFORM, summary, decline, needs, transient=partial(transforms.inverted, transform))


METHODS = Methods[Fluid, Outcome[FluidLaw]](
    _by_psi("doubling", "Psi by doubling, without subtraction", reruns=1),
    _by_psi("qbd", "Psi as the G of a QBD, without subtraction", reruns=2),
    _by_psi("newton", "Psi by Newton's method", reruns=5),
    Method("spectral", Route.SPECTRAL, "Spectral decomposition of the density", lambda x: Outcome(SpectralLaw(x))),
    Method(
        "matrix_exponent",
        Route.SPECTRAL,
        "One matrix exponent across a small buffer",
        lambda fluid: Outcome(SpectralLaw(fluid, split=False)),
        [_BUFFER],
    ),
    Method(
        "randomization",
        Route.UNIFORMIZATION,
        "Sericola's series, stationary and in time",
        _one_drain,
        [_PLAIN],
        transient=_randomized,
    ),
    Method(
        "differential_equation",
        Route.GRID,
        "The differential equations on a grid, stationary and in time",
        lambda fluid: Outcome(DifferenceLaw(fluid)),
        reruns=0,
        transient=lambda fluid, x, t: DifferenceLaw(fluid).at_time(x, t),
    ),
    _by_transform(
        "busy_period",
        "The law at a time, from the transform of the busy period",
        transforms.by_busy_periods,
        _PLAIN,
        _NO_BUFFER,
    ),
    replace(  # `auto` has run it already
        _by_transform(
            "transform", "The law at a time, from its transform in time and level", transforms.by_eigenvectors
        ),
        informative=lambda fluid: False,
    ),
)


def solve_fluid(fluid: Fluid, *, method: str = "auto") -> FluidSolution:
    """Return the law of a fluid queue.

    `auto` is `doubling` for a first-order queue with one region and no buffer, and else `spectral`. For measures at
    a time it is `transform`. The solution names both.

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
    """Solve a queue whose (generator, rates, variances) are a smooth function of the level, by finite differences."""
    first = coefficients(0.0)
    fluid = Fluid(
        *first, buffer=buffer, lower_barrier=lower_barrier, upper_barrier=upper_barrier, initial_phase=initial_phase
    )
    samples = [Region.checked(x, *coefficients(x), f"at level {x:g}: ") for x in np.linspace(0, buffer, 33)]
    # The one region is only a frame. It has the greatest rates, so that no shortcut takes the level to be slower.
    widest = (np.max([getattr(r, name) for r in samples], axis=0) for name in ("rates", "variances"))
    fluid.regions = [Region(0.0, samples[0].switching, *(np.where(x > 0, 2 * x, x) for x in widest))]
    law = DifferenceLaw(fluid, lambda x: Region.checked(x, *coefficients(x), f"at level {x:g}: "))
    entry = replace(
        METHODS["differential_equation"], run=lambda _: Outcome(law), transient=lambda _, x, t: law.at_time(x, t)
    )
    return FluidSolution(fluid, entry, entry)
