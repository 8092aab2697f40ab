"""Sericola's series for first-order queues: Poisson mixtures of non-negative vectors.

Here r are the rates, and P = I + Q / clock is the uniformized chain of the phase. The cuts and limits on work, and the
multiples of EPS in the errors, are round numbers.

References: the slides, on randomization (Sericola).
"""

import math

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Fluid
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled
from analytic.numerics.propagator import poisson_weights


def _uniformized(fluid: Fluid) -> tuple[Array, float]:
    """P, and the rate of its clock."""
    switching = fluid.regions[0].switching
    clock = float(switching.sum(axis=1).max()) or 1.0
    return (switching + np.diag(clock - switching.sum(axis=1))) / clock, clock


class RandomizedLaw(FluidLaw):
    """The stationary law where exactly one phase drains, as H(x) = sum over n of Poisson(n; clock x / r_min) b(n).

    r_min is the least positive rate. In a filling phase, b_i(n + 1) = (1 - r_min / r_i) b_i(n) + r_min / r_i (b(n)
    P)_i. The draining phase follows from the balance of the flux, and the still phases from their own balance.

    With no buffer, b(0) is the phase's law on the filling phases, and H(x) = P(level > x, phase). With a buffer, b(0)
    is 0 there, 1 is added in the draining phase, and H(x) is a multiple of P(level <= x, phase).

    A value takes about clock x / r_min products with P, and more than 1e5 are declined. It gives tails and atoms only.
    """

    def __init__(self, fluid: Fluid) -> None:
        super().__init__(fluid)
        self._rates, self._law = fluid.regions[0].rates, fluid.drift().environment
        if (self._rates < 0).sum() != 1 or self._rates.max() <= 0:
            raise DeclinedError("stationary randomization needs exactly one draining phase, and a filling one")
        self._drain = int(self._rates.argmin())
        self._scale = self._law[self._drain] / self._series(fluid.buffer)[self._drain] if fluid.bounded else 1.0

    def _series(self, x: float) -> Array:
        """P(level > x, phase); with a buffer, a multiple of P(level <= x, phase)."""
        (jump, clock), rates, bounded = _uniformized(self.fluid), self._rates, self.fluid.bounded
        up, still, switching = rates > 0, rates == 0, self.fluid.regions[0].switching
        least = rates[up].min()
        if clock * x / least > 1e5:
            raise DeclinedError(f"randomization would take {clock * x / least:.0e} steps")
        times_still = mmatrix.inverse(switching[still][:, still], switching[still][:, ~still].sum(axis=1))
        resting = switching[:, still] @ times_still
        row, total = self._law * up * (not bounded), np.zeros(len(rates))
        for weight in poisson_weights(clock * x / least):
            row[self._drain] = bounded + row[up] @ rates[up] / -rates[self._drain]
            row[still] = (row * ~still) @ resting
            total += weight * row
            row[up] = (1 - least / rates[up]) * row[up] + least / rates[up] * (row @ jump)[up]
        return total

    def empty(self) -> Array:
        at_zero = self._series(0.0)
        return at_zero * self._scale if self.fluid.bounded else self._law - at_zero

    def tail(self, x: float) -> Value:
        if not self.fluid.bounded:
            return Value(float(self._series(x).sum()), 0.0)
        return Value(1 - self._scale * float(self._series(x).sum()), 64 * EPS)

    def p_full(self) -> Value:
        return self.tail(self.fluid.buffer) if self.fluid.bounded else Value(0.0, 0.0)


def law_at_time(fluid: Fluid, x: float | None, t: float) -> Value:
    """P(level at t > x), or with None P(level at t = 0). Raises DeclinedError for a queue with a buffer."""
    if fluid.bounded:
        raise DeclinedError("transient randomization needs a queue with no buffer")
    tail = transient_tail(fluid, x or 0.0, t)
    return Value(1 - tail.value, tail.error + EPS) if x is None else tail


def transient_tail(fluid: Fluid, x: float, t: float) -> Value:
    """P(level at t > x) with no buffer, by conditioning on the number n of the clock's events up to t.

    Let 0 = c_0 < c_1 < ... be the positive rates, let x / t lie in the band from c_j to c_(j+1), and let y be the
    fraction of that band below it. Then the tail is the sum over n, k <= n and the phases i of

        Poisson(n; clock t) C(n, k) y**k (1 - y)**(n - k) b[j, k, i](n),

    with the coefficients of `_bands`. N terms cost N**2 / 2 products with P for each band; too many are declined.
    """
    (jump, clock), rates = _uniformized(fluid), fluid.regions[0].rates
    speeds = np.union1d(rates.clip(min=0), [0.0])
    band = int(np.searchsorted(speeds * t, x * (1 + 1e-12), side="right")) - 1
    if band == len(speeds) - 1:
        return Value(0.0, 0.0)
    weights = poisson_weights(clock * t)
    weights = weights[: int(np.flatnonzero(weights > 1e-40)[-1]) + 1]
    if len(weights) ** 2 * len(speeds) * len(rates) ** 2 > 2e9:
        raise DeclinedError(f"randomization would take {len(weights)} steps, each of as many products")
    sums = _bands(np.eye(len(rates))[fluid.initial_phase], jump, rates, speeds, len(weights), band)
    share = max(0.0, (x / t - speeds[band]) / (speeds[band + 1] - speeds[band]))
    n, k = np.tril_indices(len(weights))
    logs = scipy.special.gammaln(n + 1) - scipy.special.gammaln(k + 1) - scipy.special.gammaln(n - k + 1)
    chances = np.exp(logs + scipy.special.xlogy(k, share) + scipy.special.xlog1py(n - k, -share))
    value = math.fsum(weights[n] * chances * sums[n, k])
    return Value(value, 1e-38 + 32 * EPS * len(weights) * value)


@compiled
def _bands(start: Array, jump: Array, rates: Array, speeds: Array, count: int, band: int) -> Array:
    """Sericola's coefficients b[j, k, i](n) for n below `count`. Return their sums over i in one `band`, by (n, k).

    Each is a weighted mean of its neighbour in k and of b(n - 1) P. For a phase that is faster than the band, the
    recursion runs upwards in k from the band below; for a slower one, downwards from the band above.
    """
    bands, size = len(speeds) - 1, len(rates)
    b, sums = np.zeros((bands, count, size)), np.zeros((count, count))
    for n in range(count):
        moved = (np.ascontiguousarray(b[:, :n]).reshape(-1, size) @ jump).reshape(bands, n, size)
        for i in range(size):
            for j in range(bands):
                if rates[i] >= speeds[j + 1]:
                    b[j, 0, i] = b[j - 1, n, i] if j else start[i]
                    w = (speeds[j + 1] - speeds[j]) / (rates[i] - speeds[j])
                    for k in range(1, n + 1):
                        b[j, k, i] = (1 - w) * b[j, k - 1, i] + w * moved[j, k - 1, i]
            for j in range(bands - 1, -1, -1):
                if rates[i] <= speeds[j]:
                    b[j, n, i] = b[j + 1, 0, i] if j + 1 < bands else 0.0
                    w = (speeds[j + 1] - speeds[j]) / (speeds[j + 1] - rates[i])
                    for k in range(n - 1, -1, -1):
                        b[j, k, i] = (1 - w) * b[j, k + 1, i] + w * moved[j, k, i]
            for k in range(n + 1):
                sums[n, k] += b[band, k, i]
        start = start @ jump
    return sums
