"""A Markov fluid queue."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from analytic import Drift, NoAnswerError, Spectrum, Value
from analytic.fluid import Fluid, FluidSolution, solve_fluid
from analytic.fluid.solution import METHODS
from analytic.fluid.spectral import fluid_spectrum
from analytic.numerics.graphs import bottleneck
from analytic.value import Invariant
from scenarios.chain_limits import LIMIT_POINTS, PROBE_TAILS, SMALL_BIAS
from scenarios.fields import Level, Matrix, NonNegative, Positive, Table, Vector
from scenarios.measures import Measure
from scenarios.model import Answer, Curve, Engine, LevelModel, LimitPoint, TailProbe
from simulate import Stream
from simulate.fluid import CompiledFluid, FluidAverages, FluidDrift, FluidStatistic, FluidTables, FluidTwin
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array

_SIMULATED = ("mean_level", "level_moment", "level_tail", "p_empty", "p_full", "p_phase", "overflow_rate")


class FluidAnswer(Answer):
    def __init__(self, fluid: Fluid, solution: FluidSolution) -> None:
        self._fluid, self._solution, self.method = fluid, solution, solution.method
        self._times: set[float] = set()

    def value(self, measure: Measure) -> Value:
        """Each measure is the solution's method of the same name."""
        solution, counted = self._solution, measure.name in ("level_moment", "p_phase")
        value: Value = getattr(solution, measure.name)(*([measure.whole()] if counted else measure.arguments))
        if (t := time_of(measure)) is None:
            with suppress(NoAnswerError):
                self.history = solution.history
        elif solution.timed_method != solution.method:
            self.note = f"measures at a time are by {solution.timed_method}"
            self._times.add(t)
        return value

    def method_of(self, measures: Sequence[Measure]) -> str:
        return self.method if None in map(time_of, measures) else self._solution.timed_method

    def invariants(self) -> list[Invariant]:
        return self._solution.invariants()

    def curves(self) -> list[Curve]:
        """The tail; the density, as the share of each of some bins; and the time course if a time was asked for."""
        end = self._solution.level_quantile(0.997).value
        if not end:
            return []
        levels = [float(f"{x:.3g}") for x in np.linspace(0, 0.99 * end, 21)]
        bins = {(a + b) / 2: Measure.of("mean_density", a, b) for a, b in pairwise(levels)}
        times = [float(f"{t:.3g}") for t in np.linspace(0, max(self._times, default=0), 7)[1:] if t]
        return [
            Curve("level", "tail probability", {x: Measure.of("level_tail", x) for x in levels}),
            Curve("level", "density", bins),
            Curve("time", f"P(level > {levels[2]:g})", {t: Measure.of("level_tail", levels[2], t) for t in times}),
        ]


def time_of(measure: Measure) -> float | None:
    timed = len(measure.arguments) == {"level_tail": 2, "p_empty": 1}.get(measure.name)
    return measure.arguments[-1] if timed else None


class RegionTable(Table):
    start: NonNegative = Field(alias="from")
    generator: Matrix
    rates: Vector
    variances: Vector | None = None


