"""Control variates for a first-order fluid.

In each region, h solves the Poisson equation Q h = d - r, where d is the mean drift. At the ticks of the clock, whose
rate is c, the walk V = level + h(phase) then moves by d / c plus the surprise

    M = r(i) (T - 1 / c) + h(j) - E[h(j) | i],

for a wait T in phase i that ends in phase j. That is exact between the edges of a region. At an edge it is not, but M
still has mean 0, since r is taken where the wait begins and the expectation where it ends. The cost is O(phases^3) for
each region, once, and O(1) for a tick.
"""

from collections.abc import Collection, Mapping

import numpy as np

from simulate.controls import Controls
from simulate.engines.fluid import CompiledFluid
from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import FluidAverages, FluidQuantile, FluidStatistic, Observations
from simulate.sharp.fluid_tilt import FluidExcursions
from simulate.stream import Array, Stream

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
        self._h = np.array([_excess(*region) for region in zip(tables.generators, tables.rates, strict=True)])
        self._expected = self._h + np.einsum("kij,kj->ki", tables.generators, self._h) / tables.clock
        self._fluid, borders = tables, tables.edges[1:]
        self.controls = Controls(tables.stride + np.abs(self._h).max(), powers, borders[borders < np.inf].tolist())
        return self.controls

    def run(self, events: int) -> Observations:
        start, seen = self.level, super().run(events)
        if self.controls is not None and seen.waits is not None:
            tables, levels, phases = self._fluid, np.r_[start, seen.levels], np.r_[seen.phases, self.phase]
            rows = self._h.shape[1] * np.searchsorted(tables.edges[1:-1], levels, side="right")
            h = self._h.take(rows + phases)
            by_time = tables.rates.take(rows[:-1] + seen.phases) * (seen.waits - 1 / tables.clock)
            self.controls.add_steps(levels + h, by_time + h[1:] - self._expected.take(rows[1:] + seen.phases))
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
