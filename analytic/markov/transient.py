"""The law of a finite chain at a given time, and the time it has spent in each state until then."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, Time, as_probabilities, as_square, require_number, require_whole
from analytic.markov.matrix import rates_of
from analytic.numerics.powers import Powers
from analytic.numerics.propagator import Propagator


def transient_law(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return initial exp(Q t), by uniformization and squaring; or initial P**t for a whole number of steps t."""
    rates = rates_of(matrix, time)
    start = as_probabilities(initial, "initial", len(rates))
    if time == "discrete":
        return Powers(as_square(matrix, "matrix"), stochastic=True).apply(start, require_whole(t, "t"))
    return np.asarray(Propagator(rates).law(start, np.array([require_number(t, "t")]))[0])


def occupancy_times(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return the mean time in each state during (0, t), or the mean number of visits at steps 0, ..., t - 1."""
    rates = rates_of(matrix, time)
    start = as_probabilities(initial, "initial", len(rates))
    if time == "discrete":
        return Powers(as_square(matrix, "matrix"), stochastic=True).sums(start, require_whole(t, "t"), 0)[0]
    return np.asarray(Propagator(rates).occupancy(start, np.array([require_number(t, "t")]))[0])
