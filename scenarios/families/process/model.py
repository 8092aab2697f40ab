"""An arrival process by itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from analytic import InvalidModelError, NoAnswerError
from analytic.distributions import Distribution
from analytic.processes import Process, Renewal
from analytic.processes.methods import METHODS
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Simulator
from scenarios.core.measure import Measure
from scenarios.core.model import Model
from scenarios.families.process.answer import ProcessAnswer
from scenarios.families.process.inputs import draws_of, rates_of
from scenarios.families.process.measures import MEASURES
from scenarios.parameters.arrivals import Arrivals, parts_of, process_of, slowest_time, source_of
from scenarios.parameters.laws import Law
from simulate import Stream
from simulate.observers.arrivals import ArrivalAverages, ArrivalStatistic


class ProcessModel(Model):
    name = "process"
    summary = "An arrival process: renewal, Markovian, measured, or made of others"
    declared = MEASURES
    all_methods = METHODS
    answer_type = ProcessAnswer
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(wanted, rng, story=True)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(wanted, rng, story=False)),
    }
    effort = 0.2

    process: Arrivals
    first: Law | None = None  # the time until the first renewal, for the renewal function and its density

    @property
    def start(self) -> list[Distribution]:
        """The last argument of those two measures, if they have one."""
        return [self.first.law] if self.first else []

    @cached_property
    def subject(self) -> Process:
        return process_of(self.process)

    def check(self) -> None:
        try:
            process_of(self.process)
        except InvalidModelError as error:
            raise InvalidModelError("process", error.problem) from None
        if self.first and not (isinstance(self.subject, Renewal) and self.subject.keep == 1):
            raise InvalidModelError("first", "needs a process that is given by a law")

    def usual_measures(self) -> list[str]:
        answer, usual = self.solve(), ["rate"]
        for text in ("moment(1)", "scv", "lag_correlation(1)", f"count_variance({10 / self.subject.rate():.3g})"):
            with suppress(NoAnswerError):
                answer.value(self.measure(text))
                usual.append(text)
        return usual

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from analytic.precise.chain import require_affordable
        from analytic.precise.laws import PreciseProcess
        from scenarios.parameters.exact import blocks_of

        blocks = blocks_of(self.process)
        require_affordable(1000.0 * len(blocks[0]) ** 3, work)
        return partial(PreciseProcess, blocks), 0

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        return rates_of(self, "process")

    def inputs(self) -> Sequence[Draws]:
        return draws_of(self, "process")

    def _averages(self, statistics: Mapping[str, ArrivalStatistic], rng: np.random.Generator, story: bool) -> Stream:
        sources = source_of(self.process), source_of(self.process)
        first, second = (source.simpy_gaps(rng) if story else source.gaps(rng) for source in sources)
        stream, parts = ArrivalAverages((first, second), rng, statistics), parts_of(self.process)
        stream.slowest_time = slowest_time(self.process)
        if sum(part.markov() is None and (not isinstance(part, Renewal) or part.law.discrete) for part in parts) > 1:
            stream.doubts = dict.fromkeys(
                statistics, "two periodic sources keep their offset, so one run is not typical"
            )
        return stream
