"""Rare events, from excursions that are drawn under another law and weighted by their likelihood ratio.

An ordinary path shows how often an excursion begins, and from which states. From some of those states a second,
tilted excursion is drawn, which heads for the rare event. What it tallies, times the chance of its path so far under
the true law over that under the tilted one, has the mean of an ordinary excursion's tally, whatever the tilt.
"""

from abc import abstractmethod

import numpy as np

from simulate.stream import Array, Stream

# Round shares of a slice's events. Some are left over, since the cost of an excursion is known only on average.
_ORDINARY, _TILTED = 0.3, 0.6
_TRIAL_EVENTS = 50_000


class Excursions(Stream):
    """A subclass defines the ordinary path and the tilted excursions. This class shares the budget between them."""

    technique = "tilting"

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self._drawn, self._cost = rng, 0, 0

    @abstractmethod
    def ordinary(self, events: int) -> tuple[Array, Array]:
        """Run the ordinary path on. Return its rows, and the state from which each of its excursions began.

        The rows are as from `advance`, but the numerators leave out all that happened within excursions.
        """

    @abstractmethod
    def excursions(self, starts: Array) -> tuple[Array, int]:
        """Draw a tilted excursion from each state. Return each statistic's weighted total, and the events used."""

    def advance(self, events: int) -> Array:
        rows, starts = self.ordinary(used := max(1, int(_ORDINARY * events)))
        if len(starts):
            while self._cost < _TRIAL_EVENTS:  # these only show what an excursion costs
                used += self._draw(starts, self._drawn + 1)[1]
            # The number is fixed before any is drawn. To stop when the events are spent would favour long excursions.
            wanted = _TILTED * events * self._drawn / self._cost
            totals, cost = self._draw(starts, int(wanted + self.rng.random()))
            rows[1:, 0] += totals * len(starts) / wanted
            used += cost
        self.overrun += used - events
        return rows

    def _draw(self, starts: Array, count: int) -> tuple[Array, int]:
        totals, cost = self.excursions(starts[self.rng.integers(len(starts), size=count)])
        self._drawn, self._cost = self._drawn + count, self._cost + max(cost, count)
        return totals, int(cost)
