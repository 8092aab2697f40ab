"""The compiled engine for a fluid whose coefficients are linear in the level. Its path is exact."""

import numpy as np

from simulate.inputs.fluid import FluidTables
from simulate.jit import jit
from simulate.observers.fluid import Observations
from simulate.stream import Array


class CompiledVarying:
    """As `VaryingTwin`."""

    def __init__(self, rng: np.random.Generator, ends: FluidTables) -> None:
        self._rng, self._ends, self._state = rng, ends, (0.0, 0)

    def run(self, events: int) -> Observations:
        ends, waits = self._ends, self._rng.standard_exponential(events) / self._ends.clock
        levels, phases = _ticks(self._rng, ends.rates, ends.cumulative, ends.edges[-1], waits, *self._state)
        self._state = float(levels[-1]), int(phases[-1])
        return Observations(levels, phases[:-1], float(waits.sum()))


@jit
def _ticks(
    rng: np.random.Generator, rates: Array, cumulative: Array, buffer: float, waits: Array, level: float, phase: int
) -> tuple[Array, Array]:
    """The level at each tick, and the phases before and after the ticks."""
    levels, phases = np.empty(len(waits)), np.full(len(waits) + 1, phase)
    for n in range(len(waits)):
        slope = (rates[1, phase] - rates[0, phase]) / buffer
        time = np.expm1(min(slope * waits[n], 500.0)) / slope if slope else waits[n]
        levels[n] = level = min(max(level + (rates[0, phase] + slope * level) * time, 0.0), buffer)
        draw, share = rng.random(), level / buffer
        for new in range(rates.shape[1]):
            if draw < (1 - share) * cumulative[0, phase, new] + share * cumulative[1, phase, new]:
                phase = new
                break
        phases[n + 1] = phase
    return levels, phases
