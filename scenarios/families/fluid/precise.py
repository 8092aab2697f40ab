"""A first-order fluid queue with its numbers as exact fractions, for arbitrary precision."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from analytic import DeclinedError
from analytic.fluid import Fluid
from analytic.precise.arithmetic import as_written, written
from analytic.precise.chain import require_affordable
from analytic.precise.fluid import PreciseFluid, extra_bits
from analytic.precise.stability import Stability, fluid_stability
from scenarios.core.measure import Measure


def precise_solver(fluid: Fluid, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
    """As `Model.precise_solver`."""
    _require_first_order(fluid)
    if not fluid.regions[-1].rising and any(measure.name == "decay_rate" for measure in measures):
        raise DeclinedError("the level is bounded, so it has no decay rate")
    extra = extra_bits(fluid)
    require_affordable(100 * (len(fluid.regions) * fluid.phases + 3) ** 3 * (1 + extra / 300) ** 1.6, work)
    regions = [(as_written(r.start), written(r.switching), written(r.rates)) for r in fluid.regions]
    return partial(PreciseFluid, regions, as_written(fluid.buffer) if fluid.bounded else None), extra


def proven_stability(fluid: Fluid, work: float) -> Stability:
    """As `LevelModel.proven_stability`."""
    _require_first_order(fluid)
    require_affordable(30.0 * fluid.phases**3)
    return fluid_stability(written(fluid.regions[-1].switching), written(fluid.regions[-1].rates), work)


def _require_first_order(fluid: Fluid) -> None:
    if not fluid.first_order:
        raise DeclinedError("arbitrary precision is for first-order fluids, and this one has a variance")
