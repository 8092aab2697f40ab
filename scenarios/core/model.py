"""What the harness asks of a model. A new model implements this, and the harness needs no change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeGuard, cast

import numpy as np
from pydantic import PrivateAttr

from analytic import DeclinedError, Drift, Spectrum, Value
from analytic.core.method import Methods
from scenarios.core.answer import Answer
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Reads, Simulator
from scenarios.core.limits import LimitPoint, TailProbe
from scenarios.core.measure import Measure, Measures
from scenarios.parameters.fields import Table
from simulate import Stream

if TYPE_CHECKING:
    from analytic.precise.stability import Stability

DEFINED: dict[str, type["Model"]] = {}  # the models whose classes have been imported, by name
INFINITE_VARIANCE = "the tail is so heavy that the estimate has an infinite variance, and no interval holds"


class Model(Table, ABC):
    """The parameters of a model, with its analytic form and its simulations. The fields are the keys of [parameters].

    A subclass that sets `name` can be named in a scenario file.
    """

    name: ClassVar[str]
    form: ClassVar[str] = ""  # for a further form of the model of that name: the key by which a file selects it
    summary: ClassVar[str]  # one line for `mambench list`
    declared: ClassVar[Measures]
    all_methods: ClassVar[Methods[Any, Any]]
    answer_type: ClassVar[type[Answer]] = Answer
    simulators: ClassVar[Mapping[str, Simulator]]  # by the name of the engine
    untested: ClassVar[str] = ""  # for the report: what no check can tell about such a model
    effort: ClassVar[float] = 1.0  # multiplies the length of runs; less where events are costly and tell much

    _written: "Model | None" = PrivateAttr(None)  # these two are set by `with_fault` alone
    _misread: Mapping[tuple[str, tuple[float, ...]], float] = PrivateAttr({})

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "name" in vars(cls) and not cls.form:
            DEFINED[cls.name] = cls

    @property
    @abstractmethod
    def subject(self) -> Any:
        """The analytic form that the methods take: a chain, a queue, a fluid, a law or a process."""

    def check(self) -> None:
        """Raise InvalidModelError if the parameters, each valid by itself, do not fit together."""
        assert self.subject is not None

    def bare(self) -> Self:
        """A copy without what has been built from the parameters, which a long sweep could not keep in memory."""
        return cast(Self, self.model_construct(**self.field_values()))

    def with_fault(self, parameters: "Model", factors: Mapping[Measure, float]) -> "Model":
        """A copy for which the analytic side takes other `parameters`, and misreads some measures by these factors."""
        faulty = parameters.bare()
        faulty._written, faulty._misread = self, {(m.name, m.arguments): factor for m, factor in factors.items()}
        return faulty

    def seen_by(self, reads: Reads) -> Self:
        """The model as a witness gets it. A planted fault reaches only those that read the solvers' matrices."""
        return self if reads == "matrices" or self._written is None else cast(Self, self._written)

    def measure(self, text: str) -> Measure:
        """Parse a measure. Raises ValueError if this model does not have it."""
        measure = self.declared.parse(text)
        if reason := self.declared.of(measure).fault(self, measure.arguments):
            raise ValueError(f"in {text}, {reason}")
        return measure

    @abstractmethod
    def usual_measures(self) -> list[str]:
        """What to compute if the scenario does not say."""

    def methods(self) -> list[str]:
        """The methods that suit this model's structure."""
        return self.all_methods.suitable(self.subject)

    def solve(self, method: str = "auto") -> Answer:
        """Solve by one method, or raise NoAnswerError. By default `auto` is the method that the subject names."""
        chosen = self.all_methods[self.subject.method if method == "auto" else method]
        chosen.require(self.subject)
        return self.answer_type(self, chosen, chosen.run(self.subject))

    def methods_for(self, measures: Sequence[Measure]) -> list[str]:
        """The methods to try on these measures, where those at a time have methods of their own."""
        return self.methods()

    def answer(self, measures: Sequence[Measure], method: str = "auto") -> Answer:
        """Solve as far as these measures need. Those at a time need no stationary law."""
        return self.solve(method)

    def read(self, solution: Any, measure: Measure) -> Any:
        """A measure, from a solution in floating point."""
        reader = self.declared.of(measure).read
        return (
            reader(self, solution, *measure.arguments)
            if reader
            else getattr(solution, measure.name)(*measure.arguments)
        )

    def value(self, solution: Any, measure: Measure) -> Value:
        """A measure, from the solution of a method."""
        return self.as_read(self.read(solution, measure), measure)

    def as_read(self, found: Value, measure: Measure) -> Value:
        """The value, with any fault that was planted in its reading."""
        factor = self._misread.get((measure.name, measure.arguments), 1.0)
        return Value(factor * found.value, abs(factor) * found.error)

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        """A function that solves the stable model in balls, and the further bits that it needs.

        Raises DeclinedError if there is none, or if it would take more than `work` multiplications.
        """
        raise DeclinedError("this kind of model has no proof in arbitrary precision")

    def require_stable(self) -> None:
        """Raise UnstableError if there is nothing stationary to compute or to simulate."""

    def stand_in(self) -> "Model | None":
        """A model fitted to this one's data, if the solvers need that. The checks are then made on it."""
        return None

    def statistic(self, measure: Measure) -> Any:
        """What estimates a measure on a path, or None. A limit, such as the decay rate, shows on no path."""
        return self.declared.of(measure).observe(self, *measure.arguments)

    def simulates(self, measure: Measure) -> bool:
        """Whether a run can estimate this measure."""
        return self.statistic(measure) is not None

    def stream(self, engine: str, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        """Start a simulation whose statistics are named by the texts of `measures`."""
        model = self.seen_by(self.simulators[engine].reads)
        statistics = {m.text: statistic for m in measures if (statistic := model.statistic(m)) is not None}
        stream = self.simulators[engine].start(model, statistics, rng)
        heavy = (m.text for m in measures if not self.declared.of(m).has_variance(model, *m.arguments))
        stream.doubts = {**stream.doubts, **dict.fromkeys(heavy, INFINITE_VARIANCE)}
        stream.degrees = {m.text: m.degree for m in measures if m.degree}
        return stream

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        """Run the twin, which comes from `seen_by("story")`, and compare its steps exactly with what they should be."""
        return ()

    def inputs(self) -> Sequence[Draws]:
        """The random inputs that the simulations draw, from `seen_by("story")`, each beside its analytic law."""
        return ()


class LevelModel(Model):
    """A model with a level that can saturate. The methods below are asked only if it is `unbounded`."""

    continuous_level: ClassVar[bool] = False  # then "inside" means left of the axis, not within the unit disc
    highest_simulated_load: ClassVar[float] = 0.999  # on the ladder of heavy traffic

    @property
    @abstractmethod
    def unbounded(self) -> bool:
        """Whether the level has no upper limit."""

    def require_stable(self) -> None:
        if self.unbounded:
            self.drift().require_stable()

    @abstractmethod
    def drift(self) -> Drift:
        """The drift far from the boundary."""

    @abstractmethod
    def spectrum(self) -> Spectrum | None:
        """The eigenvalues, counted without regard to the drift; None if the model has none."""

    def proven_stability(self, work: float) -> "Stability":
        """Both again, as proofs. Raises DeclinedError if there is none. `work` limits that of the count."""
        raise DeclinedError("this kind of model has no proof in arbitrary precision")

    @abstractmethod
    def with_traffic(self, factor: float) -> "LevelModel":
        """The same model with `factor` times the arrivals."""

    @abstractmethod
    def drift_stream(self, rng: np.random.Generator) -> Stream:
        """A compiled simulation, far from the boundary, whose statistic `drift` is the net speed of the level."""

    def has_tail_decay(self) -> bool:
        """Whether a method gives a rate at which the tail decays."""
        return True

    @abstractmethod
    def tail_probe(self) -> TailProbe | None:
        """A compiled simulation of the tail's decay, or None if that settles only where no run will go."""

    @abstractmethod
    def limit_point(self) -> LimitPoint:
        """Compare this stable model's solution with the heavy-traffic limit."""


def saturates(model: Model) -> TypeGuard[LevelModel]:
    """Whether the model has a level with no upper limit, and with it a load, eigenvalues and a heavy-traffic limit."""
    return isinstance(model, LevelModel) and model.unbounded
