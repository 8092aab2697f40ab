"""A solution of any family, as the harness sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from analytic import Value
from analytic.core.method import Method, Route
from analytic.core.value import Invariant
from scenarios.core.measure import Measure
from simulate import Stream
from simulate.stream import Array


@dataclass(frozen=True)
class Curve:
    """Measures that trace out a law, by their place on the horizontal axis."""

    x_label: str
    y_label: str
    points: Mapping[Any, Measure]


class Approach(NamedTuple):
    """The mean level over time. From `warm_up` on it stays within the share `band` of its stationary `limit`.

    The limit is infinite for an overloaded model. It is NaN if it was not found, and so is the warm-up.
    """

    times: Array
    means: Array
    limit: float
    band: float
    warm_up: float


class Answer:
    """A `model` as solved by one `method`. Each family adds what it can draw, and what it can say of a run."""

    def __init__(self, model: Any, method: Method[Any, Any], solution: Any) -> None:
        self.method, self.route, self.approximate = method.name, method.route, method.route is Route.APPROXIMATION
        self.model, self.solution = model, solution

    @property
    def note(self) -> str:
        """Anything particular about how the method went about this model."""
        return "; ".join(filter(None, (getattr(self.solution, "note", ""), getattr(self.model, "remark", ""))))

    @property
    def history(self) -> Sequence[float]:
        """The size of each step, if the method iterates."""
        return getattr(self.solution, "history", ())

    def value(self, measure: Measure) -> Value:
        """The measure, or NoAnswerError if this method cannot be trusted with it."""
        found: Value = self.model.value(self.solution, measure)
        return found

    def method_of(self, measures: Sequence[Measure]) -> str:
        """What computes these measures, where that depends on them."""
        return self.method

    def invariants(self) -> list[Invariant]:
        """Identities that must hold if the answer is right."""
        return list(self.solution.invariants())

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        """The laws to draw beside the simulation's, for a scenario that asks for these measures."""
        return []

    def approach(self) -> Approach | None:
        """How the model nears its steady state, if this answer has measures at a time."""
        return None

    def within_reach(self, measure: Measure, stream: Stream, duration: float) -> float | None:
        """What a run could be expected to find, if the measure rests on states too rare for it; otherwise None.

        This is the measure over only those states that the run visited, provided that by this answer the run was too
        short to be likely to visit any others.
        """
        return None

    def rules_out(self, stream: Stream, duration: float) -> bool:
        """Whether the run went where, by this answer, it practically never could."""
        return False
