"""The two limits of an unbounded level, in a form that can be checked: the far tail, and heavy traffic."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analytic import Value
from scenarios.core.answer import Answer
from simulate import Stream

PROBE_TAILS = (0.5, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)  # where a probe may begin, by the probability of being above
SMALL_BIAS = 0.02  # that a probe may have, relative to its scale
LIMIT_POINTS = (0.125, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)  # multiples of the scale, at which tails are compared


@dataclass(frozen=True)
class TailProbe:
    """A simulation whose statistic `decay` estimates the decay rate from the far part of the law.

    `bias` bounds what the other eigenvalues add to it there, and `scale` is what its precision is measured against.
    """

    start: Callable[[np.random.Generator], Stream]
    dominant: Value
    bias: float
    scale: float


@dataclass(frozen=True)
class LimitPoint:
    """How far the solution at one load is from the heavy-traffic limit.

    The `quantity` divided by `scale` should be exponential with mean 1. `settled` says that no boundary and no second
    eigenvalue is left to explain a distance, so that it has to be small.
    """

    answer: Answer
    scale: float
    distances: Mapping[str, Value]
    settled: bool
    quantity: str = "level"


def distance_from_exponential(
    tail: Callable[[float], Value], scale: float, points: Sequence[float] = LIMIT_POINTS
) -> Value:
    """The largest gap between tail(x * scale) and exp(-x), over the `points` x."""
    tails = {x: tail(x * scale) for x in points}
    return Value(max(abs(y.value - math.exp(-x)) for x, y in tails.items()), max(y.error for y in tails.values()))
