"""Control variates: totals along a path whose long-run mean is known to be zero.

For a function a of the state, the generator applied to a has the stationary mean 0 (Henderson and Glynn 2002). Its
total over a run moves with the error of an estimate, most of all if a is close to the solution of Poisson's equation
for that estimate. Here a is a function of V = level + h(phase), where h is the expected future excess of the level's
drift over its mean. Away from the borders V drifts at one rate in every phase, so the power V**(k + 1) suits the k-th
moment. Hinges (V - knot)**2 / 2 above a ladder of knots suit the tails. Any h gives a mean of 0, so a wrong h costs
only precision. `simulate.output.controlled` finds the weights.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulate.jit import jit

Array = NDArray[Any]

_KNOTS = np.sqrt(2) ** np.arange(48)


class Controls:
    """The totals of the controls in the present slice of a run: first those of the powers, then those of the hinges.

    Args:
        unit: About one step of V. It is the lowest knot.
        powers: The highest power of V.
        borders: The levels above 0 at which the dynamics change. A run knows nothing of those that it does not reach.
    """

    def __init__(self, unit: float, powers: int, borders: Sequence[float] = ()) -> None:
        self.powers, self.borders, self._knots = powers, np.array([0.0, *borders]), unit * _KNOTS
        self._totals, self._lowest, self._highest = np.zeros(powers + len(_KNOTS)), math.inf, -math.inf
        self._first = math.nan

    def add(self, levels: Array, weights: Array) -> None:
        """Add the sum over n of weights[n] times (a, a', a'') at levels[n], for each function a."""
        orders = np.arange(1, self.powers + 1)
        powers = levels ** np.arange(self.powers + 1)[:, None] @ weights
        self._totals[: self.powers] += powers[1:, 0] + orders * (powers[:-1, 1] + (orders - 1) * powers[orders - 2, 2])
        above = (levels - self._knots[self._knots < levels.max(), None]).clip(min=0)
        hinges = above**2 @ weights[:, 0] / 2 + above @ weights[:, 1] + (above > 0) @ weights[:, 2]
        self._totals[self.powers : self.powers + len(hinges)] += hinges

    def add_steps(self, values: Array, surprises: Array) -> None:
        """Add a(last value) - a(first value) - the sum of a'(values[n]) surprises[n], for each function a.

        surprises[n] is the part of the step from values[n] that nothing before could predict, so its mean is 0.
        """
        self._first = values[0] if math.isnan(self._first) else self._first
        self.add(values[[0, -1]], np.array([[-1.0, 0, 0], [1, 0, 0]]))
        self._totals -= _slopes_times_surprises(values, surprises, self.powers, self._knots)

    def reach(self, lowest: float, highest: float) -> None:
        """Note which levels were visited."""
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)

    def close_slice(self) -> Array:
        """Begin a new slice. Return the old one's lowest and highest level, its first V or NaN, and its totals."""
        found: Array = np.r_[self._lowest, self._highest, self._first, self._totals]
        self._totals[:], self._lowest, self._highest, self._first = 0.0, math.inf, -math.inf, math.nan
        return found


@jit
def _slopes_times_surprises(values: Array, surprises: Array, powers: int, knots: Array) -> Array:
    """The slope of a hinge is linear between two knots, so two sums for each such cell serve all of the hinges."""
    totals, cells, cell = np.zeros(powers + len(knots)), np.zeros((len(knots) + 1, 2)), 0
    for n in range(len(surprises)):
        value, term = values[n], surprises[n]
        while cell < len(knots) and value > knots[cell]:
            cell += 1
        while cell and value <= knots[cell - 1]:
            cell -= 1
        cells[cell, 0] += term
        cells[cell, 1] += term * value
        for power in range(2, powers):
            totals[power] += (power + 1) * term * value**power
    totals[0], totals[1] = cells[:, 0].sum(), 2 * cells[:, 1].sum()
    for knot in range(len(knots)):
        totals[powers + knot] = cells[knot + 1 :, 1].sum() - knots[knot] * cells[knot + 1 :, 0].sum()
    return totals
