"""A first-order fluid queue whose generator and rates change smoothly with the level."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from analytic import DeclinedError, InvalidModelError
from analytic.core.method import Methods
from analytic.fluid import Fluid, solve_varying_fluid
from analytic.fluid.methods import METHODS
from analytic.numerics.graphs import bottleneck
from scenarios.core.answer import Answer
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.families.fluid.measures import MEASURES
from scenarios.parameters.fields import Matrix, Positive, Vector
from scenarios.parameters.rounding import Sums
from simulate import Stream
from simulate.engines.varying_fluid import CompiledVarying
from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import FluidAverages
from simulate.twins.varying_fluid import VaryingTwin

_GRID = METHODS["differential_equation"]
_STEEPEST = 100  # a round limit; at a factor of 1000, the true error comes near to the stated one
_GIVEN = ("mean_level", "level_", "p_", "phase_tail", "phase_empty", "phase_full")  # how the measures' names begin


class VaryingFluid(Model):
    """`generator` and `rates` hold at level 0, and those `at_buffer` at the buffer. In between they are linear."""

    name = "varying_fluid"
    summary = "A fluid in a buffer, with a generator and rates that change linearly with the level"
    declared = Measures(
        *(
            Declaration(x.signature, x.meaning, x.observe)
            for x in MEASURES
            if x.name.startswith(_GIVEN) and not x.at_time and x.name != "level_quantile"
        )
    )
    all_methods = Methods(_GRID)
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(VaryingTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(CompiledVarying, wanted, rng)),
    }
    effort = 0.5

    generator: Matrix
    rates: Vector
    generator_at_buffer: Matrix
    rates_at_buffer: Vector
    buffer: Positive

    def sums(self) -> list[Sums]:
        return [Sums(key, [getattr(self, key)], 0) for key in ("generator", "generator_at_buffer")]

    @cached_property
    def subject(self) -> Fluid:
        """The fluid as it is at level 0."""
        low = Fluid(self.generator, self.rates, buffer=self.buffer)
        if not np.array_equal(np.sign(self.rates), np.sign(self.rates_at_buffer)):
            raise InvalidModelError("rates_at_buffer", "must have the signs of `rates`, or the law is not smooth")
        try:
            Fluid(self.generator_at_buffer, self.rates_at_buffer, buffer=self.buffer)
        except InvalidModelError as error:
            raise InvalidModelError("generator_at_buffer", error.problem) from None
        if not np.array_equal(np.greater(self.generator, 0), np.greater(self.generator_at_buffer, 0)):
            raise InvalidModelError("generator_at_buffer", "must allow the same switches as `generator`")
        return low

    def usual_measures(self) -> list[str]:
        return ["mean_level", "level_moment(2)", "p_empty", "p_full"]

    def solve(self, method: str = "auto") -> Answer:
        speeds = np.abs([self.rates, self.rates_at_buffer])
        if (speeds.max(axis=0) > _STEEPEST * speeds.min(axis=0)).any():
            raise DeclinedError(f"a rate changes by a factor above {_STEEPEST}, which an even grid does not resolve")

        def coefficients(level: float) -> tuple[Any, Any, None]:
            weights = 1 - level / self.buffer, level / self.buffer
            generator = np.tensordot(weights, [self.generator, self.generator_at_buffer], 1)
            return generator, np.dot(weights, [self.rates, self.rates_at_buffer]), None

        return Answer(self, _GRID, solve_varying_fluid(coefficients, self.buffer))

    def _averages(self, engine: Any, wanted: Mapping[str, Any], rng: np.random.Generator) -> Stream:
        generators, rates = (
            np.array([self.generator, self.generator_at_buffer]),
            np.array([self.rates, self.rates_at_buffer]),
        )
        ends = FluidTables(np.linspace(0, self.buffer, 3), generators, rates, 0 * rates, (False, False))
        stream = FluidAverages([engine(rng, ends)], wanted, ends)
        stream.slowest_time = max(1 / bottleneck(switching) for switching in ends.switching)
        return stream
