"""The busy period of the M/G/1 queue, and the transforms of its wait and its level."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from typing import Any, ClassVar

import numpy as np

from analytic import DeclinedError, Value
from analytic.core.arrays import EPS
from analytic.core.ensemble import estimated, guarded
from analytic.core.method import Method, Methods, Route
from analytic.core.value import Invariant
from analytic.processes import poisson
from analytic.queues import MG1Transforms, Queue
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.parameters.fields import Positive
from scenarios.parameters.laws import Law
from simulate import Stream
from simulate.engines.queue import CompiledQueue
from simulate.inputs import samplers
from simulate.observers.episodes import EpisodeMean, Episodes
from simulate.observers.queue import BusyPeriods
from simulate.stream import PROBABILITY, Array
from simulate.twins.queue import QueueTwin


@dataclass(frozen=True)
class _Transforms:
    queue: Queue
    accuracy: float
    method = "takacs"

    def value(self, name: str, argument: float) -> Value:
        """A function of `MG1Transforms`. Moment k has the factor (1 - load)**(1 - 2 k), which magnifies errors."""
        with guarded(self.method):
            found = float(getattr(MG1Transforms(self.queue), name)(argument))
        if found == np.inf:
            raise DeclinedError("the value is infinite, or too large for floating point")
        power = 1 + 2 * argument if name.endswith("moment") else 1
        return estimated(self.method, [found], self.accuracy * power / (1 - self.queue.load))

    def invariants(self) -> list[Invariant]:
        return []


def _measure(signature: str, meaning: str, observe: Callable[[float], EpisodeMean]) -> Declaration:
    """Rows of periods have the length, the number of jobs, and a total over those."""
    name, letter = signature[:-3], signature[-2]
    return Declaration(
        signature,
        meaning,
        lambda _, x: observe(x),
        read=lambda _, solution, x: solution.value(name, x),
        has_variance=lambda model, x: 2 * (x if letter == "k" else 1) < model.service.law.tail_index,
        refusal=lambda _, x: "s must be 0 or more, and z from 0 to 1" if x < 0 or (letter == "z" and x > 1) else None,
    )


def _nothing(found: Array, waits: Array) -> Array:
    return np.zeros(len(found))


def _over_jobs(value: Callable[[Array, Array], Array]) -> EpisodeMean:
    return EpisodeMean(value, lambda x: x[:, 2], PROBABILITY, lambda x: x[:, 1])


_over_periods = partial(EpisodeMean, _nothing)


class MG1TransformsModel(Model):
    """A busy period has the length H, and Q jobs are served in it."""

    name = "mg1_transforms"
    summary = "M/G/1: the moments and transforms of the busy period, and the transforms of the wait and the level"
    declared = Measures(
        _measure("busy_period_moment(k)", "E(H**k)", lambda k: _over_periods(lambda x: x[:, 0] ** k)),
        _measure("served_moment(k)", "E(Q**k)", lambda k: _over_periods(lambda x: x[:, 1] ** k)),
        _measure(
            "busy_period_lst(s)", "E exp(-s H)", lambda s: _over_periods(lambda x: np.exp(-s * x[:, 0]), PROBABILITY)
        ),
        _measure("served_pgf(z)", "E(z**Q)", lambda z: _over_periods(lambda x: z ** x[:, 1], PROBABILITY)),
        _measure("wait_lst(s)", "E exp(-s wait)", lambda s: _over_jobs(lambda _, waits: np.exp(-s * waits))),
        _measure("level_pgf(z)", "E(z**level)", lambda z: _over_jobs(lambda found, _: z**found)),
    )
    all_methods = Methods(
        Method(
            "takacs", Route.TRANSFORM, "The busy period's fixed-point equation, and Pollaczek-Khinchine", lambda x: x
        )
    )
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._periods(QueueTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._periods(CompiledQueue, wanted, rng)),
    }
    effort = 0.3

    arrival_rate: Positive
    service: Law

    @cached_property
    def subject(self) -> _Transforms:
        return _Transforms(Queue(poisson(self.arrival_rate), self.service.law), 4 * EPS + self.service.law.accuracy)

    def require_stable(self) -> None:
        self.subject.queue.require_stable()

    def usual_measures(self) -> list[str]:
        return ["busy_period_moment(1)", "served_moment(1)", "served_pgf(0.5)", "level_pgf(0.5)"]

    def _periods(self, engine: Any, wanted: Mapping[str, EpisodeMean], rng: np.random.Generator) -> Stream:
        def times(sampler: samplers.Sampler) -> Any:
            return (sampler.sample(rng, 4096) for _ in count())

        path = engine(
            times(samplers.exponential(self.arrival_rate)), times(self.service.sampler()), 1, None, None, None
        )
        return Episodes(BusyPeriods(path).draw, wanted)
