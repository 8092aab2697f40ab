"""The second reader of a fluid's decay rate. It works from the file's own numbers, with no code of the methods.

In the highest region, let A(s) = Q + s R + s^2 V / 2, with the rates and the variances on the diagonals of R and V. The
decay rate is the positive zero of the Perron root of A(s). That root is negative exactly when elimination on -A(s)
meets only positive pivots, so the zero can be found by bisection.
"""

import numpy as np

from analytic import DeclinedError, Value
from analytic.core.arrays import EPS
from scenarios.families.chain.decay import positive_inverse
from simulate.inputs.fluid import FluidTables, recurrent


def decay_rate(tables: FluidTables) -> Value:
    """The exponent of the tail of a stable fluid with no buffer, within bounds that allow for rounding."""
    live = recurrent(tables.switching[-1])
    rising = (tables.rates > 0) | (tables.variances > 0)
    if (recurrent(tables.switching.sum(axis=0)) & ~live & rising[-1]).any():
        raise DeclinedError("a phase that does not recur in the highest region may set the tail")
    if not rising[:, live].any(axis=1).all():
        raise DeclinedError("the level may never reach the highest region, or never rise in it")
    switching = tables.switching[-1][np.ix_(live, live)]
    leaving, rates, halves = switching.sum(axis=1), tables.rates[-1, live], tables.variances[-1, live] / 2

    def below(s: float, rounding: float = 0.0) -> bool:
        size = leaving + s * np.abs(rates) + s * s * halves
        diagonal = leaving - s * rates - s * s * halves + rounding * size
        return positive_inverse((np.diag(diagonal) - switching) / size[:, None]) is not None

    with np.errstate(all="ignore"):  # beyond each of these bounds, a diagonal entry of A(s) is positive
        bounds = np.r_[(leaving / rates)[rates > 0], (np.abs(rates) / halves + np.sqrt(leaving / halves))[halves > 0]]
    low = high = 2 * float(bounds.min())
    while low > EPS * high and not below(low):
        low /= 4
    while high - low > 1e-12 * low:
        low, high = (middle, high) if below(middle := (low + high) / 2) else (low, middle)
    rounding = 4 * EPS * (4 + len(rates))
    for doubt in np.geomspace(1e-12, 0.1, 12).tolist():
        if low and below(low * (1 - doubt), -rounding) and not below(high * (1 + doubt), rounding):
            return Value((low + high) / 2, high - low + doubt * high)
    raise DeclinedError("the decay rate cannot be told from 0")
