"""Rare high levels of a first-order fluid, by tilted excursions.

*Home* is a level up to the median, in a phase that is common there. An excursion leads from one tick at home to the
next, so the way into a rare phase is tilted too. In each region, (Q + theta R) v = 0 with theta >= 0 and v > 0. With
the clock's rate c and the tick's matrix P, the wait T in phase i gets the rate c - theta r_i, and the next phase j the
chance P_ij v_j / (P v)_i. The level then drifts upwards. A path carries the product of the likelihood ratios

    c exp(-theta r_i T) / (c - theta r_i)    and    (P v)_i / v_j.

The wait is tilted only until the level meets an edge, and nothing is tilted above the farthest target. The clock is
made at least 4 theta r_i, so that the first ratio is at most 4/3 on the way up.

Within a region, the weight times the *importance* exp(theta x) v is constant. Edges disturb that, and repeated
crossings could make the variance infinite. So a path is split if the product has grown, and plays Russian roulette if
it has shrunk. That also ends the paths that have passed the target. None of it causes a bias.

An excursion costs ticks in proportion to the target. The method fails, with a doubt, if a region of upward drift holds
a path for very long.
"""

from collections.abc import Mapping

import numpy as np

from simulate.engines.fluid import CompiledFluid, tilted_ticks
from simulate.inputs.fluid import FluidTables, recurrent
from simulate.observers.fluid import FluidStatistic
from simulate.sharp.excursions import Excursions
from simulate.stream import Array

_PILOT = 1 << 16  # ticks that choose the home
_SPARE = 1 << 14  # room for the copies of paths
_LONGEST = 1 << 23  # ticks after which an excursion is given up


def _inverse(matrix: Array) -> Array | None:
    """The inverse of an M-matrix, or None if it is not one. With no pivoting, even tiny entries are accurate."""
    both = np.hstack([matrix, np.eye(len(matrix))])
    for i, row in enumerate(both):
        if not row[i] > 0:
            return None
        scaled = row / row[i]
        both -= np.outer(both[:, i], scaled)
        both[i] = scaled
    return both[:, len(matrix) :]


def _perron(generator: Array, rates: Array) -> tuple[float, Array, Array]:
    """Theta by bisection, and the left and right Perron vectors by inverse iteration. Theta is 0 if none is larger."""
    leaving, rising = -generator.diagonal(), rates > 0
    low, high = 0.0, float((leaving[rising] / rates[rising]).min()) if rising.any() else 0.0
    for _ in range(36):
        middle = (low + high) / 2
        low, high = (low, middle) if _inverse(-generator - np.diag(middle * rates)) is None else (middle, high)
    shift = 1e-9 * (leaving.max() or 1.0)
    inverse = _inverse(np.diag(shift - low * rates) - generator)
    assert inverse is not None
    power = np.linalg.matrix_power(shift * inverse, 4)
    return low, power.sum(axis=0), power.sum(axis=1)


def _tilt(tables: FluidTables, cuts: Array, far: float) -> tuple[FluidTables, tuple[Array, ...]]:
    """The tables with a clock that is fast enough, and the tilt from each cut on, which is none from `far` on.

    The importance is scaled so that it keeps its mean over the tilted paths that cross a cut upwards.
    """
    regions = np.searchsorted(tables.edges[1:-1], cuts, side="right")
    lasting = recurrent(tables.switching.sum(axis=0))  # the other phases have no say in the long run
    found = {k: _perron(tables.generators[k], tables.rates[k] * lasting) for k in set(regions[cuts < far])}
    rates, ones = tables.rates[regions], np.ones(tables.rates.shape[1])
    parts = [found[k] if cut < far else (0.0, ones, ones) for k, cut in zip(regions, cuts, strict=True)]
    thetas, left, right = map(np.array, zip(*parts, strict=True))
    faster = tables.with_clock(max(tables.clock, 4 * (thetas[:, None] * rates).max()))
    moves = (np.eye(len(ones)) + tables.generators[regions] / faster.clock).clip(min=0) * right[:, None, :]
    flux = (left * (rates.clip(min=0) + 1e-30 * tables.stride * tables.clock + 1e-200))[:-1]
    steps = np.log((flux * right[:-1]).sum(axis=1) / (flux * right[1:]).sum(axis=1)) - np.diff(thetas) * cuts[1:]
    following = moves.sum(axis=2)
    chances = moves.cumsum(axis=2) / following[:, :, None]
    return faster, (np.r_[cuts, np.inf], rates, thetas, np.r_[0, steps.cumsum()], *np.log([right, following]), chances)


class FluidExcursions(Excursions):
    """Statistics that happen beyond some level. The ordinary path sets out from where `warm` is."""

    def __init__(
        self, rng: np.random.Generator, tables: FluidTables, warm: CompiledFluid, wanted: Mapping[str, FluidStatistic]
    ) -> None:
        super().__init__(rng)
        self.statistics, self._wanted = {name: x.limits for name, x in wanted.items()}, list(wanted.values())
        far = min(max(x.beyond for x in self._wanted), tables.edges[-1])
        cuts = np.unique(
            np.r_[tables.edges, far, [x.beyond for x in self._wanted if x.by_leg]].clip(max=tables.edges[-1])
        )
        faster, self._tilt = _tilt(tables, cuts[cuts < np.inf], far)
        self._speed = faster.clock / tables.clock
        self._path = CompiledFluid(rng, faster, warm.phase)
        self._path.level = warm.level
        pilot = self._path.run(_PILOT)
        self._base = float(np.median(pilot.levels))
        visits = np.bincount(pilot.phases[pilot.levels <= self._base], minlength=tables.rates.shape[1])
        self._common = visits >= visits.mean() / 10
        self._tables = tables.geometry, faster.clock, self._base, self._common

    def ordinary(self, events: int) -> tuple[Array, Array]:
        seen = self._path.run(events)
        rows = [(seen.levels.mean() * seen.time, seen.time)] + [(0, len(seen.levels))] * len(self._wanted)
        home = (seen.levels <= self._base) & self._common[seen.phases]
        return np.array(rows), np.column_stack([seen.levels[home], seen.phases[home]])

    def excursions(self, starts: Array) -> tuple[Array, int]:
        totals, events, size, stalled = np.zeros(len(self._wanted)), 0, len(starts), 0
        stack = np.empty((size + _SPARE, 4))
        stack[:size, :2], stack[:size, 2:] = starts, (0.0, np.nan)
        lowest, waiting = min(x.beyond for x in self._wanted), size
        while size and not self.doubts:
            legs, size = tilted_ticks(self.rng, self._tables, self._tilt, stack, size)
            events, stalled, waiting = events + len(legs), (stalled + len(legs)) * (size >= waiting), min(waiting, size)
            if stalled > _LONGEST:
                self.doubts = dict.fromkeys(self.statistics, "a tilted excursion did not end")
            before, after, phases, logs = legs[np.maximum(legs[:, 0], legs[:, 1]) >= lowest].T.copy()
            phases, weights = phases.astype(int), np.exp(logs)
            for n, x in enumerate(self._wanted):
                totals[n] += weights @ x.values(after, phases)
                totals[n] += self._speed * (weights @ x.by_leg(before, after, phases)) if x.by_leg else 0
        return totals, events