class FluidModel(LevelModel):
    """Level: the fluid. Phase: as given."""

    name = "fluid"
    summary = "A fluid level driven by a Markov chain: first or second order, with a buffer or regions"
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **dict.fromkeys(("mean_level", "p_full", "decay_rate", "overflow_rate"), ("",)),
        **dict.fromkeys(("mean_busy_period", "mean_idle_period"), ("",)),
        "level_moment": ("k",),
        "level_tail": ("x", "x,t"),
        "level_quantile": ("q",),
        "p_empty": ("", "t"),
        "p_phase": ("i",),
        "density": ("x",),
        "mean_density": ("x,y",),
    }
    method_summaries: ClassVar[Mapping[str, str]] = {name: entry.summary for name, entry in METHODS.items()}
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

    @cached_property
    def fluid(self) -> Fluid:
        given = self.field_values()
        regions = None if self.regions is None else [(r.start, r.generator, r.rates, r.variances) for r in self.regions]
        given["regions"] = regions
        return Fluid(**given)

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

    def check(self) -> None:
        assert self.fluid is not None

    def measure(self, text: str) -> Measure:
        measure = super().measure(text)
        if measure.name == "p_phase" and measure.whole() >= self.fluid.phases:
            raise ValueError(f"in {text}, the phase must be from 0 to {self.fluid.phases - 1}")
        if (time_of(measure) or 0) < 0 or (
            measure.name == "mean_density" and measure.arguments[0] >= measure.arguments[1]
        ):
            raise ValueError(f"in {text}, a time must not be negative, and levels must rise")
        if measure.name == "decay_rate" and not self.unbounded:
            raise ValueError(f"{text} needs a level with no upper limit")
        return measure

    def usual_measures(self) -> list[str]:
        stuck = self.fluid.absorbs[0] and self.fluid.regions[0].diffusing.all()
        last = ["p_full"] if self.buffer else ["decay_rate"] * (self.fluid.regions[-1].rising > 0 and not stuck)
        return ["mean_level", "level_moment(2)", "p_empty", *last]

    def methods(self) -> list[str]:
        return [name for name, entry in METHODS.items() if entry.applies(self.fluid) and name != "transform"]

    def solve(self, method: str = "auto") -> Answer:
        return FluidAnswer(self.fluid, solve_fluid(self.fluid, method=method))

    def require_stable(self) -> None:
        self.fluid.require_stable()

    def simulates(self, measure: Measure) -> bool:
        return measure.name in (*_SIMULATED, "mean_density") and time_of(measure) != 0

    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        return self._averages(engine, {measure.text: self._statistic(measure) for measure in measures}, rng)

    def _averages(self, engine: Engine, statistics: Mapping[str, FluidStatistic], rng: np.random.Generator) -> Stream:
        kind: Any = FluidTwin if engine == "simpy" else CompiledFluid
        paths = [kind(rng, self.tables, self.initial_phase, size) for size in (1.0, 2.0)[: 1 + self.tables.stepped]]
        stream = FluidAverages(paths, statistics)
        if any(entry.t is None for entry in statistics.values()):
            stream.slowest_time = self._slowest_time
        return stream

    @property
    def _slowest_time(self) -> float:
        return max(1 / bottleneck(region.switching) for region in self.fluid.regions)

    def _statistic(self, measure: Measure) -> FluidStatistic:
        a, b, *_ = (*measure.arguments, 0.0, 0.0)
        top, rates = self.buffer or math.inf, self.tables.rates[-1]
        values: dict[str, Callable[[Array, Array], Array]] = {
            "mean_level": lambda x, _: x,
            "level_moment": lambda x, _: x**a,
            "level_tail": lambda x, _: x > a * (1 + 1e-12),
            "p_empty": lambda x, _: x == 0,
            "p_full": lambda x, _: x == top,
            "p_phase": lambda _, i: i == a,
            "overflow_rate": lambda x, i: (x == top) * rates[i.astype(int)].clip(min=0),
            "mean_density": lambda x, _: ((x > a) & (x <= b)) / (b - a),
        }
        chance = measure.name.startswith("p_") or measure.name == "level_tail"
        return FluidStatistic(values[measure.name], PROBABILITY if chance else NON_NEGATIVE, time_of(measure))

    def drift(self) -> Drift:
        return self.fluid.drift()

    def spectrum(self) -> Spectrum:
        return fluid_spectrum(self.fluid)

    def with_traffic(self, factor: float) -> Self:
        """Scale the positive rates."""
        parameters = self.model_dump(by_alias=True)
        for part in parameters["regions"] or [parameters]:
            rates = np.array(part["rates"])
            part["rates"] = np.where(rates > 0, factor * rates, rates).tolist()
        return self.model_validate(parameters)

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        edges, rates, variances = self.tables.edges, self.tables.rates, self.tables.variances
        step = np.abs(rates).max() / self.tables.clock + math.sqrt(variances.max() / self.tables.clock)
        path = CompiledFluid(rng, self.tables, int(self.drift().environment.argmax()))
        stream = FluidDrift(path, edges[-2] + 1e7 * step)
        stream.slowest_time = self._slowest_time
        return stream

    def tail_probe(self) -> TailProbe | None:
        """Estimate exp(-1) as P(level > c + 1 / decay) / P(level > c), at the lowest c where that is nearly exact."""
        solution = solve_fluid(self.fluid)
        step, predicted = 1 / solution.decay_rate().value, math.exp(-1)
        for tail in PROBE_TAILS:
            cut = max(self.fluid.edges[-2], solution.level_quantile(1 - tail).value)
            here = solution.level_tail(cut).value
            bias = abs(solution.level_tail(cut + step).value / here - predicted) if here > 1e-5 else 1.0
            if bias <= SMALL_BIAS * predicted:
                break
        else:
            return None
        ratio = FluidStatistic(lambda x, _: x > cut + step, PROBABILITY, per=lambda x, _: x > cut)
        return TailProbe(
            lambda rng: self._averages("compiled", {"decay": ratio}, rng), Value(predicted, 1e-9), bias, predicted
        )

    def limit_point(self) -> LimitPoint:
        """The level times the decay rate tends to Exp(1)."""
        solution = solve_fluid(self.fluid)
        scale, mean = 1 / solution.decay_rate().value, solution.mean_level()
        tails = {x: solution.level_tail(x * scale) for x in LIMIT_POINTS}
        distances = {
            "scaled_level": Value(
                max(abs(tail.value - math.exp(-x)) for x, tail in tails.items()), max(t.error for t in tails.values())
            ),
            "scaled_mean": Value(abs(mean.value / scale - 1), mean.error / scale),
        }
        lengths = -1 / np.sort(self.spectrum().eigenvalues.real)[: self.fluid.regions[-1].rising - 1]
        settled = (
            len(self.fluid.regions) == 1 and lengths.max(initial=0.0) < 1e-3 * scale and solution.p_empty().value < 1e-3
        )
        return LimitPoint(FluidAnswer(self.fluid, solution), scale, distances, bool(settled))
