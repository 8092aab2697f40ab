"""What every simulation looks like to the output analysis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

PROBABILITY = (0.0, 1.0)
NON_NEGATIVE = (0.0, math.inf)
ANY = (-math.inf, math.inf)


class Stream(ABC):
    """A running simulation that estimates ratios of long-run totals: an area over a time, a sum over a count.

    `statistics` names the ratios, each with the range that it must lie in. `slowest_time` is a time that the system
    is known to need in order to forget its state, or 0. `doubts` has the statistics that no length of run makes
    sound, with the reason. `scales` has a size against which to measure the precision of one that may well be zero.
    `certain` says that nothing is random, so that a statistic which never varies is known exactly.
    `quantiles` has, by name, a probability q and a grid of values: the chance of exceeding each is a further ratio.
    """

    statistics: Mapping[str, tuple[float, float]]
    slowest_time: float = 0.0
    doubts: Mapping[str, str] = {}
    scales: Mapping[str, float] = {}
    certain: bool = False
    quantiles: Mapping[str, tuple[float, Array]] = {}

    @abstractmethod
    def advance(self, events: int) -> Array:
        """Run on, and return what these events added: one row (numerator, denominator) for each statistic,
        and then one for each point of each quantile's grid.

        An extra first row holds the witness, the slowest quantity of the system, over the time elapsed. It is by
        the witness that the end of the warm-up and the length of the system's memory are judged.
        """
