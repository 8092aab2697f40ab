"""A first-come, first-served queue with any arrivals and any service."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import count
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from analytic import DeclinedError, Drift, NoAnswerError, Spectrum
from analytic.chains.transient.methods import METHODS as TRANSIENT
from analytic.chains.transient.window import Course
from analytic.core.arrays import EPS
from analytic.core.method import Methods
from analytic.distributions import Distribution
from analytic.processes import BMAP, Renewal
from analytic.queues import Queue, QueueSolution, infinite, solve_queue
from analytic.queues.impatient import methods as impatient
from analytic.queues.impatient.queue import ImpatientQueue
from analytic.queues.infinite import InfiniteServers
from analytic.queues.methods import METHODS
from analytic.queues.queue import assured
from analytic.queues.spectrum import queue_spectrum
from scenarios.core.answer import Answer
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Simulator
from scenarios.core.limits import LimitPoint, TailProbe
from scenarios.core.measure import Measure, Measures
from scenarios.core.model import INFINITE_VARIANCE
from scenarios.families.chain.timed import AT_TIME, TimedModel
from scenarios.families.process.inputs import draws_of, rates_of
from scenarios.families.queue import limits as queue_limits
from scenarios.families.queue import replay, timed
from scenarios.families.queue.answer import QueueAnswer, TraceAnswer
from scenarios.families.queue.measures import MEASURES
from scenarios.families.queue.stand_in import StandIn
from scenarios.families.queue.tilting import rare_stream
from scenarios.parameters.arrivals import (
    Arrivals,
    Map,
    Mmpp,
    ProcessTable,
    Trace,
    parts_of,
    slowest_time,
    source_of,
    tail_index,
)
from scenarios.parameters.fields import Count
from scenarios.parameters.laws import AnyLaw, Scaled
from simulate import Stream
from simulate.engines.queue import CompiledQueue
from simulate.observers.queue import Quantile, QueueAverages, QueueDrift, QueuePath, QueueStatistic
from simulate.observers.replications import Replicate
from simulate.sharp.queue_controls import ControlledQueue, Tap
from simulate.stream import Array
from simulate.twins.queue import QueueTwin


def _count_or_inf(value: Any) -> Any:
    """Anything but infinity is read as a count alone, so that a mistake gets one message and not two."""
    return "inf" if str(value).lower() == "inf" else TypeAdapter(Count).validate_python(value)


class QueueModel(TimedModel):
    """Level: jobs present."""

    name = "queue"
    summary = "Any arrivals, service, servers, room and patience; first come, first served"
    declared = Measures(*MEASURES, *AT_TIME)
    all_methods = Methods[Any, Any](
        *METHODS.values(), *impatient.METHODS.values(), *infinite.METHODS.values(), *TRANSIENT.values()
    )
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(QueueTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(CompiledQueue, wanted, rng)),
    }
    effort = 0.3

    arrivals: Arrivals
    service: Annotated[Map | Mmpp | AnyLaw, Field(discriminator="type")]
    servers: Annotated[Count | Literal["inf"], BeforeValidator(_count_or_inf)] = 1
    capacity: Count | None = None
    patience: Annotated[AnyLaw, Field(discriminator="type")] | None = None

    @cached_property
    def queue(self) -> Queue:
        """The queue without its patience."""
        arrivals = self.arrivals.process if isinstance(self.arrivals, ProcessTable) else self.arrivals.law
        service = self.service.process if isinstance(self.service, ProcessTable) else self.service.law
        assert isinstance(service, BMAP | Distribution)
        return Queue(arrivals, service, self._servers, self.capacity)

    @property
    def _servers(self) -> int:
        return infinite.ENOUGH_SERVERS if self.servers == "inf" else self.servers

    @cached_property
    def infinite(self) -> InfiniteServers | None:
        """With a capacity, infinitely many servers are just as many as there is room for."""
        if self.servers != "inf" or self.capacity:
            return None
        return InfiniteServers(self.queue.arrivals, assured(self.queue.service_law))

    @cached_property
    def impatient(self) -> ImpatientQueue | None:
        """Patience matters only if a job can wait."""
        if self.patience is None or self.queue.servers in (self.capacity, infinite.ENOUGH_SERVERS):
            return None
        return ImpatientQueue(self.queue, self.patience.law)

    @property
    def subject(self) -> Any:
        model = self.stand_in() or self
        return model.infinite or model.impatient or model.queue

    @property
    def _solvers(self) -> tuple[Methods[Any, Any], Callable[..., QueueSolution]]:
        if self.infinite:
            return infinite.METHODS, infinite.solve_infinite_servers
        return (impatient.METHODS, impatient.solve_impatient) if self.impatient else (METHODS, solve_queue)

    def methods(self) -> list[str]:
        return self._solvers[0].suitable(self.subject)

    def stand_in(self) -> "QueueModel | None":
        return self.fitted.model if self.fitted else None

    @cached_property
    def fitted(self) -> StandIn | None:
        return StandIn(self) if isinstance(self.arrivals, Trace) else None

    def _with(self, **changes: object) -> Self:
        return self.model_validate(self.field_values() | changes)

    @property
    def unbounded(self) -> bool:
        """Whether the queue can saturate. With patience or infinitely many servers, it is stable at any load."""
        return self.capacity is None and not (self.impatient or self.infinite)

    @property
    def long_lines(self) -> bool:
        """Whether one long service can build up a line in proportion to its length."""
        return self.unbounded or bool(self.impatient and not self.capacity and self.impatient.patience.decay == 0)

    @property
    def input_accuracy(self) -> float:
        """The relative error of the rate of arrivals and of the mean service time. 64 is a round margin."""
        return 64 * EPS + sum(law.accuracy for law in (self.queue.gap_law, self.queue.service_law) if law is not None)

    def check(self) -> None:
        assert self.infinite or self.impatient or self.queue

    def usual_measures(self) -> list[str]:
        if self.infinite:
            return ["mean_level", "mean_sojourn", *["p_level(0)"] * (self.infinite.busy < 5)]
        means = ["mean_level", "mean_wait", "mean_sojourn"] * (not self.long_lines or self.service_tail_index > 2)
        if self.impatient:
            return [*means, "wait_tail(0)", "p_abandon", "utilisation", *["p_loss"] * (self.capacity is not None)]
        return [*means, "p_level(0)", "wait_tail(0)", *["p_loss"] * (self.capacity is not None)]

    def solve(self, method: str = "auto") -> Answer:
        self.require_stable()
        own, solve = self._solvers
        if method in self.all_methods and method not in own:
            raise DeclinedError(f"{method} is not for this kind of queue: {self.all_methods[method].summary}")
        solution = solve(self.subject, method=method)
        return (TraceAnswer if self.fitted else QueueAnswer)(self, own[solution.method], solution)

    def course(self) -> Course:
        return timed.course_of(self)

    def replicate(self, engine: str, rng: np.random.Generator) -> Replicate:
        return timed.runs_of(self, engine, rng)

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from scenarios.families.queue.precise import precise_solver

        return precise_solver(self, work), 0

    def proven_stability(self, work: float) -> Any:
        from scenarios.families.queue.precise import proven_stability

        return proven_stability(self, work)

    def _averages(
        self,
        engine: type[QueueTwin | CompiledQueue],
        statistics: Mapping[str, QueueStatistic | Quantile],
        rng: np.random.Generator,
    ) -> Stream:
        path = self._path(engine, *(taps := self._times(rng)), self._tick, self._patiences(rng))
        # The controls and the tilts follow a walk that only arrivals and a fixed number of servers move.
        sharp = not (self.impatient or self.infinite)
        stream = (
            ControlledQueue(path, statistics, self.queue.mean_service, taps, self._control_powers(statistics))
            if sharp and isinstance(path, CompiledQueue)
            else QueueAverages(path, statistics, self.queue.mean_service, 1 if self.infinite else self.queue.servers)
        )
        stream.slowest_time = self._slowest_time
        stream.certain = self._certain
        if sharp and engine is CompiledQueue:
            stream.tilting = partial(rare_stream, self, rng)
        if self._regular_sources > 1:
            stream.doubts = dict.fromkeys(
                statistics, "two periodic sources keep their offset, so one run is not typical"
            )
        return stream

    def _control_powers(self, names: Iterable[str]) -> int:
        """One more than the highest moment named, but no power whose control has an infinite variance.

        A long service is a long step of the walk. So is a long gap in one part of a superposition.
        """
        asked = max([1, *(int(k) for name in names for k in re.findall(r"_moment\((\d+)", name))])
        gaps, merged = (
            tail_index(self.arrivals),
            isinstance(self.arrivals, ProcessTable) and len(parts_of(self.arrivals)) > 1,
        )
        index = min(self.service_tail_index, gaps if merged or gaps <= 2 else math.inf)
        return sum(2 * power < index for power in range(1, min(asked, 4) + 2))

    def _path(
        self,
        engine: type[QueueTwin | CompiledQueue],
        gaps: Iterator[Array],
        services: Iterator[Array],
        tick: float | None,
        patiences: Iterator[Array] | None,
    ) -> QueuePath:
        return engine(gaps, services, self._servers, self.capacity, tick, patiences)

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        story = self.seen_by("story")
        engines = {
            "the twin": partial(story._path, QueueTwin),
            "the compiled engine": partial(story._path, CompiledQueue),
        }
        yield from rates_of(self, *self._input_keys)
        yield from replay.audit(self.queue, engines, *story._times(rng), story._tick, story._patiences(rng))

    def inputs(self) -> Sequence[Draws]:
        return draws_of(self, *self._input_keys)

    @property
    def _input_keys(self) -> list[str]:
        return ["arrivals", "service", *["patience"] * (self.patience is not None)]

    def _patiences(self, rng: np.random.Generator) -> Iterator[Array] | None:
        if self.patience is None:
            return None
        sampler = self.patience.sampler()
        return (sampler.sample(rng, 4096) for _ in count())

    @property
    def _regular_sources(self) -> int:
        """How many parts of the arrivals may keep to a timetable."""
        parts = [part for part in parts_of(self.arrivals) if part.markov() is None]
        return sum(not isinstance(part, Renewal) or bool(part.law.atoms[0].any()) for part in parts)

    @property
    def _tick(self) -> float | None:
        """A unit in which the clock should count, if two of arrivals, services and patiences may end together."""
        laws = self.queue.service_law, self.patience.law if self.patience else None
        if bool(self._regular_sources) + sum(law is not None and bool(law.atoms[0].any()) for law in laws) < 2:
            return None
        return 10.0 ** (math.floor(math.log10(self.queue.mean_service)) - 8) / 63  # thirds and sevenths are exact too

    def _times(self, rng: np.random.Generator) -> tuple[Tap, Tap]:
        """The gaps and the services. A MAP that stands still while idle just hands out its gaps."""
        services = Tap(source_of(self.service), rng)
        next(services)  # a renewal source cuts its first gap short
        return Tap(source_of(self.arrivals), rng), services

    @property
    def _certain(self) -> bool:
        """Whether neither the gaps nor the services vary, nor any patiences."""
        laws = self.queue.gap_law, self.queue.service_law, *([self.impatient.patience] if self.impatient else [])
        return all(law is not None and law.var() == 0 for law in laws)

    @property
    def _slowest_time(self) -> float:
        serving = slowest_time(self.service) / min(1.0, self.queue.load * self.queue.servers)
        law, rare = self.queue.service_law, 0.0
        if law is not None and law.tail_index > 3 and law.var() > law.mean() ** 2:
            # The mean wait rests on services of about this length, so a run must see many of them.
            with suppress(NoAnswerError):
                rare = 1 / (self.queue.rate * max(law.sf(0.9 * math.sqrt(law.moment(3) / law.mean())), 1e-30))
        if self.impatient and self.queue.load >= 1 and not self.capacity:  # the line grows until enough jobs give up
            serving = max(serving, self.impatient.patience.isf(0.5 / self.queue.load))
        return max(slowest_time(self.arrivals), serving, rare)

    @property
    def service_tail_index(self) -> float:
        """The order from which on the moments of a service time are infinite."""
        return math.inf if self.queue.service_law is None else self.queue.service_law.tail_index

    def drift(self) -> Drift:
        return self.queue.drift()

    def spectrum(self) -> Spectrum | None:
        return queue_spectrum(self.subject)

    def with_traffic(self, factor: float) -> Self:
        """Longer services are more arrivals in another unit of time. The story gets them too."""
        return cast(Self, self.seen_by("story")._slower(factor).with_fault(self._slower(factor), {}))

    def _slower(self, factor: float) -> Self:
        if isinstance(self.queue.service, BMAP):
            slower = self.queue.service.scaled(factor)
            return self._with(service=Map(type="map", D0=slower.D(0).tolist(), D1=slower.D(1).tolist()))
        return self._with(service=Scaled.model_validate({"type": "scaled", "of": self.service, "factor": factor}))

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        story = self.seen_by("story")
        stream = QueueDrift(*story._times(rng), story._servers)
        stream.slowest_time = story._slowest_time
        stream.certain, gap = story._certain, story.queue.gap_law
        if min(story.service_tail_index, math.inf if gap is None else gap.tail_index) <= 2:
            stream.doubts = {"drift": INFINITE_VARIANCE}
        return stream

    def tail_probe(self) -> TailProbe | None:
        story, solution = self.seen_by("story"), solve_queue(self.queue)
        return queue_limits.tail_probe(
            self.queue, solution, lambda x, rng: story._averages(CompiledQueue, {"decay": x}, rng)
        )

    def limit_point(self) -> LimitPoint:
        return queue_limits.limit_point(self.queue, self.solve())

    def has_tail_decay(self) -> bool:
        service = self.queue.service_law
        return not (self.impatient or self.infinite) and bool(self.methods()) and (service is None or service.decay > 0)
