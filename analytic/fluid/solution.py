"""The registry of methods for a fluid queue, and its measures with their errors."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.chains.ensemble import guarded
from analytic.display import Measurable
from analytic.errors import DeclinedError, InvalidModelError
from analytic.fluid import randomization, transforms
from analytic.fluid.differences import DifferenceLaw
from analytic.fluid.law import FluidLaw, Number
from analytic.fluid.model import Barrier, Fluid, Region
from analytic.fluid.riccati import RiccatiLaw
from analytic.fluid.spectral import SpectralLaw
from analytic.numerics.arrays import EPS, require_number, require_whole
from analytic.value import Invariant, Value, spread, trusted

Timed = Callable[[Fluid, float | None, float], Value]  # P(level at t > x), or with None P(level at t = 0)


@dataclass(frozen=True)
class Method:
    """A way to the stationary law, to the law at a time, or to both."""

    summary: str
    applies: Callable[[Fluid], bool] = field(repr=False)
    stationary: Callable[[Fluid], FluidLaw] | None = field(default=None, repr=False)
    timed: Timed | None = field(default=None, repr=False)
    reruns: int = 3


def _open(fluid: Fluid) -> bool:
    return fluid.plain and not fluid.bounded


def _one_drain(fluid: Fluid) -> FluidLaw:
    rates = fluid.regions[0].rates
    if (rates < 0).sum() != 1 or rates.max() <= 0:
        raise DeclinedError("stationary randomization needs exactly one draining phase, and a filling one")
    return randomization.RandomizedLaw(fluid)


def _randomized(fluid: Fluid, x: float | None, t: float) -> Value:
    if fluid.bounded:
        raise DeclinedError("transient randomization needs a queue with no buffer")
    tail = randomization.transient_tail(fluid, x or 0.0, t)
    return Value(1 - tail.value, tail.error + EPS) if x is None else tail


METHODS = {
    "doubling": Method(
        "Psi by doubling, without subtraction", _open, partial(RiccatiLaw, algorithm="doubling"), reruns=1
    ),
    "qbd": Method("Psi as the G of a QBD, without subtraction", _open, partial(RiccatiLaw, algorithm="qbd"), reruns=2),
    "newton": Method("Psi by Newton's method", _open, partial(RiccatiLaw, algorithm="newton"), reruns=5),
    "spectral": Method("Spectral decomposition of the density", lambda fluid: True, SpectralLaw),
    "matrix_exponent": Method(
        "One matrix exponent across a small buffer", lambda fluid: fluid.bounded, partial(SpectralLaw, split=False)
    ),
    "randomization": Method(
        "Sericola's series, stationary and in time", lambda fluid: fluid.plain, _one_drain, _randomized
    ),
    "differential_equation": Method(
        "The differential equations on a grid, stationary and in time",
        lambda fluid: True,
        DifferenceLaw,
        lambda fluid, x, t: DifferenceLaw(fluid).at_time(x, t),
        reruns=0,
    ),
    "busy_period": Method(
        "The law at a time, from the transform of the busy period",
        _open,
        timed=partial(transforms.inverted, transforms.by_busy_periods),
    ),
    "transform": Method(
        "The law at a time, from its transform in time and level",
        lambda fluid: True,
        timed=partial(transforms.inverted, transforms.by_eigenvectors),
    ),
}


class FluidSolution(Measurable):
    """A fluid queue as solved by one method. Nothing is computed before it is asked for.

    A stationary measure raises UnstableError if there is no stationary law; those at a time `t` exist regardless.
    """

    _usual = (("mean_level",), ("level_moment", 2), ("p_empty",), ("p_full",), ("decay_rate",))

    def __init__(self, fluid: Fluid, method: str, entry: Method, timed_method: str) -> None:
        self._fluid, self._entry = fluid, entry
        self.method, self.timed_method = method, timed_method

    def __repr__(self) -> str:
        return f"FluidSolution(method={self.method!r}, fluid={self._fluid!r})"

    def mean_level(self) -> Value:
        return self.level_moment(1)

    def level_moment(self, order: int) -> Value:
        return self._measure(lambda law: law.moment(require_whole(order, "order")), order)

    def level_tail(self, x: float, t: float | None = None) -> Value:
        """P(level > x), in the long run or at the time t."""
        if not 0 <= x < self._fluid.buffer:
            self._fluid.require_stable() if t is None else require_number(t, "t")
            return Value(float(require_number(abs(x), "x") != x), 0.0)
        return self._measure(lambda law: law.tail(x)) if t is None else self._at_time(x, t)

    def p_empty(self, t: float | None = None) -> Value:
        """P(level = 0), in the long run or at the time t."""
        return self._measure(lambda law: law.p_empty()) if t is None else self._at_time(None, t)

    def p_full(self) -> Value:
        return self._measure(lambda law: law.p_full() if self._fluid.bounded else 0.0)

    def p_phase(self, phase: int) -> Value:
        if require_whole(phase, "phase") >= self._fluid.phases:
            raise InvalidModelError("phase", f"must be from 0 to {self._fluid.phases - 1}")
        return self._measure(lambda law: law.p_phase(phase))

    def density(self, x: float) -> Value:
        """Of the level, apart from its atoms."""
        return self._measure(lambda law: law.density(x))

    def mean_density(self, low: float, high: float) -> Value:
        """P(low < level <= high) / (high - low)."""
        first, second = self.level_tail(low), self.level_tail(high)
        return trusted(
            (first.value - second.value) / (high - low), (first.error + second.error) / (high - low), self.method
        )

    def decay_rate(self) -> Value:
        """The positive exponent of the tail."""
        if self._fluid.bounded:
            raise DeclinedError("a queue with a buffer has no decay rate")
        if self._fluid.absorbs[0] and self._fluid.regions[0].diffusing.all():
            raise DeclinedError("the level never leaves 0, so it has no tail")
        return self._measure(lambda law: law.decay())

    def overflow_rate(self) -> Value:
        """The fluid that a first-order queue loses in unit time."""
        self._require_first_order()
        return self._measure(lambda law: float(law.full() @ self._fluid.regions[-1].rates))

    def mean_busy_period(self) -> Value:
        """The mean time for which a first-order queue stays above 0."""
        return self._measure(lambda law: float(law.tail(0.0)) / self._starts(law))

    def mean_idle_period(self) -> Value:
        """The mean time for which it stays at 0."""
        return self._measure(lambda law: float(law.p_empty()) / self._starts(law))

    def level_quantile(self, q: float) -> Value:
        """The least x with P(level <= x) >= q."""
        if not 1e-9 <= q < 1:
            raise InvalidModelError("q", f"must lie between 1e-9 and 1, not {q}")

        def quantile(law: FluidLaw) -> float:
            def excess(x: float) -> float:
                return (float(law.tail(x)) if x < self._fluid.buffer else 0.0) - (1 - q)

            if excess(0.0) <= 0:
                return 0.0
            high = min(float(law.moment(1)) / (1 - q) * 1.01, self._fluid.buffer)
            return float(scipy.optimize.brentq(excess, 0, high, xtol=1e-300, rtol=4 * EPS, maxiter=500))

        if not self._entry.reruns:
            raise DeclinedError(f"{self.method} does not give quantiles")
        found = self._measure(quantile)
        return Value(found.value, found.error + 16 * EPS / min(q, 1 - q) * found.value)

    @property
    def history(self) -> tuple[float, ...]:
        """The size of each step, if the method iterates."""
        return tuple(self._runs[0].history)

    def invariants(self) -> list[Invariant]:
        """Total probability; the phase's own law; and in a plain queue, that the drift is what the barriers absorb."""
        fluid, found = self._fluid, []
        with suppress(DeclinedError):
            empty, rest = self.p_empty(), self.level_tail(0.0)
            found.append(Invariant("total_probability", empty.value + rest.value, 1.0, empty.error + rest.error))
        with suppress(DeclinedError):
            if fluid.plain:
                rates, drift = fluid.regions[0].rates, fluid.drift()
                held = self._measure(lambda law: float((law.empty() + law.full()) @ rates) + drift.down)
                found.append(
                    Invariant("flow_in_equals_flow_out", held.value, drift.up, held.error + 64 * EPS * drift.down)
                )
        return found

    def _require_first_order(self) -> None:
        if not self._fluid.first_order:
            raise DeclinedError("this measure is defined for first-order queues only")

    def _starts(self, law: FluidLaw) -> float:
        """Busy periods in unit time."""
        self._require_first_order()
        lowest = self._fluid.regions[0]
        if not (rate := float(law.empty() @ lowest.switching @ (lowest.rates > 0))):
            raise DeclinedError("the level never leaves 0, or never returns there")
        return rate

    @cached_property
    def _runs(self) -> list[FluidLaw]:
        self._fluid.require_stable()
        if self._entry.stationary is None:
            raise DeclinedError(f"{self.method} gives the law at a time only")
        with guarded(self.method):
            copies = self._fluid, *map(self._fluid.disturbed, range(self._entry.reruns))
            return [self._entry.stationary(copy) for copy in copies]

    def _measure(self, read: Callable[[FluidLaw], Number], order: int = 1) -> Value:
        with guarded(self.method):
            results = [read(law) for law in self._runs]
        drift = self._fluid.drift()
        accuracy = (
            (8 + math.sqrt(self._fluid.phases)) * (1 + order) * EPS / (1 if self._fluid.bounded else 1 - drift.load)
        )
        found = spread([float(result) for result in results], accuracy, self.method)
        return trusted(found.value, found.error + getattr(results[0], "error", 0.0), self.method)

    def _at_time(self, x: float | None, t: float) -> Value:
        fluid, timed = self._fluid, METHODS[self.timed_method].timed if self._entry.timed is None else self._entry.timed
        if timed is None:
            raise DeclinedError(f"{self.method} gives the stationary law only")
        fastest = max(0.0, *(region.rates.max() for region in fluid.regions))
        if require_number(t, "t") == 0 or (fluid.first_order and x is not None and x >= fastest * t * (1 - 1e-12)):
            return Value(float(x is None), 0.0)
        with guarded(self.timed_method):
            found = timed(fluid, x, t)
        return trusted(found.value, found.error, self.timed_method)


def solve_fluid(fluid: Fluid, *, method: str = "auto") -> FluidSolution:
    """Return the law of a fluid queue.

    `auto` is `doubling` for a first-order queue with one region and no buffer, and else `spectral`. For measures at
    a time it is `transform`. The solution names both.

    >>> round(solve_fluid(Fluid([[-1, 1], [1, -1]], [-2, 1])).p_empty().value, 12)
    0.25
    """
    if method != "auto" and method not in METHODS:
        raise InvalidModelError("method", f"must be auto or one of {', '.join(METHODS)}; not {method!r}")
    name = method if method != "auto" else "doubling" if _open(fluid) else "spectral"
    if not METHODS[name].applies(fluid):
        raise DeclinedError(f"{name} does not apply to this queue")
    return FluidSolution(fluid, name, METHODS[name], "transform" if method == "auto" else name)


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
    entry = Method("", lambda _: True, lambda _: law, lambda _, x, t: law.at_time(x, t), reruns=0)
    return FluidSolution(fluid, "differential_equation", entry, "differential_equation")
