"""The base of the models that are chains on levels and phases: state the chain and the twin, and the rest follows."""

from abc import abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from functools import cached_property, partial
from importlib.util import find_spec
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import ValidationError, model_validator

import analytic
from analytic import Chain, DeclinedError, Drift, InvalidModelError, Spectrum
from analytic.chains.chain import Levels
from analytic.chains.methods import METHODS
from analytic.chains.structure import live_tail, longest_period, slowest_rate
from analytic.chains.transient.methods import METHODS as TRANSIENT
from analytic.chains.transient.window import Course, window_of
from scenarios.core.audit import Comparison
from scenarios.core.engine import Simulator
from scenarios.core.limits import LimitPoint, TailProbe
from scenarios.core.measure import Measure, Measures
from scenarios.families.chain import limits as chain_limits
from scenarios.families.chain.answer import ChainAnswer
from scenarios.families.chain.audit import audit_twin
from scenarios.families.chain.limits import require_decay_rate
from scenarios.families.chain.measures import MEASURES
from scenarios.families.chain.timed import AT_TIME, TimedModel
from scenarios.files.spelling import in_any_case
from scenarios.parameters.fields import Level
from simulate import Stream
from simulate.engines.chain import CompiledChain
from simulate.engines.replications import chain_runs
from simulate.inputs.jumps import JumpTable
from simulate.observers.chain import LevelDrift, Path, Statistic, TimeAverages
from simulate.observers.replications import Replicate
from simulate.sharp.chain_controls import SharpChain
from simulate.stream import Array
from simulate.twins.twin import Twin, twin_runs

_FAR = 1 << 52  # a level from which no run reaches the boundary


