"""A finite Markov chain of which some phases are watched: the chain as seen there, and the time until it gets there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from analytic import DeclinedError, InvalidModelError, Value, censor
from analytic.core.arrays import EPS, Array, generator_of
from analytic.core.ensemble import estimated
from analytic.core.method import Method, Methods, Route
from analytic.core.value import Invariant
from analytic.distributions import Distribution, MultiTerminal
from analytic.markov.matrix import rates_of
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.parameters.fields import Level, Matrix
from scenarios.parameters.rounding import Sums
from simulate import Stream
from simulate.engines.semi_markov import CompiledSemiMarkov
from simulate.inputs import samplers
from simulate.observers.episodes import EpisodeMean, Episodes, Journey
from simulate.stream import NON_NEGATIVE, PROBABILITY
from simulate.twins.semi_markov import SemiMarkovTwin

_SELDOM = 1e-3  # a round bound on the chance of a jump, below which the episodes of a run may all miss it


@dataclass(frozen=True)
class _Watched:
    """The measures. None of them subtracts, so none is solved again for its error."""

    generator: Array
    watched: list[int]
    method = "censoring"

    @property
    def phases(self) -> int:
        return len(self.generator)

    def rate(self, i: int, j: int) -> Value:
        return self._value(censor(self.generator, self.watched)[self.watched.index(i), self.watched.index(j)])

    def p_entry(self, i: int, j: int) -> Value:
        return self._value(self._walk(i).probabilities[self.watched.index(j)])

    def entry_moment(self, i: int, j: int, k: int) -> Value:
        return self._of(lambda: self._walk(i).given(self.watched.index(j)), "moment", k)

    def entry_tail(self, i: int, j: int, t: float) -> Value:
        return self._of(lambda: self._walk(i).given(self.watched.index(j)), "sf", t)

    def visit_tail(self, i: int, j: int, t: float) -> Value:
        return self._of(lambda: self._walk(i).time.time_in_phase(self._others.index(j)), "sf", t)

    def invariants(self) -> list[Invariant]:
        return []

    @cached_property
    def _others(self) -> list[int]:
        return sorted(set(range(self.phases)) - set(self.watched))

    def _walk(self, i: int) -> MultiTerminal:
        rows = self.generator[self._others]
        return MultiTerminal(np.equal(self._others, i) * 1.0, rows[:, self._others], rows[:, self.watched])

    def _value(self, value: float) -> Value:
        return estimated(self.method, [float(value)], 4 * EPS * self.phases)

    def _of(self, law: Callable[[], Distribution], measure: Any, argument: float) -> Value:
        try:
            found = law().checked(measure, argument)
        except InvalidModelError:
            raise DeclinedError("the chain cannot get there from this phase") from None
        return Value(found.value, found.error + self._value(found.value).error)


def _measure(
    signature: str, meaning: str, kinds: tuple[bool, bool], values: Callable[..., Any], per: Any
) -> Declaration:
    """`kinds` says whether i and j are watched. `values` and `per` take the rows of journeys, and then i, j, ..."""

    def observe(model: Any, *arguments: Any) -> EpisodeMean:
        limits = PROBABILITY if meaning.startswith("P(") else NON_NEGATIVE
        journey = Journey(arguments[0], ends=tuple(model.watched))
        return EpisodeMean(journey, lambda x: values(x, *arguments), limits, lambda x: per(x, *arguments[:2]))

    def refusal(model: Any, i: int, j: int, last: float = 0) -> str | None:
        if j >= len(model.generator) or i == j in model.watched or (i in model.watched, j in model.watched) != kinds:
            first, second = ("a watched phase" if kind else "a phase that is not watched" for kind in kinds)
            return f"i must be {first}, and j {'another' if all(kinds) else second}"
        if max(model.generator[i]) <= 0:
            return "the chain never leaves phase i"
        return "t must not be negative" if last < 0 else None

    return Declaration(signature, meaning, observe, refusal=refusal)


def _ends(rows: Array, i: int, j: int) -> Array:
    return np.asarray(rows[:, -1] == j)


def _all(rows: Array, i: int, j: int) -> Array:
    return np.ones(len(rows))


def _length(rows: Array) -> Array:
    return np.asarray(rows[:, :-1].sum(axis=1))


class Watched(Model):
    """T is the time from phase i until the chain first enters a watched phase, and J is that phase."""

    name = "watched"
    summary = "A finite chain as seen on some phases, and the time and the place at which it first gets there"
    declared = Measures(
        _measure(
            "rate(i,j)",
            "The rate from i to j, with the clock stopped outside the watched phases",
            (True, True),
            _ends,
            lambda x, i, j: x[:, i],
        ),
        _measure("p_entry(i,j)", "P(J = j), from phase i", (False, True), _ends, _all),
        _measure(
            "entry_moment(i,j,k)",
            "E(T**k | J = j), from phase i",
            (False, True),
            lambda x, i, j, k: _ends(x, i, j) * _length(x) ** k,
            _ends,
        ),
        _measure(
            "entry_tail(i,j,t)",
            "P(T > t | J = j), from phase i",
            (False, True),
            lambda x, i, j, t: _ends(x, i, j) & (_length(x) > t),
            _ends,
        ),
        _measure(
            "visit_tail(i,j,t)",
            "P(the time in phase j before T exceeds t), from phase i",
            (False, False),
            lambda x, i, j, t: x[:, j] > t,
            _all,
        ),
    )
    all_methods = Methods(
        Method("censoring", Route.EMBEDDED_CHAIN, "The stochastic complement, and phase-type laws", lambda x: x)
    )
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._stream(SemiMarkovTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._stream(CompiledSemiMarkov, wanted, rng)),
    }
    untested = "This model is given as a matrix. Nothing tests that it describes your system."
    effort = 0.5

    generator: Matrix
    watched: Annotated[list[Level], Field(min_length=1)]

    def sums(self) -> list[Sums]:
        return [Sums("generator", [self.generator], 0)]

    @cached_property
    def subject(self) -> _Watched:
        generator = generator_of(rates_of(self.generator, "continuous", "generator"))
        try:
            censor(generator, self.watched)
        except InvalidModelError as error:
            raise InvalidModelError("watched", error.problem) from None
        return _Watched(generator, self.watched)

    def usual_measures(self) -> list[str]:
        moving = [i for i, row in enumerate(self.generator) if max(row) > 0]
        pairs = [(i, j) for i in moving for j in self.watched if i != j][:6]
        return [f"{'rate' if i in self.watched else 'p_entry'}({i},{j})" for i, j in pairs]

    def _stream(
        self,
        engine: type[SemiMarkovTwin | CompiledSemiMarkov],
        wanted: Mapping[str, EpisodeMean],
        rng: np.random.Generator,
    ) -> Stream:
        rates = np.array(self.generator).clip(min=0)
        outflow = np.where(rates.any(axis=1), rates.sum(axis=1), 1)  # no journey stays in a phase without a way out
        chances = rates / outflow[:, None]
        stream = Episodes(engine(rng, chances, [samplers.exponential(x) for x in outflow], 0 * rates).draw, wanted)
        if ((chances > 0) & (chances < _SELDOM)).any():
            stream.doubts = dict.fromkeys(wanted, "some jumps are so rare that a run may miss them")
        return stream
