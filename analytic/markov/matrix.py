"""Reading a generator or a transition matrix, and building new chains from it."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import (
    Array,
    Time,
    as_square,
    generator_of,
    off_diagonal,
    require_diagonal,
    require_nonnegative,
    require_time,
)
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix


def rates_of(matrix: ArrayLike, time: Time, key: str = "matrix") -> Array:
    """Check a generator (continuous time) or a transition matrix (discrete) and return its off-diagonal part.

    A transition matrix P has the stationary law of the generator P - I, so most algorithms need nothing else.
    """
    require_time(time)
    square = as_square(matrix, key)
    rates = off_diagonal(square)
    require_nonnegative(rates, key)
    require_diagonal(square.diagonal(), rates.sum(axis=1), time, key, [rates])
    return rates


def censor(matrix: ArrayLike, keep: ArrayLike, *, time: Time = "continuous") -> Array:
    """Return the stochastic complement: the chain as seen with the clock stopped outside some of its states.

    For kept states K and the others D it is Q_KK + Q_KD (-Q_DD)^-1 Q_DK; in discrete time, I - P_DD is inverted.
    Nothing is subtracted, and the cost is O(n^3) for n states.

    Args:
        matrix: A generator Q, or in discrete time a transition matrix P.
        keep: The states K.
        time: "continuous" or "discrete".

    Returns:
        A matrix of the same kind, with its states in the order of `keep`.

    Raises:
        InvalidModelError: An argument is malformed, or from some state the chain never reaches K.
    """
    rates = rates_of(matrix, time)
    kept = np.asarray(keep)
    states = np.arange(len(rates))
    if kept.ndim != 1 or kept.dtype.kind not in "iu" or not 0 < len(kept) == len(np.intersect1d(kept, states)):
        raise InvalidModelError("keep", f"must list different states, each from 0 to {len(rates) - 1}")
    dropped = np.setdiff1d(states, kept)
    exits = rates[np.ix_(dropped, kept)]
    try:
        sojourn = mmatrix.inverse(rates[np.ix_(dropped, dropped)], exits.sum(axis=1))
    except mmatrix.SingularError:
        raise InvalidModelError("keep", "from some other state the chain never returns to these") from None
    censored: Array = rates[np.ix_(kept, kept)] + rates[np.ix_(kept, dropped)] @ sojourn @ exits
    if time == "discrete":
        censored += np.diag(as_square(matrix, "matrix").diagonal()[kept])
        return censored
    return generator_of(censored)


def uniformize(generator: ArrayLike, rate: float | None = None) -> tuple[Array, float]:
    """Return (P, rate) with P = I + Q / rate: the chain that steps by P at the events of a Poisson process.

    Args:
        generator: The generator Q.
        rate: The rate of the Poisson process. It defaults to the least allowed, the greatest rate out of a state.

    Raises:
        InvalidModelError: Q is not a generator, or the rate is too small.
    """
    rates = rates_of(generator, "continuous", "generator")
    outflow = rates.sum(axis=1)
    if rate is None:
        rate = float(outflow.max()) or 1.0
    if not (0 < rate < np.inf and rate >= outflow.max()):
        raise InvalidModelError("rate", f"must be positive and at least {outflow.max():g}, not {rate}")
    return (rates + np.diag(rate - outflow)) / rate, rate
