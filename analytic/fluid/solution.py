"""The measures of a solved fluid queue, each with an estimate of its error."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import scipy

from analytic.core.arrays import EPS, require_number, require_whole
from analytic.core.ensemble import Ensemble, Outcome, guarded
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.method import Method
from analytic.core.solution import Solution, require_quantile
from analytic.core.value import Invariant, Value, trusted
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Fluid


class FluidSolution(Solution[Fluid, FluidLaw]):
    """A fluid queue as solved by one method; `solve_fluid` makes it. Nothing is computed before it is asked for.

    Each measure returns a `Value`. It raises DeclinedError if the method does not give it or fewer than three digits
    are sure, and InvalidModelError for an argument out of range. A stationary measure raises UnstableError if there is
    no stationary law; those at a time `t` exist regardless.

    Attributes:
        timed_method: The name of the method that gives the measures at a time.
    """

    _usual = (("mean_level",), ("level_moment", 2), ("p_empty",), ("p_full",), ("decay_rate",))

    def __init__(self, fluid: Fluid, method: Method[Fluid, Outcome[FluidLaw]], timed: Method[Fluid, Any]) -> None:
        super().__init__(fluid, method)
        self._run, self._reruns = method.run, method.reruns
        self._transient, self.timed_method = timed.transient, timed.name

    def mean_level(self) -> Value:
        """The mean of the level in the long run."""
        return self.level_moment(1)

    def level_moment(self, order: int) -> Value:
        """E(level**order) in the long run, for a whole `order` of 0 or more."""
        return self._measure(lambda law: law.moment(require_whole(order, "order")), order)

    def level_tail(self, x: float, t: float | None = None) -> Value:
        """P(level > x).

        Args:
            x: The level to be exceeded.
            t: The time since the start at level 0; None for the long run.
        """
        if not 0 <= x < self._model.buffer:
            self._model.require_stable() if t is None else require_number(t, "t")
            return Value(float(require_number(abs(x), "x") != x), 0.0)
        return self._measure(lambda law: law.tail(x)) if t is None else self._at_time(x, t)

    def p_empty(self, t: float | None = None) -> Value:
        """P(level = 0), in the long run or at the time t."""
        return self._measure(lambda law: law.p_empty()) if t is None else self._at_time(None, t)

    def p_full(self) -> Value:
        """P(level = buffer) in the long run. It is 0 if there is no buffer."""
        return self._measure(lambda law: law.p_full() if self._model.bounded else 0.0)

    def p_phase(self, phase: int) -> Value:
        """The long-run share of the time in `phase`, counted from 0."""
        phase = self._phase(phase)
        return self._measure(lambda law: law.p_phase(phase))

    def phase_tail(self, phase: int, x: float) -> Value:
        """P(level > x, and the given phase) in the long run.

        Args:
            phase: The phase, counted from 0.
            x: The level to be exceeded.
        """
        phase = self._phase(phase)
        if not 0 <= x < self._model.buffer:
            return self.p_phase(phase) if x < 0 else self.level_tail(x)
        return self._measure(lambda law: law.tail_in(phase, x))

    def phase_density(self, phase: int, x: float) -> Value:
        """The part of the stationary density that lies in one phase.

        Args:
            phase: The phase, counted from 0.
            x: The level.
        """
        phase = self._phase(phase)
        return self._measure(lambda law: law.density_in(phase, x))

    def phase_empty(self, phase: int) -> Value:
        """P(level = 0, and the given phase) in the long run."""
        phase = self._phase(phase)
        return self._measure(lambda law: law.empty_in(phase))

    def phase_full(self, phase: int) -> Value:
        """P(level = buffer, and the given phase) in the long run. It is 0 if there is no buffer."""
        phase = self._phase(phase)
        return self._measure(lambda law: law.full_in(phase) if self._model.bounded else 0.0)

    def mean_level_given(self, phase: int) -> Value:
        """E(level | phase) in the long run. Raises DeclinedError if the phase has probability zero."""
        if (share := self.p_phase(phase)).value <= share.error:
            raise DeclinedError(f"phase {phase} has probability zero")
        part = self._measure(lambda law: law.mean_in(phase))
        mean = part.value / share.value
        return trusted(mean, (part.error + abs(mean) * share.error) / (share.value - share.error), self.method)

    def density(self, x: float) -> Value:
        """The stationary density of the level at x, apart from its atoms."""
        return self._measure(lambda law: law.density(x))

    def mean_density(self, low: float, high: float) -> Value:
        """P(low < level <= high) / (high - low), in the long run.

        Args:
            low: The lower end of the interval, which is excluded.
            high: The upper end, which must be above `low`.
        """
        first, second = self.level_tail(low), self.level_tail(high)
        width = high - low
        return trusted((first.value - second.value) / width, (first.error + second.error) / width, self.method)

    def decay_rate(self) -> Value:
        """The eta > 0 for which P(level > x) falls as exp(-eta x). A queue with a buffer declines it."""
        if self._model.bounded:
            raise DeclinedError("a queue with a buffer has no decay rate")
        if self._model.absorbs[0] and self._model.regions[0].diffusing.all():
            raise DeclinedError("the level never leaves 0, so it has no tail")
        return self._measure(lambda law: law.decay())

    def overflow_rate(self) -> Value:
        """The fluid that a first-order queue loses in unit time."""
        self._require_first_order()
        return self._measure(lambda law: float(law.full() @ self._model.regions[-1].rates))

    def mean_busy_period(self) -> Value:
        """The mean time for which a first-order queue stays above 0."""
        return self._measure(lambda law: float(law.tail(0.0)) / self._busy_period_rate(law))

    def mean_idle_period(self) -> Value:
        """The mean time for which a first-order queue stays at 0."""
        return self._measure(lambda law: float(law.p_empty()) / self._busy_period_rate(law))

    def level_quantile(self, q: float) -> Value:
        """The least x with P(level <= x) >= q, for 1e-9 <= q < 1."""
        require_quantile(q)

        def quantile(law: FluidLaw) -> float:
            def excess(x: float) -> float:
                return (float(law.tail(x)) if x < self._model.buffer else 0.0) - (1 - q)

            if excess(0.0) <= 0:
                return 0.0
            # Markov's inequality bounds the quantile.
            high = min(float(law.moment(1)) / (1 - q) * 1.01, self._model.buffer)
            return float(scipy.optimize.brentq(excess, 0, high, xtol=1e-300, rtol=4 * EPS, maxiter=500))

        if not self._reruns:
            raise DeclinedError(f"{self.method} does not give quantiles")
        found = self._measure(quantile)
        return Value(found.value, found.error + 16 * EPS / min(q, 1 - q) * found.value)

    def invariants(self) -> list[Invariant]:
        """Total probability; and for first order with one region, that the drift is what the barriers hold back."""
        fluid, found = self._model, []
        with suppress(DeclinedError):
            empty, rest = self.p_empty(), self.level_tail(0.0)
            found.append(Invariant("total_probability", empty.value + rest.value, 1.0, empty.error + rest.error))
        with suppress(DeclinedError):
            if fluid.plain:
                rates, drift = fluid.regions[0].rates, fluid.drift()
                held = self._measure(lambda law: float((law.empty() + law.full()) @ rates) + drift.down)
                tolerance = held.error + 64 * EPS * drift.down  # a round margin for the rounding of the drift
                found.append(Invariant("flow_in_equals_flow_out", held.value, drift.up, tolerance))
        return found

    def _phase(self, phase: int) -> int:
        if require_whole(phase, "phase") >= self._model.phases:
            raise InvalidModelError("phase", f"must be from 0 to {self._model.phases - 1}")
        return int(phase)

    def _require_first_order(self) -> None:
        if not self._model.first_order:
            raise DeclinedError("this measure is defined for first-order queues only")

    def _busy_period_rate(self, law: FluidLaw) -> float:
        """The number of busy periods that begin in unit time."""
        self._require_first_order()
        lowest = self._model.regions[0]
        if not (rate := float(law.empty() @ lowest.switching @ (lowest.rates > 0))):
            raise DeclinedError("the level never leaves 0, or never returns there")
        return rate

    @cached_property
    def _ensemble(self) -> Ensemble[FluidLaw]:  # type: ignore[override]
        self._model.require_stable()
        return Ensemble.of(self.method, self._run, self._model, self._reruns)

    def _at_time(self, x: float | None, t: float) -> Value:
        """P(level at t > x), or with None P(level at t = 0)."""
        fluid, timed = self._model, self._transient
        if timed is None:
            raise DeclinedError(f"{self.method} gives the stationary law only")
        fastest = max(0.0, *(region.rates.max() for region in fluid.regions))
        if require_number(t, "t") == 0 or (fluid.first_order and x is not None and x >= fastest * t * (1 - 1e-12)):
            return Value(float(x is None), 0.0)
        with guarded(self.timed_method):
            found = timed(fluid, x, t)
        return trusted(found.value, found.error, self.timed_method)
