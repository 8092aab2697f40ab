"""What holds at the barriers, and at the borders between regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytic.core.arrays import Array, generator_of
from analytic.fluid.model import Fluid, Region


@dataclass(frozen=True)
class Border:
    """The equations y_below `below` + y_above `above` + atoms `own` = 0, with an atom in each phase of `holds`.

    The first, one for each phase, balance the atoms against the fluxes. In time, s times the atom is missing there.
    """

    holds: Array
    below: Array
    above: Array
    own: Array


def borders(fluid: Fluid) -> list[Border]:
    """From level 0 up. A barrier is a border with an outside that pushes back."""
    sides: list[Region | None] = [None, *fluid.regions, *[None] * fluid.bounded]
    return [_border(fluid, sides[k], sides[k + 1]) for k in range(len(sides) - 1)]


def _border(fluid: Fluid, lower: Region | None, upper: Region | None) -> Border:
    size, same = fluid.phases, np.eye(fluid.phases)
    none = np.zeros(size, dtype=bool)
    low_rates, low_spreads = (np.ones(size), none) if lower is None else (lower.rates, lower.diffusing)
    high_rates, high_spreads = (-np.ones(size), none) if upper is None else (upper.rates, upper.diffusing)
    sticks = (low_spreads & ~high_spreads & (high_rates == 0)) | (
        (low_spreads & (upper is None and fluid.absorbs[1])) | (high_spreads & (lower is None and fluid.absorbs[0]))
    )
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
    """All the equations, for each s. ends[k] takes region k's coefficients to y at its two ends.

    The unknowns are the atoms of each border, and then the coefficients of each region. Also return where each
    group of unknowns begins, and where each border's equations do.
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
