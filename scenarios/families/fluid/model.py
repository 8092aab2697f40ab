"""A Markov fluid queue."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field

from analytic import Drift, Spectrum
from analytic.fluid import Fluid, solve_fluid
from analytic.fluid.methods import METHODS
from analytic.fluid.spectral import fluid_spectrum
from analytic.numerics.graphs import bottleneck
from scenarios.core.answer import Answer
from scenarios.core.audit import Comparison
from scenarios.core.engine import Simulator
from scenarios.core.limits import LimitPoint, TailProbe
from scenarios.core.measure import Measure
from scenarios.core.model import LevelModel
from scenarios.families.fluid import limits
from scenarios.families.fluid.answer import FluidAnswer
from scenarios.families.fluid.audit import audit_tank
from scenarios.families.fluid.measures import MEASURES
from scenarios.parameters.fields import Level, Matrix, NonNegative, Positive, Table, Vector
from scenarios.parameters.rounding import Sums
from simulate import Stream
from simulate.engines.fluid import CompiledFluid, FluidDrift
from simulate.inputs.fluid import FluidTables
from simulate.observers.fluid import FluidAverages, FluidQuantile, FluidStatistic
from simulate.sharp.fluid_controls import SharpFluid
from simulate.twins.fluid import FluidTwin


class RegionTable(Table):
    start: NonNegative = Field(alias="from")
    generator: Matrix
    rates: Vector
    variances: Vector | None = None


class FluidModel(LevelModel):
    """Level: the fluid. Phase: as given."""

    name = "fluid"
    summary = "A fluid level driven by a Markov chain: first or second order, with a buffer or regions"
    declared = MEASURES
    all_methods = METHODS
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(FluidTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(CompiledFluid, wanted, rng)),
    }
    effort = 0.5
    continuous_level = True

    generator: Matrix | None = None
    rates: Vector | None = None
    variances: Vector | None = None
    regions: list[RegionTable] | None = None
    buffer: Positive | None = None
    lower_barrier: Literal["reflecting", "absorbing"] = "reflecting"
    upper_barrier: Literal["reflecting", "absorbing"] = "reflecting"
    initial_phase: Level = 0

    def sums(self) -> list[Sums]:
        regions = {f"regions[{i}].generator": region.generator for i, region in enumerate(self.regions or ())}
        return [Sums(key, [rows], 0) for key, rows in ({"generator": self.generator} | regions).items() if rows]

    @cached_property
    def fluid(self) -> Fluid:
        given = self.field_values()
        regions = None if self.regions is None else [(r.start, r.generator, r.rates, r.variances) for r in self.regions]
        given["regions"] = regions
        return Fluid(**given)

    @property
    def subject(self) -> Fluid:
        return self.fluid

    @cached_property
    def tables(self) -> FluidTables:
        """From the file's own numbers."""
        parts: list[Any] = [*self.regions] if self.regions else [self]
        edges = np.array([*(getattr(part, "start", 0.0) for part in parts), self.buffer or math.inf])
        generators, rates = np.array([part.generator for part in parts]), np.array([part.rates for part in parts])
        variances = np.array([part.variances or [0.0] * rates.shape[1] for part in parts])
        absorbs = self.lower_barrier == "absorbing", self.upper_barrier == "absorbing"
        return FluidTables(edges, generators, rates, variances, absorbs)

    @property
    def unbounded(self) -> bool:
        return self.buffer is None

    def usual_measures(self) -> list[str]:
        stuck = self.fluid.absorbs[0] and self.fluid.regions[0].diffusing.all()
        last = ["p_full"] if self.buffer else ["decay_rate"] * (self.fluid.regions[-1].rising > 0 and not stuck)
        return ["mean_level", "level_moment(2)", "p_empty", *last]

    def solve(self, method: str = "auto") -> Answer:
        solution = solve_fluid(self.fluid, method=method)
        return FluidAnswer(self, METHODS[solution.method], solution)

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from scenarios.families.fluid.precise import precise_solver

        return precise_solver(self.fluid, measures, work)

    def proven_stability(self, work: float) -> Any:
        from scenarios.families.fluid.precise import proven_stability

        return proven_stability(self.fluid, work)

    def _averages(
        self,
        engine: type[FluidTwin | CompiledFluid],
        statistics: Mapping[str, FluidStatistic | FluidQuantile],
        rng: np.random.Generator,
    ) -> Stream:
        paths = [engine(rng, self.tables, self.initial_phase, size) for size in (1.0, 2.0)[: 1 + self.tables.stepped]]
        sharp = engine is CompiledFluid and not self.tables.variances.any()
        stream = (
            SharpFluid(rng, self.tables, self.initial_phase, statistics)
            if sharp
            else FluidAverages(paths, statistics, self.tables)
        )
        if any(entry.t is None for entry in statistics.values()):
            stream.slowest_time = self._slowest_time
        return stream

    @property
    def _slowest_time(self) -> float:
        return max(1 / bottleneck(region.switching) for region in self.fluid.regions)

    def audit(self, rng: np.random.Generator) -> list[Comparison]:
        story = self.seen_by("story")
        return audit_tank(self.fluid, story.tables, story.initial_phase)

    def drift(self) -> Drift:
        return self.fluid.drift()

    def spectrum(self) -> Spectrum:
        return fluid_spectrum(self.fluid)

    def with_traffic(self, factor: float) -> Self:
        """Scale the positive rates. The story gets them too."""
        return cast(Self, self.seen_by("story")._faster(factor).with_fault(self._faster(factor), {}))

    def _faster(self, factor: float) -> Self:
        parameters = self.model_dump(by_alias=True)
        for part in parameters["regions"] or [parameters]:
            rates = np.array(part["rates"])
            part["rates"] = np.where(rates > 0, factor * rates, rates).tolist()
        return self.model_validate(parameters)

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        story = self.seen_by("story")
        path = CompiledFluid(rng, story.tables, int(story.drift().environment.argmax()))
        stream = FluidDrift(path, story.tables.edges[-2] + 1e7 * story.tables.stride)
        stream.slowest_time = story._slowest_time
        return stream

    def tail_probe(self) -> TailProbe | None:
        story = self.seen_by("story")
        return limits.tail_probe(self.fluid, lambda x, rng: story._averages(CompiledFluid, {"decay": x}, rng))

    def limit_point(self) -> LimitPoint:
        return limits.limit_point(self.fluid, self.solve())
