"""The time T that a QBD takes to go down one level, far from any boundary."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Literal

import numpy as np

from analytic import Value, passage_moments, passage_transforms
from analytic.chains.qbd.blocks import Blocks
from analytic.core.arrays import EPS, Array, Time
from analytic.core.ensemble import Disturbance, estimated, guarded
from analytic.core.method import Method, Methods, Route
from analytic.core.value import Invariant
from scenarios.core.engine import Simulator
from scenarios.core.measure import Declaration, Measures
from scenarios.core.model import Model
from scenarios.parameters.fields import Matrix
from scenarios.parameters.rounding import Sums
from simulate.engines import passage as engine
from simulate.observers.episodes import Draw, EpisodeMean, Episodes
from simulate.stream import PROBABILITY
from simulate.twins import passage as twin


@dataclass(frozen=True)
class _Passages:
    """The measures of a QBD's passage. Each is found again from disturbed rates, for its error."""

    blocks: Blocks
    time: Time
    method = "first_passage"

    @property
    def phases(self) -> int:
        return self.blocks.phases

    def moment(self, i: int, k: int) -> Value:
        return self._value(lambda blocks: passage_moments(*blocks, k, time=self.time)[k][i].sum(), k)

    def transform(self, i: int, s: float) -> Value:
        return self._value(lambda blocks: passage_transforms(*blocks, s, time=self.time).G[i].sum())

    def p_entry(self, i: int, j: int) -> Value:
        return self._value(lambda blocks: passage_moments(*blocks, 0, time=self.time)[0][i, j])

    def invariants(self) -> list[Invariant]:
        return []

    def _value(self, find: Callable[[tuple[Array, Array, Array]], float], order: int = 1) -> Value:
        self.blocks.drift.require_stable()
        copies = [[self.blocks.down, self.blocks.local, self.blocks.up]]
        copies += [[x.digits(block, k - 1) for k, block in enumerate(copies[0])] for x in map(Disturbance, range(3))]
        results = []
        with guarded(self.method):
            for down, local, up in copies:
                stay = (1 - (down + local + up).sum(axis=1)).clip(min=0) * (self.time == "discrete")
                results.append(float(find((down, local + np.diag(stay), up))))
        return estimated(self.method, results, 4 * EPS * (1 + order))


class Passage(Model):
    """A passage starts in the phase i, and ends when the level first lies below the one where it started."""

    name = "passage"
    summary = "The time that a QBD takes to go down one level: its moments, its transform, and G"
    declared = Measures(
        Declaration("moment(i,k)", "E(T**k) from phase i", lambda _, i, k: EpisodeMean(i, lambda x: x[:, 0] ** k)),
        Declaration(
            "transform(i,s)",
            "E(exp(-s T)) from phase i",
            lambda _, i, s: EpisodeMean(i, lambda x: np.exp(-s * x[:, 0]), PROBABILITY),
            refusal=lambda _, i, s: "s must not be negative" if s < 0 else None,
        ),
        Declaration(
            "p_entry(i,j)",
            "G[i, j], the chance that a passage from phase i ends in phase j",
            lambda _, i, j: EpisodeMean(i, lambda x: x[:, 1] == j, PROBABILITY),
            refusal=lambda model, i, j: None if j < len(model.up) else f"j must be from 0 to {len(model.up) - 1}",
        ),
    )
    all_methods = Methods(
        Method(
            "first_passage", Route.MATRIX_GEOMETRIC, "G(s) by logarithmic reduction, and its derivatives", lambda x: x
        )
    )
    simulators: ClassVar[Mapping[str, Simulator]] = {
        "simpy": Simulator("story", lambda model, wanted, rng: Episodes(model._draw(rng, story=True), wanted)),
        "compiled": Simulator("story", lambda model, wanted, rng: Episodes(model._draw(rng, story=False), wanted)),
    }
    untested = "This model is given as matrices. Nothing tests that they describe your system."
    effort = 0.5

    down: Matrix
    local: Matrix
    up: Matrix
    time: Literal["continuous", "discrete"] = "continuous"

    def sums(self) -> Iterator[Sums]:
        yield Sums("local", [self.local, self.down, self.up], int(self.time == "discrete"))

    @cached_property
    def subject(self) -> _Passages:
        return _Passages(Blocks.checked(self.down, self.local, self.up, self.time), self.time)

    def require_stable(self) -> None:
        self.subject.blocks.drift.require_stable()

    def usual_measures(self) -> list[str]:
        return ["moment(0,1)", "moment(0,2)"]

    def _draw(self, rng: np.random.Generator, story: bool) -> Draw:
        if story:
            return partial(twin.passages, rng, {-1: self.down, 0: self.local, +1: self.up}, self.time == "discrete")
        return partial(engine.passages, rng, np.hstack([self.down, self.local, self.up]), self.time == "discrete")
