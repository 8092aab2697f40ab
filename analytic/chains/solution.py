"""The measures of a solved chain, each with an estimate of its error."""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.chain import Chain
from analytic.chains.invariants import balance, invariants
from analytic.chains.law import Law
from analytic.chains.structure import longest_period
from analytic.core.arrays import Array, require_whole
from analytic.core.ensemble import Ensemble, guarded
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.method import Method
from analytic.core.solution import Solution, require_quantile
from analytic.core.value import Invariant, Value


class ChainSolution(Solution[Chain, Law]):
    """The stationary law of a chain, as found by one method.

    Each measure is a `Value`. One with fewer than three sure digits raises DeclinedError instead, unless the method
    is an approximation: then the error is the distance from the exact value, however large.

    Levels and phases count from 0. An argument that is out of range raises InvalidModelError.
    """

    _usual = (("mean_level",), ("level_moment", 2), ("p_level", 0), ("decay_rate",))

    def __init__(self, chain: Chain, method: Method[Chain, Any], ensemble: Ensemble[Law]) -> None:
        super().__init__(chain, method)
        self._ensemble = ensemble

    @property
    def iterations(self) -> int:
        """The number of steps that the method took, or 0 if it does not iterate."""
        return len(self._ensemble.outcome.history)

    @property
    def residual(self) -> float:
        """The imbalance of the equations at and near the boundaries, relative to the flow through them."""
        return balance(self._model, self._ensemble).value

    def invariants(self) -> list[Invariant]:
        """Balance, total probability, signs and conservation of flow, each with the tolerance that the errors give."""
        return invariants(self._model, self._ensemble)

    def p_level(self, level: int) -> Value:
        """P(level = the given one)."""
        level = require_whole(level, "level")
        return self._measure(lambda law: law.level(level).sum(), level=level)

    def p_state(self, phase: int, level: int) -> Value:
        """The probability of one state.

        Args:
            phase: The phase, from 0 to one less than the chain's `phases`.
            level: The level. The probability is 0 if it lies above the top or lacks this phase.
        """
        phase, level = self._phase(phase), require_whole(level, "level")
        return self._measure(lambda law: law.level(level)[phase], level=level)

    def p_phase(self, phase: int) -> Value:
        """P(phase), over all levels."""
        phase = self._phase(phase)
        return self._measure(lambda law: law.moment(0)[phase])

    def level_tail(self, level: float) -> Value:
        """P(level > the given one)."""
        if not math.isfinite(level):
            raise InvalidModelError("level", f"must be finite, not {level}")
        return self._measure(lambda law: law.tail(math.floor(level)), level=math.floor(level))

    def level_moment(self, order: int) -> Value:
        """E(level**order)."""
        order = require_whole(order, "order")
        return self._measure(lambda law: law.moment(order).sum(), order)

    def mean_level(self) -> Value:
        """E(level)."""
        return self.level_moment(1)

    def mean_level_given(self, phase: int) -> Value:
        """E(level | phase). Raises DeclinedError if the phase has probability zero."""
        if self.p_phase(phase).value == 0:
            raise DeclinedError(f"phase {phase} has probability zero")
        return self._measure(lambda law: law.moment(1)[phase] / law.moment(0)[phase], 2)

    def phase_mean(self, values: ArrayLike) -> Value:
        """E(values[phase]), where `values` has one number for each phase."""
        weights = np.asarray(values, dtype=float)
        if weights.shape != (self._model.phases,) or not np.isfinite(weights).all():
            raise InvalidModelError("values", f"must be {self._model.phases} numbers, one for each phase")
        return self._measure(lambda law: law.moment(0) @ weights)

    def signed_sum(self, read: Callable[[Law], Array], level: int = 0) -> Value:
        """A sum whose terms may cancel. `read` takes a law, and returns the sum and that of the terms' sizes.

        `level` is the lowest level that has a term.
        """
        with guarded(self.method):
            once = cache(read)
            size = float(once(self._ensemble.outcome.law)[1])
        return self._ensemble.value(lambda law: once(law)[0], scale=size, power=self._repeats(level))

    def level_quantile(self, q: float) -> Value:
        """The least level j with P(level <= j) >= q. Its error is 1 or more where rounding could move it.

        It needs 1e-9 <= q < 1. Raises DeclinedError if the tail there is not known to three digits.
        """
        require_quantile(q)
        return self._quantile(self._ensemble, q)

    def _quantile(self, ensemble: Ensemble[Law], q: float) -> Value:
        law = ensemble.outcome.law
        with guarded(self.method):
            level = law.quantile(1 - q)
            if ensemble.exact is not None:
                truth = self._quantile(ensemble.exact, q)
                return Value(float(level), abs(level - truth.value) + truth.error)
            tails = ensemble.estimate(
                lambda x: np.array([x.tail(level - 1), x.tail(level)]), power=self._repeats(level)
            )
            slack = float(tails[1].max())
            if not slack < 1e-3 * min(q, 1 - q):
                raise DeclinedError(f"{self.method} does not know the law well enough to place this quantile")
            lowest, highest = law.quantile(1 - q + slack), law.quantile(1 - q - slack)
            return Value(float(level), float(max(level - lowest, highest - level)))

    def decay_rate(self) -> Value:
        """The limit of P(level = j + 1) / P(level = j).

        Raises DeclinedError if the chain has a top, or if the ratio cycles and has no limit.
        """
        self._require_limit()
        return self._measure(lambda law: np.exp(-law.decay_exponent()))

    def geometric_mean_level(self) -> Value:
        """decay_rate / (1 - decay_rate): the mean level by the geometric approximation."""
        self._require_limit()
        return self._measure(lambda law: 1 / np.expm1(law.decay_exponent()))

    def joint(self, levels: Iterable[int]) -> tuple[Array, Array]:
        """P(level, phase) with a row for each of `levels`, and the absolute errors, however large."""
        whole = [require_whole(level, "levels") for level in levels]
        return self._ensemble.estimate(
            lambda law: law.joint(whole), power=np.array([*map(self._repeats, whole)])[:, None]
        )

    def phase_law(self) -> tuple[Array, Array]:
        """P(phase) for every phase, and the absolute errors, however large."""
        return self._ensemble.estimate(lambda law: law.moment(0).copy())

    def tail_by_phase(self, level: float) -> tuple[Array, Array]:
        """P(level > the given one, phase) for every phase, and the absolute errors, however large."""
        whole = math.floor(level)
        return self._ensemble.estimate(lambda law: law.above(whole), power=self._repeats(whole))

    def arrays(self) -> dict[str, Array]:
        """The matrices and vectors that this method found, by name. They carry no estimate of their errors.

        Row n of `boundary` is the law at the level `boundary_levels[n]`. The other levels begin at `first_level`.

        A matrix-geometric method gives `G`, `R` and `first_row`. Then first_row @ R**n is the law of the n-th group of
        `levels_per_row` levels, laid side by side. The `gm1_` methods have no G, and the `mg1_` methods only G.

        A spectral method gives `eigenvalues` x, by falling modulus, `left_eigenvectors` u, as rows whose largest entry
        is 1, and `coefficients` a. The law at level j is the sum of a[k] u[k] x[k]**(j - first_level). A run that ends
        at a `last_level` adds such a sum with the `dual_` names, in powers of last_level - j; the dual eigenvalues are
        the reciprocals of those outside the unit disc. The names for any further runs end in `_2`, `_3` and so on.

        Any other method writes out the whole law of a chain with a top, and otherwise raises DeclinedError.
        """
        with guarded(self.method):
            return self._ensemble.outcome.law.arrays()

    def _repeats(self, level: int) -> float:
        last = self._model.segments[-1]
        return float(max(0, level - last.start)) if last.stop is None else 0.0

    def _phase(self, phase: int) -> int:
        if require_whole(phase, "phase") >= self._model.phases:
            raise InvalidModelError("phase", f"is {phase}, but the phases are 0 to {self._model.phases - 1}")
        return int(phase)

    def _require_limit(self) -> None:
        """If phase and level are tied modulo some period, the ratio of neighbouring levels may never settle."""
        last = self._model.segments[-1]
        if last.stop is not None:
            raise DeclinedError("a chain with a top has no decay rate")
        period = longest_period(last)
        if period > 1:
            with guarded(self.method):
                law = (self._ensemble.exact or self._ensemble).outcome.law
                # Look where the tail has fallen by exp(-40), which is below rounding. 1e-9 is a round margin.
                far = last.start + int(min(40 / law.decay_exponent(), 1e9))
                masses = np.array([law.level(far + step).sum() for step in range(period + 2)])
                ratios = masses[1:] / masses[:-1]
                settled = np.ptp(ratios) <= 1e-9 * ratios.max() < np.inf
            if not settled:
                raise DeclinedError(f"p(j+1)/p(j) has no limit: it cycles with period {period}")
