"""The named arrival processes."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import as_vector, require_number
from analytic.core.errors import InvalidModelError
from analytic.markov.matrix import rates_of
from analytic.processes.bmap import BMAP


def poisson(rate: float) -> BMAP:
    """Jobs at a constant rate."""
    return compound_poisson(rate, 0.0)


def compound_poisson(rate: float, theta: float) -> BMAP:
    """Batches at a constant rate, with P(size = s) = (1 - theta) theta**(s - 1). `batched` gives any other sizes."""
    if require_number(theta, "theta") >= 1:
        raise InvalidModelError("theta", f"must be below 1, not {theta:g}")
    parts = 0.0, require_number(rate, "rate", positive=True), theta, 1 - theta
    return BMAP.of_parts(*(np.array([[part]], dtype=float) for part in parts))


def mmpp(generator: ArrayLike, rates: ArrayLike) -> BMAP:
    """Poisson arrivals at rates[i] while an environment with this generator is in phase i."""
    hidden = rates_of(generator, "continuous", "generator")
    process = BMAP.of_parts(hidden, np.diag(as_vector(rates, "rates", len(hidden))), 0 * hidden, np.eye(len(hidden)))
    process.require_regular("generator")
    return process


def ipp(rate: float, off_rate: float, on_rate: float) -> BMAP:
    """A Poisson process that is switched off at `off_rate` and on again at `on_rate`. Phase 0 is on."""
    switching = [[0, require_number(off_rate, "off_rate")], [require_number(on_rate, "on_rate", positive=True), 0]]
    return mmpp(switching, [require_number(rate, "rate", positive=True), 0])
