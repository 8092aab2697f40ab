"""The mean wait at one exponential server, in mean service times: the yardstick of a fit that is meant for a queue."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import EPS, Array, as_vector
from analytic.core.errors import InvalidModelError
from analytic.fitting.sample import in_units_of_mean

_JOBS = 2_000_000  # the least length of a replay; for Poisson arrivals its error is then about 1% at load 0.8
_DOUBLINGS = 50  # a round limit on work: the reduction has then seen 2**50 levels


def replayed_waits(times: ArrayLike, loads: ArrayLike) -> Array:
    """Return the mean wait, in mean service times, when measured gaps feed one exponential server at each load.

    The gaps are replayed in a circle, for whole laps and two million jobs or more, with service times from a fixed
    seed. By Lindley's recursion, a wait is the height of the walk of services less gaps above its lowest point so far.
    The first job waits as if it came after the last.

    Args:
        times: Two or more gaps in their order, not all zero.
        loads: Numbers strictly between 0 and 1.

    Raises:
        InvalidModelError: If an argument is not as described.
    """
    gaps, loads = in_units_of_mean(times)[0], as_vector(loads, "loads")
    if not ((loads > 0) & (loads < 1)).all():
        raise InvalidModelError("loads", "must lie strictly between 0 and 1")
    gaps = np.tile(gaps, -(-_JOBS // len(gaps)))
    services = np.random.default_rng(0).exponential(size=len(gaps))
    work, clock = np.cumsum(services / services.mean()), np.cumsum(gaps)
    waits = []
    for load in loads:
        walk = work - clock / load
        lowest = np.minimum.accumulate(np.minimum(walk, 0))
        waits.append(np.mean(walk - np.minimum(lowest, lowest[-1] - walk[-1])))
    return np.array(waits)


def markov_waits(D0: Array, D1: Array, phases: Array, loads: Array) -> Array:
    """The same for a MAP of rate 1 whose phase has the stationary law `phases`.

    The queue is a QBD, and P(level >= n) = phases R**n 1. A search calls this thousands of times, so it is bare cyclic
    reduction, for all loads at once and with no estimate of its error.
    """
    eye, scale = np.eye(len(D0)), loads[:, None, None]
    up, down = scale * D1, np.ones_like(scale) * eye
    local, lowest, pending = eye - scale * D0, eye - scale * D0, np.arange(len(loads))
    for _ in range(_DOUBLINGS):
        stay = np.linalg.inv(local)
        rise, fall = up @ stay, down @ stay
        back = rise @ down
        lowest[pending] -= back
        if not (more := back.max(axis=(1, 2)) > EPS).any():
            break
        local, up, down, pending = (x[more] for x in (local - back - fall @ up, rise @ up, fall @ down, pending))
    R = scale * D1 @ np.linalg.inv(lowest)
    levels = np.linalg.solve(eye - R, R.sum(axis=2, keepdims=True))[:, :, 0] @ phases
    return np.asarray(levels / loads - 1)
