"""Long-run fractions of time for processes that are Markovian only at certain instants."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_matrix, as_vector, require_nonnegative
from analytic.core.errors import InvalidModelError
from analytic.markov.matrix import rates_of
from analytic.numerics import mmatrix


def regenerative_law(embedded: ArrayLike, times: ArrayLike) -> Array:
    """Return the long-run fraction of time that a Markov regenerative process spends in each state.

    It is p @ times, scaled to sum 1, where p is the stationary law of the embedded chain.

    Args:
        embedded: The transition matrix from the type of one regeneration to that of the next.
        times: times[i, j] is the mean time in state j during a period that starts with a regeneration of type i.

    Raises:
        InvalidModelError: An argument is malformed, p is not unique, or the recurrent periods take no time.

    References: the slides, on Markov regenerative processes.
    """
    law = mmatrix.stationary(rates_of(embedded, "discrete", "embedded"), "embedded")
    spent = as_matrix(times, "times")
    require_nonnegative(spent, "times")
    if len(spent) != len(law) or not (law @ spent).any():
        raise InvalidModelError("times", f"must have {len(law)} rows, and not be zero in all that recur")
    return np.asarray(law @ spent / (law @ spent).sum())


def semi_markov_law(embedded: ArrayLike, times: ArrayLike) -> Array:
    """Return the long-run fraction of time that a semi-Markov process spends in each state.

    It is proportional to p[i] times[i], where p is the stationary law of the embedded chain.

    Args:
        embedded: The transition matrix of the jumps.
        times: The mean length of a stay in each state.

    Raises:
        InvalidModelError: As for `regenerative_law`.
    """
    return regenerative_law(embedded, np.diag(as_vector(times, "times")))
