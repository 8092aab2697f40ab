"""The base of the models that are chains on levels and phases: state the chain and the twin, and the rest follows."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

import analytic
from analytic import Chain, ChainSolution, Drift, Spectrum, Value
from analytic.chains.methods import METHODS, suitable_methods
from analytic.chains.structure import live_tail, longest_period, slowest_rate
from scenarios import chain_limits
from scenarios.chain_answer import ChainAnswer
from scenarios.chain_measures import CHAIN_MEASURES
from scenarios.measures import Measure
from scenarios.model import Engine, LevelModel, LimitPoint, TailProbe
from simulate import Stream
from simulate.compiled_chain import CompiledChain
from simulate.jumps import JumpTable
from simulate.paths import Average, LevelDrift, Path, TimeAverages
from simulate.rate_audit import RateAudit
from simulate.stream import Array
from simulate.twins.twin import Twin

Levels = Mapping[int, Mapping[int, Array]]

_FAR = 1 << 52  # a level from which no run reaches the boundary


class ChainModel(LevelModel):
    """A model whose analytic form is an `analytic.Chain`."""

    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {
        name: (entry.form,) for name, entry in CHAIN_MEASURES.items()
    }
    method_summaries: ClassVar[Mapping[str, str]] = {name: entry.summary for name, entry in METHODS.items()}
    audited_rates: ClassVar[tuple[str, ...]] = tuple(RateAudit.statistics)

    @abstractmethod
    def blocks(self) -> Levels:
        """The model's matrices, by first level and by jump.

        They are made of the parameters and of whole numbers, so that they are exact if the parameters are fractions.
        """

    def build(self) -> Chain:
        return Chain(self.blocks(), top=getattr(self, "capacity", None))

    def exact_levels(self) -> Levels:
        """The matrices as fractions."""
        from analytic.precise.arithmetic import written

        rates = {key: written(value).tolist() for key, value in self if isinstance(value, float | list)}
        return self.model_copy(update=rates).blocks()

    @abstractmethod
    def twin(self, rng: np.random.Generator) -> Twin:
        """The model's story in SimPy."""

    @cached_property
    def chain(self) -> Chain:
        return self.build()

    @cached_property
    def jump_table(self) -> JumpTable:
        return JumpTable.of_blocks([(s.start, s.phases, s.blocks) for s in self.chain.segments])

    @property
    def unbounded(self) -> bool:
        return self.chain.top is None

    def check(self) -> None:
        live_tail(self.chain)

    def measure(self, text: str) -> Measure:
        measure = super().measure(text)
        form = self.measure_forms[measure.name][0]
        if form.startswith("i") and measure.whole() >= self.chain.phases:
            raise ValueError(f"in {text}, the phase must be from 0 to {self.chain.phases - 1}")
        if measure.name in ("decay_rate", "geometric_mean_level") and not self.unbounded:
            raise ValueError(f"{text} needs a level with no upper limit")
        return measure

    def usual_measures(self) -> list[str]:
        usual = ["mean_level", "level_moment(2)", "p_level(0)"]
        if not self.unbounded:
            return [*usual, f"p_level({self.chain.top})"] if self.chain.top else usual
        return usual if longest_period(self.chain.segments[-1]) > 1 else [*usual, "decay_rate"]

    def methods(self) -> list[str]:
        return suitable_methods(self.chain)

    def solve(self, method: str = "auto") -> ChainAnswer:
        return self._answer(analytic.solve_chain(self.chain, method=method))

    def read(self, solution: ChainSolution, measure: Measure) -> Value:
        """A measure, from a solution."""
        return CHAIN_MEASURES[measure.name].read(solution, measure)

    def average(self, measure: Measure) -> Average | None:
        """A measure, as an average along a path."""
        average = CHAIN_MEASURES[measure.name].average
        return None if average is None else average(measure)

    def require_stable(self) -> None:
        if self.unbounded:
            self.drift().require_stable()

    def simulates(self, measure: Measure) -> bool:
        return self.average(measure) is not None

    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        path = self.twin(rng) if engine == "simpy" else self._compiled(rng)
        averages = {m.text: average for m in measures if (average := self.average(m)) is not None}
        return TimeAverages(path, averages, 1 / slowest_rate(self.chain))

    def rate_audit(self, rng: np.random.Generator) -> Stream:
        return RateAudit(self.twin(rng), self.jump_table)

    def drift(self) -> Drift:
        return analytic.drift(self.chain)

    def spectrum(self) -> Spectrum:
        return analytic.spectrum(self.chain)

    def with_traffic(self, factor: float) -> Self:
        parameters = self.model_dump()
        parameters["arrival_rate"] = (factor * np.asarray(parameters["arrival_rate"])).tolist()
        return self.model_validate(parameters)

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        # The phases far up may form several closed classes. The drift is that of the one with the highest load.
        path = CompiledChain(self.jump_table, rng, _FAR, int(self.drift().environment.argmax()))
        return LevelDrift(path, 1 / slowest_rate(self.chain))

    def tail_probe(self) -> TailProbe | None:
        return chain_limits.tail_probe(self.chain, self._compiled)

    def limit_point(self) -> LimitPoint:
        solution = analytic.solve_chain(self.chain)
        return chain_limits.limit_point(self.chain, solution, self._answer(solution))

    def _answer(self, solution: ChainSolution) -> ChainAnswer:
        return ChainAnswer(self.chain, solution, self.read, self.average)

    def _compiled(self, rng: np.random.Generator) -> Path:
        return CompiledChain(self.jump_table, rng)
