"""The time T that a QBD takes to go down one level, far from any boundary."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Literal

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
from simulate.observers import episodes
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

    def visit_transform(self, i: int, j: int, s: float) -> Value:
        return self._value(lambda blocks: passage_transforms(*blocks, s, time=self.time).V[i, j])

    def rate_transform(self, i: int, j: int, s: float) -> Value:
        return self._value(lambda blocks: passage_transforms(*blocks, s, time=self.time).R[i, j])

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


def _from(model: Any, i: int, *counted: Any) -> episodes.Passage:
    return episodes.Passage(tuple(np.eye(len(model.up))[i]), *counted)


def _after_a_step_up(model: Any, i: int, j: int, s: float) -> EpisodeMean:
    """R(s) is the rate of steps up, times what the passage that follows one counts."""
    rate = sum(model.up[i]) * (math.exp(-s) if model.time == "discrete" else 1)
    return EpisodeMean(episodes.Passage(tuple(model.up[i]), j, s), lambda x: rate * x[:, 2])


def _out_of_range(model: Any, j: int = 0, s: float = 0) -> str | None:
    if j >= len(model.up):
        return f"j must be from 0 to {len(model.up) - 1}"
    return "s must not be negative" if s < 0 else None


class Passage(Model):
    """A passage starts in the phase i, and ends when the level first lies below the one where it started."""

    name = "passage"
    summary = "The time that a QBD takes to go down one level: its moments, its transforms, G and R"
    declared = Measures(
        Declaration(
            "moment(i,k)",
            "E(T**k) from phase i",
            lambda model, i, k: EpisodeMean(_from(model, i), lambda x: x[:, 0] ** k),
        ),
        Declaration(
            "transform(i,s)",
            "E(exp(-s T)) from phase i",
            lambda model, i, s: EpisodeMean(_from(model, i), lambda x: np.exp(-s * x[:, 0]), PROBABILITY),
            refusal=lambda model, i, s: _out_of_range(model, s=s),
        ),
        Declaration(
            "p_entry(i,j)",
            "G[i, j], the chance that a passage from phase i ends in phase j",
            lambda model, i, j: EpisodeMean(_from(model, i), lambda x: x[:, 1] == j, PROBABILITY),
            refusal=lambda model, i, j: _out_of_range(model, j),
        ),
        Declaration(
            "visit_transform(i,j,s)",
            "V(s)[i, j], the time in phase j on the first level, discounted at the rate s",
            lambda model, i, j, s: EpisodeMean(_from(model, i, j, s), lambda x: x[:, 2]),
            refusal=lambda model, i, j, s: _out_of_range(model, j, s),
        ),
        Declaration(
            "rate_transform(i,j,s)",
            "R(s)[i, j], the same one level up, for each unit of time in phase i; R(0) is R",
            _after_a_step_up,
            refusal=lambda model, i, j, s: _out_of_range(model, j, s) if any(model.up[i]) else "phase i has no step up",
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
