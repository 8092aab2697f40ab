"""The law of a finite chain at a given time, and the time it has spent in each state until then."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, Time, as_probabilities, as_square, require_number, require_whole
from analytic.markov.matrix import rates_of
from analytic.numerics.powers import Powers
from analytic.numerics.propagator import Propagator


def transient_law(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return the law of the state at time t: initial exp(Q t), or initial P**t in discrete time.

    Uniformization gives exp(Q h) for a short step h, and repeated squaring takes that, or P, to t. No terms cancel, so
    small probabilities keep their digits. The cost is O(n^3 log t) for n states.

    Args:
        matrix: A generator Q, or in discrete time a transition matrix P.
        initial: The law of the state at time 0.
        t: The time, which in discrete time is a whole number of steps.
        time: "continuous" or "discrete".

    Raises:
        InvalidModelError: The matrix or the initial law is malformed, or t is not a time of this kind.
    """
    rates = rates_of(matrix, time)
    start = as_probabilities(initial, "initial", len(rates))
    if time == "discrete":
        return Powers(as_square(matrix, "matrix"), stochastic=True).apply(start, require_whole(t, "t"))
    return np.asarray(Propagator(rates).law(start, np.array([require_number(t, "t")]))[0])


def occupancy_times(matrix: ArrayLike, initial: ArrayLike, t: float, *, time: Time = "continuous") -> Array:
    """Return the mean time in each state during (0, t), or the mean number of visits at steps 0, ..., t - 1.

    With M(h) the integral of exp(Q u) up to h, it doubles the time by M(2h) = M(h) + exp(Q h) M(h), and likewise for P.
    The cost is O(n^3 log t) for n states.

    Args:
        matrix: A generator Q, or in discrete time a transition matrix P.
        initial: The law of the state at time 0.
        t: The time, which in discrete time is a whole number of steps.
        time: "continuous" or "discrete".

    Raises:
        InvalidModelError: The matrix or the initial law is malformed, or t is not a time of this kind.
    """
    rates = rates_of(matrix, time)
    start = as_probabilities(initial, "initial", len(rates))
    if time == "discrete":
        return Powers(as_square(matrix, "matrix"), stochastic=True).sums(start, require_whole(t, "t"), 0)[0]
    return np.asarray(Propagator(rates).occupancy(start, np.array([require_number(t, "t")]))[0])
