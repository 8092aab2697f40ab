"""What the harness asks of a model. A new model implements this, and the harness needs no change."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np

from analytic import Drift, Spectrum, Value
from analytic.value import Invariant
from scenarios.fields import Table
from scenarios.measures import Measure, parse_measure
from simulate import Stream

Engine = Literal["simpy", "compiled"]

INFINITE_VARIANCE = "the tail is so heavy that the estimate has an infinite variance, and no interval holds"
_HIGHEST_MOMENT = 100


@dataclass(frozen=True)
class Curve:
    """Measures that trace out a law, by their place on the horizontal axis."""

    x_label: str
    y_label: str
    points: Mapping[Any, Measure]


class Answer(ABC):
    """A model as solved by one method."""

    method: str
    note: str = ""
    approximate: bool = False
    history: Sequence[float] = ()

    @abstractmethod
    def value(self, measure: Measure) -> Value:
        """The measure, or NoAnswerError if this method cannot be trusted with it."""

    def method_of(self, measures: Sequence[Measure]) -> str:
        """What computes these measures, where that depends on them."""
        return self.method

    @abstractmethod
    def invariants(self) -> list[Invariant]:
        """Identities that must hold if the answer is right."""

    @abstractmethod
    def curves(self) -> list[Curve]:
        """The laws to draw beside the simulation's."""

    def within_reach(self, measure: Measure, stream: Stream, duration: float) -> float | None:
        """The measure over only those states that a run visited, if by this answer it could not expect to see more."""
        return None

    def rules_out(self, stream: Stream, duration: float) -> bool:
        """Whether the run went where, by this answer, it practically never could."""
        return False


class Model(Table, ABC):
    """The parameters of a model, with its analytic form and its twins. The fields are the keys of [parameters]."""

    name: ClassVar[str]
    summary: ClassVar[str]
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]]
    method_summaries: ClassVar[Mapping[str, str]]
    audited_rates: ClassVar[tuple[str, ...]] = ()  # the statistics of `rate_audit`
    effort: ClassVar[float] = 1.0  # multiplies the length of runs; less where events are costly and tell much

    def measure(self, text: str) -> Measure:
        """Parse a measure. Raises ValueError if this model does not have it."""
        measure = parse_measure(text, self.measure_forms)
        if measure.name.endswith("moment") and measure.whole() > _HIGHEST_MOMENT:
            raise ValueError(f"in {text}, the order must be {_HIGHEST_MOMENT} at most")
        if measure.name.endswith("quantile") and not 1e-9 <= measure.arguments[0] < 1:
            raise ValueError(f"in {text}, q must lie between 1e-9 and 1")
        return measure

    def bare(self) -> Self:
        """A copy without what has been built from the parameters, which a long sweep could not keep in memory."""
        return cast(Self, self.model_construct(**self.field_values()))

    def check(self) -> None:
        """Raise InvalidModelError if the parameters, each valid by itself, do not fit together."""

    @abstractmethod
    def usual_measures(self) -> list[str]:
        """What to compute if the scenario does not say."""

    @abstractmethod
    def methods(self) -> list[str]:
        """The methods that suit this model's structure."""

    @abstractmethod
    def solve(self, method: str = "auto") -> Answer:
        """Solve by one method, or raise NoAnswerError."""

    def require_stable(self) -> None:
        """Raise UnstableError if there is nothing stationary to compute or to simulate."""

    def stand_in(self) -> "Model | None":
        """A model fitted to this one's data, if the solvers need that. The checks are then made on it."""
        return None

    @abstractmethod
    def simulates(self, measure: Measure) -> bool:
        """Whether a run can estimate this measure. A limit, such as the decay rate, it cannot."""

    @abstractmethod
    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        """Start a simulation whose statistics are named by the texts of `measures`."""

    def rate_audit(self, rng: np.random.Generator) -> Stream:
        """Start the twin, with statistics that are 1 if it moves as often as the model's matrices say."""
        raise NotImplementedError


@dataclass(frozen=True)
class TailProbe:
    """A simulation whose statistic `decay` estimates the decay rate from the far part of the law.

    `bias` bounds what the other eigenvalues add to it there, and `scale` is what its precision is measured against.
    """

    start: Callable[[np.random.Generator], Stream]
    dominant: Value
    bias: float
    scale: float


@dataclass(frozen=True)
class LimitPoint:
    """How far the solution at one load is from the heavy-traffic limit.

    The `quantity` divided by `scale` should be exponential with mean 1. `settled` says that no boundary and no second
    eigenvalue is left to explain a distance, so that it has to be small.
    """

    answer: Answer
    scale: float
    distances: Mapping[str, Value]
    settled: bool
    quantity: str = "level"


class LevelModel(Model):
    """A model with a level that can saturate. The methods below are asked only if it is `unbounded`."""

    continuous_level: ClassVar[bool] = False  # then "inside" means left of the axis, not within the unit disc

    @property
    @abstractmethod
    def unbounded(self) -> bool:
        """Whether the level has no upper limit."""

    @abstractmethod
    def drift(self) -> Drift:
        """The drift far from the boundary."""

    @abstractmethod
    def spectrum(self) -> Spectrum | None:
        """The eigenvalues, counted without regard to the drift; None if the model has none."""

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
