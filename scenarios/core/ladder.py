"""The same model at another load."""

import math
from contextlib import suppress

import scipy

from analytic import DeclinedError
from scenarios.core.model import LevelModel

_WIDEST = 30.0  # the logarithm of the largest factor tried


def at_load(model: LevelModel, load: float) -> LevelModel | None:
    """Scale the arrivals until the load is `load`. Return None if no factor gets it there."""
    with suppress(DeclinedError):
        return _at_load(model, load)
    return None


def _at_load(model: LevelModel, load: float) -> LevelModel | None:
    def excess(log_factor: float) -> float:
        return math.log(min(max(model.with_traffic(math.exp(log_factor)).drift().load, 1e-300), 1e300) / load)

    start = excess(0.0)
    near, far = 0.0, max(-1.0, min(-start, 1.0)) if abs(start) > 5 else -start
    while abs(miss := excess(far)) > 1e-12:  # in most models the load is proportional, and the first guess is right
        if miss * start < 0:
            far = scipy.optimize.brentq(excess, near, far, xtol=1e-13)
            break
        if abs(far) >= _WIDEST:
            return None
        near, far = far, math.copysign(min(2 * abs(far) + 0.01, _WIDEST), -start)
    return model.with_traffic(math.exp(far))
