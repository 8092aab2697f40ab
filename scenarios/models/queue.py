"""A first-come, first-served queue with any arrivals and any service."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from analytic import Drift, NoAnswerError, Spectrum, Value, fitting
from analytic.chains.methods import METHODS as CHAIN_SUMMARIES
from analytic.distributions import Distribution
from analytic.processes import BMAP, Renewal
from analytic.queues import Queue, QueueSolution, solve_queue
from analytic.queues.methods import CHAIN_METHODS, METHODS, suitable_methods
from analytic.queues.spectrum import queue_spectrum
from analytic.value import Invariant
from scenarios import queue_limits
from scenarios.arrivals import Arrivals, Map, Mmpp, ProcessTable, Trace, parts_of, slowest_time, source_of
from scenarios.fields import Count
from scenarios.laws import AnyLaw, Scaled
from scenarios.measures import Measure
from scenarios.model import INFINITE_VARIANCE, Answer, Curve, Engine, LevelModel, LimitPoint, TailProbe
from scenarios.queue_measures import QUEUE_MEASURES, read
from simulate import Stream
from simulate.compiled_queue import CompiledQueue
from simulate.queues import Quantile, QueueAverages, QueueDrift, QueueStatistic
from simulate.stream import Array
from simulate.twins.queue import QueueTwin

_FITTED_ORDER = 4


class QueueAnswer(Answer):
    def __init__(self, queue: Queue, solution: QueueSolution) -> None:
        self.method, self.note, self.history = solution.method, solution.note, solution.history
        self._queue, self._solution = queue, solution

    def value(self, measure: Measure) -> Value:
        return read(self._solution, measure)

    def invariants(self) -> list[Invariant]:
        return self._solution.invariants()

    def curves(self) -> list[Curve]:
        queue = self._queue
        low, high = (queue_limits.level_with_tail(self._solution, tail) for tail in (0.999, 0.003))
        levels = np.unique(np.linspace(low, min(max(high, low + 4), queue.capacity or math.inf), 24).round()).tolist()
        end = queue.mean_service * max(high + 1 - queue.servers, 1) / queue.servers
        times = [float(f"{t:.3g}") for t in np.linspace(0, 0.987 * end, 12)]
        return [
            Curve("level", "probability", {level: Measure.of("p_level", int(level)) for level in levels}),
            Curve("wait", "tail probability", {t: Measure.of("wait_tail", t) for t in times}),
        ]


class QueueModel(LevelModel):
    """Level: jobs present."""

    name = "queue"
    summary = "Any arrivals, service, servers and room; first come, first served"
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {name: (x.form,) for name, x in QUEUE_MEASURES.items()}
    method_summaries: ClassVar[Mapping[str, str]] = {
        **{name: f"{entry.family}: {entry.summary}" for name, entry in METHODS.items()},
        **{name: CHAIN_SUMMARIES[name].summary for name in CHAIN_METHODS},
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

    def stand_in(self) -> "QueueModel | None":
        return self._fitted

    @cached_property
    def _fitted(self) -> "QueueModel | None":
        """No method takes a trace, so the solvers get the MAP that is fitted to it, at the trace's own rate."""
        if not isinstance(self.arrivals, Trace):
            return None
        fitted = fitting.fit_map(self.arrivals.data * (1 + (len(self.arrivals.data) < 2)), _FITTED_ORDER).model
        fitted_rate = fitted.scaled(fitted.rate() / self.queue.rate)
        return self._with(arrivals=Map(type="map", D0=fitted_rate.D(0).tolist(), D1=fitted_rate.D(1).tolist()))

    def _with(self, **changes: object) -> Self:
        return self.model_validate(self.field_values() | changes)

    @property
    def unbounded(self) -> bool:
        return self.capacity is None

    def check(self) -> None:
        assert self.queue is not None

    def measure(self, text: str) -> Measure:
        measure = super().measure(text)
        if measure.name in ("decay_rate", "geometric_mean_level") and not self.unbounded:
            raise ValueError(f"{text} needs a level with no upper limit")
        return measure

    def usual_measures(self) -> list[str]:
        means = ["mean_level", "mean_wait", "mean_sojourn"] if self.capacity or self._service_index > 2 else []
        return [*means, "p_level(0)", "wait_tail(0)", *["p_loss"] * (self.capacity is not None)]

    def methods(self) -> list[str]:
        return suitable_methods((self._fitted or self).queue)

    def solve(self, method: str = "auto") -> Answer:
        self.require_stable()
        queue = (self._fitted or self).queue
        answer = QueueAnswer(queue, solve_queue(queue, method=method))
        if self._fitted is not None:
            answer.approximate = True
            answer.note = (
                f"for a MAP of order {_FITTED_ORDER} fitted to the trace; the errors leave out that of the fit, "
                "which `run` measures"
            )
        return answer

    def require_stable(self) -> None:
        self.queue.require_stable()

    def simulates(self, measure: Measure) -> bool:
        return QUEUE_MEASURES[measure.name].statistic is not None

    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        entries = [(measure, QUEUE_MEASURES[measure.name]) for measure in measures]
        statistics = {m.text: x.statistic(m, self.capacity or math.inf) for m, x in entries if x.statistic}
        stream = self._averages(engine, statistics, rng)
        # A long service of length x makes about x jobs wait about x each; it also stops the clock of every average.
        parts = parts_of(self.arrivals)
        gap_index = min(part.law.tail_index if isinstance(part, Renewal) else math.inf for part in parts)
        for measure, entry in entries:
            power = 0 if self.capacity and "level" in measure.name else entry.power(measure)
            if 2 * (power + 1) >= self._service_index or gap_index <= 2:
                stream.doubts = {**stream.doubts, measure.text: INFINITE_VARIANCE}
        return stream

    def _averages(
        self, engine: Engine, statistics: Mapping[str, QueueStatistic | Quantile], rng: np.random.Generator
    ) -> Stream:
        queue, parts = self.queue, parts_of(self.arrivals)
        service = queue.service_law
        regular = [part for part in parts if part.markov() is None]
        regular = [part for part in regular if not isinstance(part, Renewal) or part.law.atoms[0].any()]
        tick = None
        if regular and service is not None and service.atoms[0].any():
            tick = 10.0 ** (math.floor(math.log10(queue.mean_service)) - 8) / 63  # thirds and sevenths are exact too
        kind = QueueTwin if engine == "simpy" else CompiledQueue
        path = kind(*self._times(rng), queue.servers, self.capacity, tick)
        stream = QueueAverages(path, statistics, queue.mean_service)
        stream.slowest_time = self._slowest_time
        gap = queue.gap_law
        stream.certain = gap is not None and service is not None and gap.var() == service.var() == 0
        if len(regular) > 1:
            stream.doubts = dict.fromkeys(
                statistics, "two periodic sources keep their offset, so one run is not typical"
            )
        return stream

    def _times(self, rng: np.random.Generator) -> tuple[Iterator[Array], Iterator[Array]]:
        """The gaps and the services. A MAP that stands still while idle just hands out its gaps."""
        services = source_of(self.service).gaps(rng)
        next(services)  # a renewal source cuts its first gap short
        return source_of(self.arrivals).gaps(rng), services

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
    def _service_index(self) -> float:
        return math.inf if self.queue.service_law is None else self.queue.service_law.tail_index

    def drift(self) -> Drift:
        return self.queue.drift()

    def spectrum(self) -> Spectrum | None:
        return queue_spectrum((self._fitted or self).queue)

    def with_traffic(self, factor: float) -> Self:
        """Longer services are more arrivals in another unit of time."""
        if isinstance(self.queue.service, BMAP):
            slower = self.queue.service.scaled(factor)
            return self._with(service=Map(type="map", D0=slower.D(0).tolist(), D1=slower.D(1).tolist()))
        return self._with(service=Scaled.model_validate({"type": "scaled", "of": self.service, "factor": factor}))

    def drift_stream(self, rng: np.random.Generator) -> Stream:
        stream = QueueDrift(*self._times(rng), self.servers)
        stream.slowest_time = self._slowest_time
        gap, service = self.queue.gap_law, self.queue.service_law
        stream.certain = gap is not None and service is not None and gap.var() == service.var() == 0
        if min(self._service_index, math.inf if gap is None else gap.tail_index) <= 2:
            stream.doubts = {"drift": INFINITE_VARIANCE}
        return stream

    def tail_probe(self) -> TailProbe | None:
        solution = solve_queue(self.queue)
        return queue_limits.tail_probe(
            self.queue, solution, lambda x, rng: self._averages("compiled", {"decay": x}, rng)
        )

    def limit_point(self) -> LimitPoint:
        solution = solve_queue(self.queue)
        return queue_limits.limit_point(self.queue, solution, QueueAnswer(self.queue, solution))

    def has_tail_decay(self) -> bool:
        service = self.queue.service_law
        return bool(self.methods()) and (service is None or service.decay > 0)
