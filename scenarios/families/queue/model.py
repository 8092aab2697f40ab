"""A first-come, first-served queue with any arrivals and any service."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np
from pydantic import Field

from analytic import Drift, NoAnswerError, Spectrum
from analytic.distributions import Distribution
from analytic.processes import BMAP, Renewal
from analytic.queues import Queue, solve_queue
from analytic.queues.methods import METHODS
from analytic.queues.spectrum import queue_spectrum
from scenarios.core.answer import Answer
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Simulator
from scenarios.core.limits import LimitPoint, TailProbe
from scenarios.core.measure import Measure
from scenarios.core.model import INFINITE_VARIANCE, LevelModel
from scenarios.families.chain.limits import require_decay_rate
from scenarios.families.process.inputs import draws_of, rates_of
from scenarios.families.queue import limits as queue_limits
from scenarios.families.queue import replay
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
from simulate.sharp.queue_controls import ControlledQueue, Tap
from simulate.stream import Array
from simulate.twins.queue import QueueTwin


class QueueModel(LevelModel):
    """Level: jobs present."""

    name = "queue"
    summary = "Any arrivals, service, servers and room; first come, first served"
    declared = MEASURES
    all_methods = METHODS
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(QueueTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(CompiledQueue, wanted, rng)),
    }
    effort = 0.3

    arrivals: Arrivals
    service: Annotated[Map | Mmpp | AnyLaw, Field(discriminator="type")]
    servers: Count = 1
    capacity: Count | None = None

    @cached_property
    def queue(self) -> Queue:
        arrivals = self.arrivals.process if isinstance(self.arrivals, ProcessTable) else self.arrivals.law
        service = self.service.process if isinstance(self.service, ProcessTable) else self.service.law
        assert isinstance(service, BMAP | Distribution)
        return Queue(arrivals, service, self.servers, self.capacity)

    @property
    def subject(self) -> Queue:
        return (self.stand_in() or self).queue

    def stand_in(self) -> "QueueModel | None":
        return self.fitted.model if self.fitted else None

    @cached_property
    def fitted(self) -> StandIn | None:
        return StandIn(self) if isinstance(self.arrivals, Trace) else None

    def _with(self, **changes: object) -> Self:
        return self.model_validate(self.field_values() | changes)

    @property
    def unbounded(self) -> bool:
        return self.capacity is None

    def check(self) -> None:
        assert self.queue is not None

    def usual_measures(self) -> list[str]:
        means = ["mean_level", "mean_wait", "mean_sojourn"] if self.capacity or self.service_tail_index > 2 else []
        return [*means, "p_level(0)", "wait_tail(0)", *["p_loss"] * (self.capacity is not None)]

    def solve(self, method: str = "auto") -> Answer:
        self.require_stable()
        solution = solve_queue(self.subject, method=method)
        return (TraceAnswer if self.fitted else QueueAnswer)(self, METHODS[solution.method], solution)

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from analytic.precise.chain import require_affordable, work_of
        from analytic.precise.queue import PreciseQueue
        from scenarios.families.queue.precise import exact_queue

        queue = exact_queue(self.arrivals, self.service, self.queue.servers, self.capacity)
        require_affordable(work_of(queue.chain), work)
        require_decay_rate(self, queue.chain, measures)
        return partial(PreciseQueue, queue), 0

    def _averages(
        self,
        engine: type[QueueTwin | CompiledQueue],
        statistics: Mapping[str, QueueStatistic | Quantile],
        rng: np.random.Generator,
    ) -> Stream:
        path = self._path(engine, *(taps := self._times(rng)), self._tick)
        stream = (
            ControlledQueue(path, statistics, self.queue.mean_service, taps, self._control_powers(statistics))
            if isinstance(path, CompiledQueue)
            else QueueAverages(path, statistics, self.queue.mean_service, self.servers)
        )
        stream.slowest_time = self._slowest_time
        stream.certain = self._certain
        if engine is CompiledQueue:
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
    ) -> QueuePath:
        return engine(gaps, services, self.servers, self.capacity, tick)

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        story = self.seen_by("story")
        engines = {
            "the twin": partial(story._path, QueueTwin),
            "the compiled engine": partial(story._path, CompiledQueue),
        }
        yield from rates_of(self, "arrivals", "service")
        yield from replay.audit(self.queue, engines, *story._times(rng), story._tick)

    def inputs(self) -> Sequence[Draws]:
        return draws_of(self, "arrivals", "service")

    @property
    def _regular_sources(self) -> int:
        """How many parts of the arrivals may keep to a timetable."""
        parts = [part for part in parts_of(self.arrivals) if part.markov() is None]
        return sum(not isinstance(part, Renewal) or bool(part.law.atoms[0].any()) for part in parts)

    @property
    def _tick(self) -> float | None:
        """A unit in which the clock should count, if arrivals may tie with departures."""
        service = self.queue.service_law
        if not self._regular_sources or service is None or not service.atoms[0].any():
            return None
        return 10.0 ** (math.floor(math.log10(self.queue.mean_service)) - 8) / 63  # thirds and sevenths are exact too

    def _times(self, rng: np.random.Generator) -> tuple[Tap, Tap]:
        """The gaps and the services. A MAP that stands still while idle just hands out its gaps."""
        services = Tap(source_of(self.service), rng)
        next(services)  # a renewal source cuts its first gap short
        return Tap(source_of(self.arrivals), rng), services

    @property
    def _certain(self) -> bool:
        """Whether neither the gaps nor the services vary."""
        return all(law is not None and law.var() == 0 for law in (self.queue.gap_law, self.queue.service_law))

    @property
    def _slowest_time(self) -> float:
        serving = slowest_time(self.service) / min(1.0, self.queue.load * self.queue.servers)
        law, rare = self.queue.service_law, 0.0
        if law is not None and law.tail_index > 3 and law.var() > law.mean() ** 2:
            # The mean wait rests on services of about this length, so a run must see many of them.
            with suppress(NoAnswerError):
                rare = 1 / (self.queue.rate * max(law.sf(0.9 * math.sqrt(law.moment(3) / law.mean())), 1e-30))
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
        stream = QueueDrift(*story._times(rng), story.servers)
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
        return bool(self.methods()) and (service is None or service.decay > 0)