class ChainModel(TimedModel):
    """A model whose analytic form is an `analytic.Chain`.

    A subclass sets `name`, annotates its parameters, and has the methods `blocks` and `twin`. If it has a `capacity`,
    that is the top level. The checks at other loads scale the parameter that `load_parameter` names, if there is one.
    """

    summary = ""
    load_parameter: ClassVar[str] = "arrival_rate"
    declared: ClassVar[Measures] = Measures(*MEASURES, *AT_TIME)
    all_methods = METHODS.followed_by(TRANSIENT)
    highest_simulated_load = 0.9999
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model.averages(model.twin(rng), wanted)),
        "compiled": Simulator("matrices", lambda model, wanted, rng: model._sharp(wanted, rng)),
    }

    initial_level: Level | None = None  # the state at time 0, for the measures at a time; 0 by default
    initial_phase: Level | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        """Refuse a user's names that could not work."""
        super().__init_subclass__(**options)
        if (name := vars(cls).get("name")) is not None and not cls.__module__.startswith("scenarios."):
            if not (name.isidentifier() and name.islower()):
                raise TypeError(f"a model's name must be a word in lower case, such as my_model, not {name!r}")
            if find_spec(f"scenarios.models.{name}") or find_spec(f"scenarios.families.{name}"):
                raise TypeError(f"there is a built-in model called {name}; choose another name")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for key in cls.model_fields.keys() & {"name", *dir(ChainModel)}:
            raise TypeError(f"a parameter cannot be called {key}, since every model has an attribute of that name")
        super().__pydantic_init_subclass__(**options)

    @model_validator(mode="before")
    @classmethod
    def _in_own_case(cls, table: Any) -> Any:
        """A file's keys arrive in lower case, and a user's parameter may be called K."""
        return {in_any_case(str(x), cls.file_keys()): table[x] for x in table} if isinstance(table, dict) else table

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

    def story_keys(self, *without: str) -> dict[str, Any]:
        """The parameters that a twin is made from, which are all but the start and these."""
        return self.model_dump(exclude={"initial_level", "initial_phase", *without})

    @cached_property
    def chain(self) -> Chain:
        return self.build()

    @property
    def subject(self) -> Chain:
        return self.chain

    @cached_property
    def jump_table(self) -> JumpTable:
        return JumpTable.of_blocks([(s.start, s.phases, s.stored) for s in self.chain.segments])

    @property
    def unbounded(self) -> bool:
        return self.chain.top is None

    def check(self) -> None:
        live_tail(self.chain)
        level, phase = self._start
        if self.chain.top is not None and level > self.chain.top:
            raise InvalidModelError("initial_level", f"is {level}, but the highest level is {self.chain.top}")
        if phase >= (phases := self.chain.segment_at(level).phases):
            raise InvalidModelError("initial_phase", f"is {phase}, but level {level} has the phases 0 to {phases - 1}")

    @property
    def _start(self) -> tuple[int, int]:
        return self.initial_level or 0, self.initial_phase or 0

    @property
    def discrete(self) -> bool:
        return self.chain.time == "discrete"

    def course(self) -> Course:
        level, phase = self._start
        return Course(level, partial(window_of, self.chain, level, np.eye(1, phase + 1, phase)[0]))

    def replicate(self, engine: str, rng: np.random.Generator) -> Replicate:
        def begun() -> Twin:
            twin = self.twin(rng)
            twin.begin(*self._start)
            return twin

        def compiled(times: Array, events: int, most: int) -> tuple[Array, int]:
            states, spent = chain_runs(self.jump_table, self._start, self.discrete, rng, times, events, most)
            return states[..., 0], spent

        return partial(twin_runs, begun) if engine == "simpy" else compiled

    def usual_measures(self) -> list[str]:
        usual = ["mean_level", "level_moment(2)", "p_level(0)"]
        if not self.unbounded:
            return [*usual, f"p_level({self.chain.top})"] if self.chain.top else usual
        return usual if longest_period(self.chain.segments[-1]) > 1 else [*usual, "decay_rate"]

    def solve(self, method: str = "auto") -> ChainAnswer:
        solution = analytic.solve_chain(self.chain, method=method)
        return ChainAnswer(self, METHODS[solution.method], solution)

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from analytic.precise.chain import PreciseChain, require_affordable, work_of

        require_affordable(work_of(self.chain), work)
        require_decay_rate(self, self.chain, measures)
        return partial(PreciseChain, self.chain, self.exact_levels(), self.instant_phases), 0

    def proven_stability(self, work: float) -> Any:
        from analytic.precise.chain import MOST_WORK, repeating_blocks, require_affordable
        from analytic.precise.stability import chain_stability

        require_affordable(
            self.chain.phases**2 * (30.0 * len(self.chain.segments) + self.chain.phases), work or MOST_WORK
        )
        return chain_stability(repeating_blocks(self.chain, self.exact_levels()), work)

    def instant_phases(self, level: int) -> Container[int]:
        """The phases of a level that only stand for a fall, and take no time. `exact_levels` may give them any rate."""
        return ()

    def averages(self, path: Path, statistics: Mapping[str, Statistic]) -> Stream:
        """Observe these statistics along a path of the chain."""
        return TimeAverages(path, statistics, 1 / slowest_rate(self.chain), self.chain.top)

    def _sharp(self, statistics: Mapping[str, Statistic], rng: np.random.Generator) -> Stream:
        return SharpChain(self.jump_table, self.chain.top, statistics, rng, 1 / slowest_rate(self.chain))

    def audit(self, rng: np.random.Generator) -> list[Comparison]:
        return audit_twin(self.chain, self.seen_by("story").twin, rng)

    def drift(self) -> Drift:
        return analytic.drift(self.chain)

    def spectrum(self) -> Spectrum:
        return analytic.spectrum(self.chain)

    def with_traffic(self, factor: float) -> Self:
        parameters, key = self.model_dump(by_alias=True), self.load_parameter
        if key not in parameters:
            raise DeclinedError("`load_parameter` does not name the parameter that sets the load")
        try:
            return self.model_validate(parameters | {key: (factor * np.asarray(parameters[key])).tolist()})
        except ValidationError:
            raise DeclinedError(f"{key} cannot be multiplied by {factor:g}") from None

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        # The phases far up may form several closed classes. The drift is that of the one with the highest load.
        path = CompiledChain(self.jump_table, rng, _FAR, int(self.drift().environment.argmax()))
        return LevelDrift(path, 1 / slowest_rate(self.chain))

    def tail_probe(self) -> TailProbe | None:
        return chain_limits.tail_probe(self.chain, self._compiled)

    def limit_point(self) -> LimitPoint:
        return chain_limits.limit_point(self.chain, self.solve())

    def _compiled(self, rng: np.random.Generator) -> Path:
        return CompiledChain(self.jump_table, rng)
