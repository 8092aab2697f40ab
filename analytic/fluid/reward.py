"""Accumulated reward: a fluid with no barrier at all. Its moments obey linear differential equations."""

import numpy as np

from analytic.core.arrays import EPS, generator_of, require_number, require_whole
from analytic.core.ensemble import Disturbance, estimated, guarded
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.fluid.model import Fluid
from analytic.fluid.spectral import integrals

_LARGEST = 2000  # equations; a round limit on work


def reward_moment(fluid: Fluid, order: int, t: float) -> Value:
    """A moment of the reward X(t), which starts at 0 and moves as the fluid's level does, but may go negative.

    The moments by first phase obey m_k' = Q m_k + k R m_(k-1) + k (k - 1) / 2 S m_(k-2), with the rates R and the
    variances S. One matrix exponent solves these for all k together, at a cost of (order times phases)**3.

    Args:
        fluid: Gives the generator, the rates, the variances and the initial phase.
        order: The power, a whole number of 0 or more.
        t: The time.

    Returns:
        E(X(t)**order), with its error.

    Raises:
        InvalidModelError: `order` or `t` is out of range.
        DeclinedError: The fluid has a buffer or several regions, there are more than _LARGEST equations, or fewer than
            three digits are sure.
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
