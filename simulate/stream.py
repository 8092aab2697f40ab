"""What every simulation looks like to the output analysis."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

from numpy.typing import NDArray

from simulate.controls import Controls

Array = NDArray[Any]

PROBABILITY = (0.0, 1.0)
NON_NEGATIVE = (0.0, math.inf)
ANY = (-math.inf, math.inf)
PLAIN = "plain"
UNBOUNDED = 1 << 62  # ends the grid for the quantile of a whole number that has no upper bound


class Stream(ABC):
    """A running simulation that estimates ratios of long-run totals: an area over a time, or a sum over a count.

    A subclass sets `statistics` and defines `advance`. `estimate` does the rest.

    Attributes:
        statistics: The name of each ratio, with the range (low, high) in which it must lie.
        slowest_time: A time that the system is known to need in order to forget its state, or 0.
        doubts: The statistics that no length of run makes sound, each with the reason.
        scales: For a statistic that may well be zero, a size against which its precision is measured.
        certain: Whether nothing is random, so that a statistic which never varies is known exactly.
        quantiles: By name, a probability q and a grid of values. The chance of exceeding each value is a further ratio.
            A grid of integers says that the quantity is a whole number, which cannot exceed the last of them.
        degrees: For a statistic that is a polynomial in the level beyond the last border, its degree.
        technique: How the ratios are made, in a word.
        overrun: By how many events the work so far exceeds what `advance` was asked for. It may be negative.
    """

    statistics: Mapping[str, tuple[float, float]]
    slowest_time: float = 0.0
    doubts: Mapping[str, str] = {}
    scales: Mapping[str, float] = {}
    certain: bool = False
    quantiles: Mapping[str, tuple[float, Array]] = {}
    degrees: Mapping[str, int] = {}
    technique: str = PLAIN
    overrun: int = 0

    @abstractmethod
    def advance(self, events: int) -> Array:
        """Simulate `events` more events, and return what they added to the totals, as rows (numerator, denominator).

        The first row is the *witness*: the slowest quantity of the system, over the time elapsed. The end of the
        warm-up and the length of the system's memory are judged by it. Then comes a row for each statistic, and then
        one for each point of each quantile's grid.

        Raises CannotSimulateError if drawing from the model would take too long.
        """

    def start_controls(self) -> Controls | None:
        """If the stream has control variates, return them, and feed them in every `advance` from now on."""
        return None

    def rare(self, names: Collection[str]) -> "Stream | None":
        """A new stream for those of these statistics that it can estimate however rare they are, or None."""
        return None
