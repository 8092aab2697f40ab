"""A semi-Markov process on finitely many phases. With exponential stays it is a Markov chain, and may earn a reward."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from analytic import InvalidModelError, Value, occupancy_times, semi_markov_law, transient_law
from analytic.core.arrays import EPS, Array, generator_of, off_diagonal
from analytic.core.ensemble import Disturbance, estimated, guarded
from analytic.core.method import Method, Methods, Route
from analytic.core.value import Invariant
from analytic.fluid import Fluid, reward_moment
from analytic.numerics.graphs import bottleneck
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.parameters.fields import Level, Matrix, Vector
from scenarios.parameters.laws import Law
from scenarios.parameters.rounding import Sums
from simulate import Stream
from simulate.engines.semi_markov import CompiledSemiMarkov
from simulate.inputs.fluid import recurrent
from simulate.observers.episodes import EpisodeMean, Episodes
from simulate.stream import ANY, PROBABILITY
from simulate.twins.semi_markov import SemiMarkovTwin

_SELDOM = 1e-3  # a round bound on the chance of a jump, below which the cycles of a run may all miss it


@dataclass(frozen=True)
class _Process:
    """The measures, from the chances of the jumps and the mean stays, whose relative error is `accuracy`."""

    embedded: Array
    means: Array
    accuracy: float
    start: int
    rewards: Sequence[float] | None
    method = "embedded_chain"

    @property
    def phases(self) -> int:
        return len(self.means)

    def p_phase(self, i: int, t: float | None = None) -> Value:
        if t is not None:
            return self._at_time(transient_law, i, t)
        share = float(semi_markov_law(self.embedded, self.means)[i])
        return estimated(self.method, [share], self.accuracy)  # nothing is subtracted

    def occupancy(self, i: int, t: float) -> Value:
        return self._at_time(occupancy_times, i, t)

    def reward_moment(self, k: int, t: float) -> Value:
        fluid = Fluid(generator_of(self._rates), self.rewards, initial_phase=self.start)
        return reward_moment(fluid, k, t)

    def invariants(self) -> list[Invariant]:
        return []

    @property
    def _rates(self) -> Array:
        return off_diagonal(self.embedded / self.means[:, None])

    def _at_time(self, find: Callable[..., Array], i: int, t: float) -> Value:
        copies = [self._rates, *(Disturbance(index).digits(self._rates) for index in range(3))]
        with guarded(self.method):
            results = [float(find(generator_of(x), np.eye(self.phases)[self.start], t)[i]) for x in copies]
        return estimated(self.method, results, self.accuracy)


def _share(model: Any, i: int) -> EpisodeMean:
    home = int(recurrent(np.array(model.embedded)).argmax())
    return EpisodeMean((home, math.inf), lambda x: x[:, i], PROBABILITY, lambda x: x[:, :-1].sum(axis=1))


def _not_markov(model: Any, *_: float) -> str | None:
    return None if all(stay.type == "exponential" for stay in model.stays) else "every stay must be exponential"


_timed = partial(Declaration, at_time=True, refusal=_not_markov)


class SemiMarkov(Model):
    """After a stay in phase i, with the law stays[i], phase j follows with the chance embedded[i][j]."""

    name = "semi_markov"
    summary = "A semi-Markov process or a finite Markov chain: shares of time, occupancy times and rewards"
    declared = Measures(
        Declaration(
            "p_phase(i)",
            "The long-run share of the time in phase i",
            _share,
            has_variance=lambda model, _: all(stay.law.tail_index > 2 for stay in model.stays),
        ),
        _timed(
            "p_phase(i,t)",
            "P(phase = i) at time t",
            lambda model, i, t: EpisodeMean((model.initial_phase, t), lambda x: x[:, -1] == i, PROBABILITY),
        ),
        _timed(
            "occupancy(i,t)",
            "The mean time in phase i until t",
            lambda model, i, t: EpisodeMean((model.initial_phase, t), lambda x: x[:, i]),
        ),
        _timed(
            "reward_moment(k,t)",
            "E(X**k), where X is the reward earned until t",
            lambda model, k, t: EpisodeMean((model.initial_phase, t), lambda x: (x[:, :-1] @ model.rewards) ** k, ANY),
            refusal=lambda model, *_: _not_markov(model) if model.rewards else "`rewards` must be given",
        ),
    )
    all_methods = Methods(
        Method("embedded_chain", Route.EMBEDDED_CHAIN, "The jump chain's law; at a time, matrix exponents", lambda x: x)
    )
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._stream(SemiMarkovTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._stream(CompiledSemiMarkov, wanted, rng)),
    }
    effort = 0.5

    embedded: Matrix
    stays: Annotated[list[Law], Field(min_length=1, max_length=1000)]
    rewards: Vector | None = None
    initial_phase: Level = 0

    def sums(self) -> Iterator[Sums]:
        yield Sums("embedded", [self.embedded], 1)

    @cached_property
    def subject(self) -> _Process:
        size, means = len(self.embedded), np.array([stay.law.mean() for stay in self.stays])
        if len(means) != size or not ((means > 0) & (means < math.inf)).all():
            raise InvalidModelError("stays", f"must be {size} laws, each with a positive, finite mean")
        if self.rewards is not None and len(self.rewards) != size:
            raise InvalidModelError("rewards", f"must be {size} numbers, one for each phase")
        if self.initial_phase >= size:
            raise InvalidModelError("initial_phase", f"must be from 0 to {size - 1}")
        semi_markov_law(self.embedded, means)  # this checks the matrix
        accuracy = 4 * EPS * size + max(stay.law.accuracy for stay in self.stays)
        return _Process(np.array(self.embedded), means, accuracy, self.initial_phase, self.rewards)

    def usual_measures(self) -> list[str]:
        return [f"p_phase({i})" for i in np.flatnonzero(recurrent(np.array(self.embedded)))[:5]]

    def _stream(
        self,
        engine: type[SemiMarkovTwin | CompiledSemiMarkov],
        wanted: Mapping[str, EpisodeMean],
        rng: np.random.Generator,
    ) -> Stream:
        embedded = np.array(self.embedded)
        stream = Episodes(engine(rng, embedded, [stay.sampler() for stay in self.stays]).draw, wanted)
        if bottleneck(off_diagonal(embedded)) < _SELDOM:
            stream.doubts = dict.fromkeys(wanted, "some phases are reached so seldom that a run may miss them")
        return stream
