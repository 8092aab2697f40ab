"""Control variates for a first-order fluid.

In each region, h solves the Poisson equation Q h = d - r, where d is the mean drift. At the ticks of the clock, whose
rate is c, the walk V = level + h(phase) then moves by d / c plus the surprise

    M = r(i) (T - 1 / c) + h(j) - E[h(j) | i],

for a wait T in phase i that ends in phase j. That is exact between the edges of a region. At an edge it is not, but M
still has mean 0, since r is taken where the wait begins and the expectation where it ends.

A function a of V also moves by a'' M^2 / 2, whose noise would bias a short run in heavy traffic. With k solving the
Poisson equation for E[M^2 | i] / 2, the surprise in M^2 / 2 + k(phase) is therefore taken off too, times a'' at the
start of a block of ticks. The cost is O(phases^3) for each region, once, and O(1) for a tick.
"""

from collections.abc import Collection, Mapping

import numpy as np

from simulate.controls import Controls
from simulate.engines.fluid import CompiledFluid
from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import FluidAverages, FluidQuantile, FluidStatistic, Observations
from simulate.sharp.fluid_tilt import FluidExcursions
from simulate.stream import Array, Stream

_BLOCK = 16  # a round number of ticks, which only saves work
_MOST_SPREAD = 100  # a round bound; with speeds farther apart, few tilted paths cross a level in the slowest phase


def _excess(generator: Array, rates: Array) -> Array:
    """The h with mean 0. Least squares give a usable one also if the phases have several closed classes."""
    size, scale = len(rates), np.abs(generator).max() or 1.0
    law = np.linalg.lstsq(np.vstack([generator.T / scale, np.ones(size)]), np.eye(size + 1)[-1], rcond=None)[0]
    h = np.linalg.lstsq(generator, law @ rates - rates, rcond=None)[0]
    return np.asarray(h - law @ h)


class _ControlledFluid(CompiledFluid):
    """The compiled engine, which also feeds its `controls` once it has some."""

    controls: Controls | None = None

    def control(self, tables: FluidTables, powers: int) -> Controls:
        changes = tables.generators / tables.clock
        moves = changes + np.eye(changes.shape[1])
        h = np.array(list(map(_excess, tables.generators, tables.rates)))
        next_h = np.einsum("kij,kj->ki", moves, h)
        variance = (moves * (h[:, None, :] - next_h[:, :, None]) ** 2).sum(axis=2)
        k = np.array(list(map(_excess, changes, (variance + (tables.rates / tables.clock) ** 2) / 2)))
        self._parts = h, next_h, k, np.einsum("kij,kj->ki", moves, k) + variance / 2
        self._fluid, borders = tables, tables.edges[1:]
        self.controls = Controls(tables.stride + np.abs(h).max(), powers, borders[borders < np.inf].tolist())
        return self.controls

    def run(self, events: int) -> Observations:
        start, seen = self.level, super().run(events)
        if self.controls is None or seen.waits is None:
            return seen
        tables, levels, phases = self._fluid, np.r_[start, seen.levels], np.r_[seen.phases, self.phase]
        h, next_h, k, next_rest = self._parts
        rows = h.shape[1] * np.searchsorted(tables.edges[1:-1], levels, side="right")
        after, before = rows + phases, rows[1:] + seen.phases
        strides = tables.rates.take(after[:-1]) / tables.clock
        strides *= np.where(strides < 0, levels[:-1] > 0, levels[:-1] < tables.edges[-1])
        hs, ks = h.take(after), k.take(after)
        values, surprises = levels + hs, strides * (tables.clock * seen.waits - 1) + hs[1:] - next_h.take(before)
        self.controls.add_steps(values, surprises)
        firsts = np.arange(0, len(surprises), _BLOCK)
        second = np.add.reduceat((surprises**2 - strides**2) / 2 + ks[1:] - next_rest.take(before), firsts)
        self.controls.add(values[np.r_[firsts, 0, -1]], np.outer(np.r_[-second, -ks[0], ks[-1]], [0, 0, 1]))
        self.controls.reach(levels.min(), levels.max())
        return seen


class SharpFluid(FluidAverages):
    """The statistics of a first-order fluid by the compiled engine, with control variates and rare events."""

    def __init__(
        self,
        rng: np.random.Generator,
        tables: FluidTables,
        phase: int,
        statistics: Mapping[str, FluidStatistic | FluidQuantile],
    ) -> None:
        self._rng, self._tables, self._path = rng, tables, _ControlledFluid(rng, tables, phase)
        super().__init__([self._path], statistics, tables)
        self._lasting = {name: x for name, x in statistics.items() if isinstance(x, FluidStatistic) and x.t is None}

    def start_controls(self) -> Controls | None:
        if not self._lasting:
            return None
        return self._path.control(self._tables, 1 + min(4, max(1, *(x.power for x in self._lasting.values()))))

    def rare(self, names: Collection[str]) -> Stream | None:
        able = {name: x for name, x in self._lasting.items() if name in names and 0 <= x.beyond < np.inf}
        if self._tables.spread > _MOST_SPREAD:
            able = {name: x for name, x in able.items() if not x.by_leg}
        if not able:
            return None
        stream = FluidExcursions(self._rng, self._tables, self._path, able)
        stream.slowest_time = self.slowest_time
        return stream
