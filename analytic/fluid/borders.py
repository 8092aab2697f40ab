"""What holds at the barriers, and at the borders between regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analytic.core.arrays import Array, generator_of
from analytic.fluid.model import Fluid, Region


@dataclass(frozen=True)
class Border:
    """The linear equations at one border: y_below `below` + y_above `above` + atoms `own` = 0.

    y is the vector of `Region.system` on either side, and there is an atom in each phase that `holds` marks. The first
    equations, one for each phase, say that atoms Q + flux from below - flux upwards = 0. For a transform in time,
    `assemble` subtracts s times the atom there. The others are conditions on the density.
    """

    holds: Array
    below: Array
    above: Array
    own: Array


def borders(fluid: Fluid) -> list[Border]:
    """The equations of each border, from level 0 up. A barrier is a border whose outside pushes the level back."""
    sides: list[Region | None] = [None, *fluid.regions, *[None] * fluid.bounded]
    return [_border(fluid, lower, upper) for lower, upper in pairwise(sides)]


def _border(fluid: Fluid, lower: Region | None, upper: Region | None) -> Border:
    """The equations between two regions. None stands for the outside of a barrier."""
    size, same = fluid.phases, np.eye(fluid.phases)
    none = np.zeros(size, dtype=bool)
    low_rates, low_spreads = (np.ones(size), none) if lower is None else (lower.rates, lower.diffusing)
    high_rates, high_spreads = (-np.ones(size), none) if upper is None else (upper.rates, upper.diffusing)
    absorbed = (low_spreads & (upper is None) & fluid.absorbs[1]) | (high_spreads & (lower is None) & fluid.absorbs[0])
    sticks = absorbed | (low_spreads & ~high_spreads & (high_rates == 0))
    neither = ~low_spreads & ~high_spreads
    holds = sticks | (neither & (low_rates >= 0) & (high_rates <= 0))
    # p S is continuous, and so zero where a diffusion ends or is carried away. Where both sides point away, the
    # border belongs to the upper one.
    matched = sticks | (low_spreads & (high_spreads | (high_rates > 0))) | (high_spreads & (low_rates < 0))
    parted = same[:, neither & (low_rates < 0) & (high_rates > 0)]

    def side(region: Region | None, sign: float) -> Array:
        flux, weighted = (same[:0], same[:0]) if region is None else (region.flux, region.weighted)
        return sign * np.hstack([flux, weighted[:, matched], flux @ parted * (sign > 0)])

    switching = generator_of((upper or fluid.regions[-1]).switching)[holds]
    own = np.pad(switching, ((0, 0), (0, matched.sum() + parted.shape[1])))
    return Border(holds, side(lower, 1), side(upper, -1), own)


def assemble(nodes: Sequence[Border], ends: Sequence[tuple[Array, Array]], s: Array) -> tuple[Array, Array, Array]:
    """Join the equations of all the borders into one matrix for each s, with a row for each unknown.

    The unknowns are the atoms of each border, and then the coefficients of each region's solutions.

    Args:
        nodes: The borders, from level 0 up.
        ends: For each region, the matrices that take its coefficients to y at its lower and its upper end.
        s: The points of the transform in time; 0 for the stationary law.

    Returns:
        The matrices, the first row of each group of unknowns, and the first column of each border's equations.
    """
    rows = np.cumsum([0, *(len(node.own) for node in nodes), *(low.shape[1] for low, _ in ends)])
    columns = np.cumsum([0, *(node.own.shape[1] for node in nodes)])
    system = np.zeros((len(s), rows[-1], columns[-1]), dtype=np.result_type(s, *(low for low, _ in ends)))
    for k, node in enumerate(nodes):
        own, equations = len(nodes) + k, slice(columns[k], columns[k + 1])
        lost = np.eye(len(node.holds), node.own.shape[1])[node.holds]
        system[:, rows[k] : rows[k + 1], equations] = node.own - s[:, None, None] * lost
        if k:
            system[:, rows[own - 1] : rows[own], equations] = ends[k - 1][1] @ node.below
        if k < len(ends):
            system[:, rows[own] : rows[own + 1], equations] = ends[k][0] @ node.above
    return system, rows, columns
