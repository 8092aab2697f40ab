"""Accumulated reward: a fluid with no barrier at all. Its moments obey linear differential equations."""

import numpy as np

from analytic.core.arrays import EPS, generator_of, require_number, require_whole
from analytic.core.ensemble import Disturbance, estimated, guarded
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.fluid.model import Fluid
from analytic.fluid.spectral import integrals

_LARGEST = 2000  # equations


def reward_moment(fluid: Fluid, order: int, t: float) -> Value:
    """E(X(t)**order), where X starts at 0 in the fluid's initial phase, moves as its level does, and may go negative.

    The moments by first phase obey m_k' = Q m_k + k R m_(k-1) + k (k - 1) / 2 S m_(k-2), with the variances S.
    """
    count, t = require_whole(order, "order") + 1, require_number(t, "t")
    if len(fluid.regions) > 1 or fluid.bounded or count * fluid.phases > _LARGEST:
        raise DeclinedError(f"a reward has one region and no buffer, and order times phases is {_LARGEST} at most")
    region, k = fluid.regions[0], np.arange(count)
    unit = t * np.abs(region.rates).max() + np.sqrt(t * region.variances.max()) or 1.0  # X / unit is of size 1 at most

    def moment(factor: float) -> float:
        system = np.kron(np.eye(count), generator_of(region.switching))
        system += np.kron(np.diag(k[1:], -1), np.diag(region.rates / unit))
        system += np.kron(np.eye(count, k=-2) * (k * (k - 1) / 2)[:, None], np.diag(region.variances / unit**2))
        row = integrals(system * factor, t / factor, 0)[0][order * fluid.phases + fluid.initial_phase]
        return float(row[: fluid.phases].sum() * unit**order)

    with guarded("moments"):
        factors = [1.0, *(Disturbance(index).unit for index in range(3))]
        steps = 1 + t * region.switching.sum(axis=1).max()
        return estimated("moments", [moment(factor) for factor in factors], 4 * EPS * (count + steps))
