"""A semi-Markov process on finitely many phases.

With exponential stays it is a Markov chain, and may earn a reward. If the phase also changes during a stay, it is a
Markov regenerative process.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from analytic import (
    DeclinedError,
    InvalidModelError,
    Value,
    occupancy_times,
    regenerative_law,
    semi_markov_law,
    transient_law,
    uniformize,
)
from analytic.core.arrays import EPS, Array, generator_of, off_diagonal
from analytic.core.ensemble import Disturbance, estimated, guarded
from analytic.core.method import Method, Methods, Route
from analytic.core.value import Invariant
from analytic.distributions import Distribution
from analytic.fluid import Fluid, reward_moment
from analytic.markov.matrix import rates_of
from analytic.numerics.graphs import bottleneck, closed_classes, reachable
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.parameters.fields import Level, Matrix, Vector
from scenarios.parameters.laws import Law
from scenarios.parameters.rounding import Sums
from simulate import Stream
from simulate.engines.semi_markov import CompiledSemiMarkov
from simulate.inputs.fluid import recurrent
from simulate.observers.episodes import EpisodeMean, Episodes, Journey
from simulate.stream import ANY, PROBABILITY
from simulate.twins.semi_markov import SemiMarkovTwin

_SELDOM = 1e-3  # a round bound on the chance of a jump, below which the cycles of a run may all miss it


@dataclass(frozen=True)
class _Process:
    """The measures, from the chances of the jumps, the laws of the stays, and the rates of changes within a stay."""

    embedded: Array
    stays: Sequence[Distribution]
    meanwhile: Array
    start: int
    rewards: Sequence[float] | None
    method = "embedded_chain"

    @property
    def phases(self) -> int:
        return len(self.stays)

    @cached_property
    def means(self) -> Array:
        return np.array([stay.mean() for stay in self.stays])

    @property
    def accuracy(self) -> float:
        return 4 * EPS * self.phases + max(stay.accuracy for stay in self.stays)

    def p_phase(self, i: int, t: float | None = None) -> Value:
        if t is not None:
            return self._at_time(transient_law, i, t)
        return estimated(self.method, [float(law[i]) for law in self._shares], self.accuracy)  # nothing is subtracted

    @cached_property
    def _shares(self) -> list[Array]:
        """The long-run law. If it rests on a series, the law from half as many terms follows, to show the error."""
        if not self.meanwhile.any():
            return [semi_markov_law(self.embedded, self.means)]
        step, rate = uniformize(generator_of(self.meanwhile))
        terms = 2 * self.phases + 32
        while any(stay.events(rate, terms).rest_total > EPS * rate * stay.mean() for stay in self.stays):
            if (terms := 2 * terms) * (self.phases**3 + 1e5) > 1e9:
                raise DeclinedError("the phase may change too often within one stay")
        return [self._regenerative_law(step, rate, count) for count in (2 * terms, terms)]

    def _regenerative_law(self, step: Array, rate: float, terms: int) -> Array:
        """A stay holds N ticks of a Poisson clock, at each of which the phase takes a `step`.

        The phase at its end has the law sum of P(N = n) step**n. The mean times in the phases are the same sum with
        P(N > n) / rate.
        """
        counts = [stay.events(rate, terms) for stay in self.stays]
        power, ends, times = np.eye(self.phases), np.zeros(step.shape), np.zeros(step.shape)
        for exactly, more in zip(
            np.transpose([x.head for x in counts]), np.transpose([x.tails for x in counts]), strict=True
        ):
            power, ends, times = power @ step, ends + exactly[:, None] * power, times + more[:, None] / rate * power
        return regenerative_law(ends / ends.sum(axis=1, keepdims=True) @ self.embedded, times)

    @cached_property
    def followers(self) -> Array:
        """Whether a stay that begins in phase i can be followed by one that begins in phase j."""
        within = np.array([reachable(self.meanwhile, start) for start in np.eye(self.phases, dtype=bool)])
        return np.asarray(within @ self.embedded > 0)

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
    home = int(recurrent(model.subject.followers).argmax())
    return EpisodeMean(Journey(home, ends=(home,)), lambda x: x[:, i], PROBABILITY, lambda x: x[:, :-1].sum(axis=1))


def _not_markov(model: Any, *_: float) -> str | None:
    markov = model.meanwhile is None and all(stay.type == "exponential" for stay in model.stays)
    return None if markov else "every stay must be exponential, with no changes `meanwhile`"


_timed = partial(Declaration, at_time=True, refusal=_not_markov)


class SemiMarkov(Model):
    """A stay that begins in phase i has the law stays[i]. If it ends in i, j follows with the chance embedded[i][j].

    During a stay the phase changes by the generator `meanwhile`, if there is one.
    """

    name = "semi_markov"
    summary = "A semi-Markov or Markov regenerative process: shares of time, occupancy times and rewards"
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
            lambda model, i, t: EpisodeMean(Journey(model.initial_phase, t), lambda x: x[:, -1] == i, PROBABILITY),
        ),
        _timed(
            "occupancy(i,t)",
            "The mean time in phase i until t",
            lambda model, i, t: EpisodeMean(Journey(model.initial_phase, t), lambda x: x[:, i]),
        ),
        _timed(
            "reward_moment(k,t)",
            "E(X**k), where X is the reward earned until t",
            lambda model, k, t: EpisodeMean(
                Journey(model.initial_phase, t), lambda x: (x[:, :-1] @ model.rewards) ** k, ANY
            ),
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
    meanwhile: Matrix | None = None
    rewards: Vector | None = None
    initial_phase: Level = 0

    def sums(self) -> Iterator[Sums]:
        yield Sums("embedded", [self.embedded], 1)
        if self.meanwhile is not None:
            yield Sums("meanwhile", [self.meanwhile], 0)

    @cached_property
    def subject(self) -> _Process:
        size, means = len(self.embedded), np.array([stay.law.mean() for stay in self.stays])
        if len(means) != size or not ((means > 0) & (means < math.inf)).all():
            raise InvalidModelError("stays", f"must be {size} laws, each with a positive, finite mean")
        if self.rewards is not None and len(self.rewards) != size:
            raise InvalidModelError("rewards", f"must be {size} numbers, one for each phase")
        if self.initial_phase >= size:
            raise InvalidModelError("initial_phase", f"must be from 0 to {size - 1}")
        rates_of(self.embedded, "discrete", "embedded")
        if self.meanwhile is not None and len(self.meanwhile) != size:
            raise InvalidModelError("meanwhile", f"must be {size} by {size}, like `embedded`")
        meanwhile = rates_of(self.meanwhile or np.zeros((size, size)), "continuous", "meanwhile")
        stays = [stay.law for stay in self.stays]
        process = _Process(np.array(self.embedded), stays, meanwhile, self.initial_phase, self.rewards)
        if len(closed_classes(process.followers)) > 1:
            raise InvalidModelError("embedded", "has several closed classes, so the stationary law is not unique")
        return process

    def usual_measures(self) -> list[str]:
        return [f"p_phase({i})" for i in np.flatnonzero(recurrent(self.subject.followers))[:5]]

    def _stream(
        self,
        engine: type[SemiMarkovTwin | CompiledSemiMarkov],
        wanted: Mapping[str, EpisodeMean],
        rng: np.random.Generator,
    ) -> Stream:
        embedded = np.array(self.embedded)
        meanwhile = np.array(self.meanwhile or 0 * embedded).clip(min=0)
        stream = Episodes(engine(rng, embedded, [stay.sampler() for stay in self.stays], meanwhile).draw, wanted)
        if bottleneck(off_diagonal(embedded) + meanwhile * self.subject.means[:, None]) < _SELDOM:
            stream.doubts = dict.fromkeys(wanted, "some phases are reached so seldom that a run may miss them")
        return stream
