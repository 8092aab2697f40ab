"""Long-run fractions of time for processes that are Markovian only at certain instants."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_matrix, as_vector, require_nonnegative
from analytic.core.errors import InvalidModelError
from analytic.markov.matrix import rates_of
from analytic.numerics import mmatrix


def regenerative_law(embedded: ArrayLike, times: ArrayLike) -> Array:
    """Return the stationary law of a Markov regenerative process: p times, scaled to sum 1.

    p is stationary for `embedded`, the transition matrix from one regeneration to the next. times[i, j] is the mean
    time spent in state j during a period that starts with a regeneration of type i.
    """
    law = mmatrix.stationary(rates_of(embedded, "discrete", "embedded"), "embedded")
    spent = as_matrix(times, "times")
    require_nonnegative(spent, "times")
    if len(spent) != len(law) or not (law @ spent).any():
        raise InvalidModelError("times", f"must have {len(law)} rows, and not be zero in all that recur")
    return np.asarray(law @ spent / (law @ spent).sum())


def semi_markov_law(embedded: ArrayLike, times: ArrayLike) -> Array:
    """Return the stationary law of a semi-Markov process, which stays in state i for times[i] on average."""
    return regenerative_law(embedded, np.diag(as_vector(times, "times")))
