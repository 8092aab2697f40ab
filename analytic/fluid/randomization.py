"""Sericola's series for first-order queues: Poisson mixtures of vectors that stay between 0 and 1."""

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
    switching = fluid.regions[0].switching
    clock = float(switching.sum(axis=1).max()) or 1.0
    return (switching + np.diag(clock - switching.sum(axis=1))) / clock, clock


class RandomizedLaw(FluidLaw):
    """The stationary law, where exactly one phase drains."""

    def __init__(self, fluid: Fluid) -> None:
        super().__init__(fluid)
        self._rates, self._law = fluid.regions[0].rates, fluid.drift().environment
        self._drain = int(self._rates.argmin())
        self._scale = self._law[self._drain] / self._series(fluid.buffer)[self._drain] if fluid.bounded else 1.0

    def _series(self, x: float) -> Array:
        """P(level > x, phase); with a buffer, a multiple of P(level <= x, phase)."""
        (jump, clock), rates, bounded = _uniformized(self.fluid), self._rates, self.fluid.bounded
        up, still, switching = rates > 0, rates == 0, self.fluid.regions[0].switching
        least = rates[up].min()
        if clock * x / least > 1e5:
            raise DeclinedError(f"randomization would take {clock * x / least:.0e} steps")
        resting = switching[:, still] @ mmatrix.inverse(
            switching[still][:, still], switching[still][:, ~still].sum(axis=1)
        )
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


def transient_tail(fluid: Fluid, x: float, t: float) -> Value:
    """P(level at t > x), with no buffer."""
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
    """b[j, k, i] for one n after another. Return its sums over the phases, for one band j."""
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
