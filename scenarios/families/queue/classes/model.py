"""The form that the model `queue` takes when it has the key `classes`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from analytic import InvalidModelError
from analytic.processes import Renewal
from analytic.queues import Queue
from analytic.queues.classes.methods import METHODS, solve_station
from analytic.queues.classes.station import Discipline, Station
from scenarios.core.answer import Answer
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Simulator
from scenarios.core.model import Model
from scenarios.families.process.inputs import draws_of, rates_of
from scenarios.families.queue.classes import replay
from scenarios.families.queue.classes.measures import MEASURES
from scenarios.parameters.arrivals import Arrivals, ProcessTable, parts_of, slowest_time, source_of
from scenarios.parameters.fields import Count, Table
from scenarios.parameters.laws import Law
from simulate import Stream
from simulate.engines.classes import CompiledClasses
from simulate.observers.classes import ClassAverages, ClassPath, ClassStatistic, merged
from simulate.observers.queue import Supply
from simulate.twins.classes import ClassTwin


class JobClass(Table):
    arrivals: Arrivals
    service: Law

    @cached_property
    def queue(self) -> Queue:
        arrivals = self.arrivals.process if isinstance(self.arrivals, ProcessTable) else self.arrivals.law
        return Queue(arrivals, self.service.law)

    @model_validator(mode="after")
    def _makes_a_queue(self) -> "JobClass":
        assert self.queue is not None
        return self


class ClassesModel(Model):
    """Level: jobs present, of all classes."""

    name = "queue"
    form = "classes"
    summary = "Classes at one server, with or without priority"
    declared = MEASURES
    all_methods = METHODS
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(ClassTwin, wanted, rng)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(CompiledClasses, wanted, rng)),
    }
    effort = 0.3

    classes: Annotated[list[JobClass], Field(min_length=1, max_length=100)]
    discipline: Discipline = "fcfs"
    servers: Count = 1

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        for key, value in table.items() if isinstance(table, dict) else ():
            if key in ("arrivals", "service"):
                raise InvalidModelError(key, "cannot stand beside classes, since each class has its own")
            if key in ("capacity", "patience") or (key == "servers" and value not in (1, "1")):
                raise InvalidModelError(key, "classes need one server, unlimited room and jobs that never give up")
        return super()._only_known_keys(table)  # type: ignore[operator]

    @cached_property
    def subject(self) -> Station:
        return Station(tuple(x.queue for x in self.classes), self.discipline)

    def usual_measures(self) -> list[str]:
        if any(x.service.law.tail_index <= 2 for x in self.classes):
            return ["utilisation"]
        by_class = (f"class_mean_sojourn({k})" for k in range(len(self.classes)))
        return ["mean_level", "mean_wait", "mean_sojourn", "utilisation", *by_class]

    def require_stable(self) -> None:
        self.subject.require_stable()

    def solve(self, method: str = "auto") -> Answer:
        solution = solve_station(self.subject, method=method)
        return Answer(self, METHODS[solution.method], solution)

    def _jobs(self, rng: np.random.Generator, tick: float | None) -> Supply:
        gaps, services = (
            [source_of(getattr(x, key)).gaps(rng) for x in self.classes] for key in ("arrivals", "service")
        )
        for times in services:
            next(times)  # a renewal source cuts its first gap short
        return Supply(merged([Supply(x, tick) for x in gaps], [Supply(x, tick) for x in services]))

    def _averages(
        self, engine: type[ClassPath], statistics: Mapping[str, ClassStatistic], rng: np.random.Generator
    ) -> Stream:
        """If arrivals may keep to a timetable, the clock counts ticks, so that their ties with departures are exact."""
        queues = self.subject.classes
        parts = [part for x in self.classes for part in parts_of(x.arrivals) if part.markov() is None]
        regular = sum(not isinstance(part, Renewal) or bool(part.law.atoms[0].any()) for part in parts)
        tick = 10.0 ** (math.floor(math.log10(min(x.mean_service for x in queues))) - 8) / 63 if regular else None
        stream = ClassAverages(engine(len(queues), self.discipline), self._jobs(rng, tick), statistics, tick or 1.0)
        # A rare class may bring much of the work, so a run must see many jobs of each.
        stream.slowest_time = max(
            max(slowest_time(x.arrivals), slowest_time(x.service) / x.queue.load, 1 / x.queue.rate)
            for x in self.classes
        )
        if regular > 1:
            doubt = "two periodic sources keep their offset, so one run is not typical"
            stream.doubts = dict.fromkeys(statistics, doubt)
        return stream

    def _tables(self) -> dict[str, Any]:
        return {f"classes[{k}].{key}": x for k, own in enumerate(self.classes) for key, x in own.field_values().items()}

    def _inputs(self) -> tuple[Any, ...]:
        """The arguments of the audits of inputs: a view of the model with each table under a key, and those keys."""
        story = SimpleNamespace(**self.seen_by("story")._tables())
        return SimpleNamespace(**self._tables(), seen_by=lambda _: story), *self._tables()

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        story = self.seen_by("story")
        engines = {"the twin": ClassTwin, "the compiled engine": CompiledClasses}
        starts = {name: partial(engine, len(story.classes), story.discipline) for name, engine in engines.items()}
        yield from rates_of(*self._inputs())
        yield from replay.audit(story._jobs(rng, None).take(3 * replay.JOBS).reshape(-1, 3), self.discipline, starts)

    def inputs(self) -> Sequence[Draws]:
        return draws_of(*self._inputs())
