"""The named arrival processes. Each function raises InvalidModelError, naming the argument, for a bad value."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import as_vector, require_number
from analytic.core.errors import InvalidModelError
from analytic.markov.matrix import rates_of
from analytic.processes.bmap import BMAP


def poisson(rate: float) -> BMAP:
    """The Poisson process with this positive rate."""
    return compound_poisson(rate, 0.0)


def compound_poisson(rate: float, theta: float) -> BMAP:
    """A Poisson process of batches with geometric sizes. `batched` gives any other sizes.

    Args:
        rate: The positive rate of batches.
        theta: From 0 to below 1; P(size = s) = (1 - theta) theta**(s - 1).
    """
    if require_number(theta, "theta") >= 1:
        raise InvalidModelError("theta", f"must be below 1, not {theta:g}")
    parts = 0.0, require_number(rate, "rate", positive=True), theta, 1 - theta
    return BMAP.of_parts(*(np.array([[part]], dtype=float) for part in parts))


def mmpp(generator: ArrayLike, rates: ArrayLike) -> BMAP:
    """The Markov-modulated Poisson process, whose rate depends on the phase of an environment.

    Args:
        generator: The generator of the environment, which must have a single closed class.
        rates: The rate of arrivals in each phase.
    """
    hidden = rates_of(generator, "continuous", "generator")
    process = BMAP.of_parts(hidden, np.diag(as_vector(rates, "rates", len(hidden))), 0 * hidden, np.eye(len(hidden)))
    process.require_regular("generator")
    return process


def ipp(rate: float, off_rate: float, on_rate: float) -> BMAP:
    """The interrupted Poisson process. It is on in phase 0, and off in phase 1.

    Args:
        rate: The positive rate of arrivals while it is on.
        off_rate: The rate at which it is switched off.
        on_rate: The positive rate at which it is switched on again.
    """
    switching = [[0, require_number(off_rate, "off_rate")], [require_number(on_rate, "on_rate", positive=True), 0]]
    return mmpp(switching, [require_number(rate, "rate", positive=True), 0])
