"""The law of one random time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from analytic.distributions import Distribution
from analytic.distributions.methods import METHODS
from scenarios.core.audit import Comparison, Draws
from scenarios.core.engine import Simulator
from scenarios.core.measure import Measure
from scenarios.core.model import Model
from scenarios.families.distribution.answer import LawAnswer
from scenarios.families.distribution.measures import MEASURES
from scenarios.families.process.inputs import draws_of, rates_of
from scenarios.parameters.laws import Law, Stepped
from simulate import Stream
from simulate.observers.samples import SampleAverages, SampleStatistic


class DistributionModel(Model):
    name = "distribution"
    summary = "The law of a random time: phase type, general, or made of others"
    declared = MEASURES
    all_methods = METHODS
    answer_type = LawAnswer
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: model._averages(wanted, rng, story=True)),
        "compiled": Simulator("story", lambda model, wanted, rng: model._averages(wanted, rng, story=False)),
    }
    effort = 0.1

    distribution: Law

    @property
    def subject(self) -> Distribution:
        return self.distribution.law

    def usual_measures(self) -> list[str]:
        law = self.distribution.law
        finite = [text for order, text in [(1, "moment(1)"), (2, "moment(2)"), (2, "scv")] if order < law.tail_index]
        middle, high = law.ppf([0.5, 0.9])
        return [*finite, f"cdf({middle:.3g})", f"tail({high:.3g})"] if law.mean() else ["moment(1)", "cdf(0)"]

    def precise_solver(self, measures: Sequence[Measure], work: float) -> tuple[Callable[[], Any], int]:
        from analytic.precise.arithmetic import matrix, numbers, written
        from analytic.precise.chain import require_affordable
        from analytic.precise.laws import PreciseSteps
        from scenarios.parameters import exact

        law = self.distribution
        if not isinstance(law, Stepped):
            require_affordable(60.0 * len(exact.matrix_form(law)[0]) ** 3, work)
            return partial(exact.precise_law, law), 0
        require_affordable(60.0 * len(law.alpha) ** 3, work)
        parts = exact.shares(law.alpha, whole=False)[None], written(law.matrix)
        return lambda: PreciseSteps(*(matrix(numbers(part)) for part in parts)), 0

    def audit(self, rng: np.random.Generator) -> Iterable[Comparison]:
        return rates_of(self, "distribution")

    def inputs(self) -> Sequence[Draws]:
        return draws_of(self, "distribution")

    def _averages(self, statistics: Mapping[str, SampleStatistic], rng: np.random.Generator, story: bool) -> Stream:
        stream = SampleAverages(self.distribution.sampler(), rng, statistics, story=story)
        stream.certain = self.subject.discrete and self.subject.var() == 0
        return stream
