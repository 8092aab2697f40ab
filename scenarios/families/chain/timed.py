"""Measures at a time, for every model that is a chain with a start: their declarations, answers and simulations."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from analytic import DeclinedError, NoAnswerError, UnstableError, Value
from analytic.chains.transient.methods import METHODS, TransientSolution
from analytic.chains.transient.window import Course
from analytic.core.method import Route
from analytic.core.value import Invariant
from scenarios.core.answer import Answer, Approach, Curve
from scenarios.core.measure import Declaration, Measure
from scenarios.core.model import LevelModel
from simulate import Stream
from simulate.observers.replications import AtTime, Replicate, Replications

_USUAL = METHODS["transient_uniformization"]
_SETTLED = 0.01  # the share of the stationary mean within which the warm-up is over; a convention
_POINTS, _MOST_HORIZONS = 100, 12  # round limits on work


def _declared(signature: str, meaning: str, observe: Callable[..., AtTime]) -> Declaration:
    def read(model: Any, solution: Any, *_: float) -> Value:
        raise DeclinedError(f"{solution.method} gives the stationary law only")

    def refusal(model: Any, *arguments: float) -> str | None:
        return "t must be a whole number of steps" if model.discrete and arguments[-1] % 1 else None

    return Declaration(signature, meaning, observe, read, refusal=refusal, at_time=True)


AT_TIME = (
    _declared("mean_level(t)", "E(level) at time t", lambda _, t: AtTime(t)),
    _declared("p_level(j,t)", "P(level = j) at time t", lambda _, j, t: AtTime(t, lambda level: level == j)),
    _declared("level_tail(x,t)", "P(level > x) at time t", lambda _, x, t: AtTime(t, lambda level: level > x)),
)


class TimedModel(LevelModel):
    """A model that declares the measures AT_TIME, and has the transient METHODS among its `all_methods`."""

    @abstractmethod
    def course(self) -> Course:
        """The chain and its start. Raises DeclinedError if the model has none."""

    @abstractmethod
    def replicate(self, engine: str, rng: np.random.Generator) -> Replicate:
        """What makes runs from the start, with this engine."""

    @property
    def discrete(self) -> bool:
        """Whether time passes in whole steps."""
        return False

    def timed(self, measures: Sequence[Measure]) -> list[Measure]:
        """Those of the measures that are at a time."""
        return [measure for measure in measures if self.declared.of(measure).at_time]

    def methods(self) -> list[str]:
        stationary = (x for name, x in self.all_methods.items() if name not in METHODS)
        return [x.name for x in stationary if x.applies(self.subject) and x.informative(self.subject)]

    def methods_for(self, measures: Sequence[Measure]) -> list[str]:
        timed = self.timed(measures)
        names = self.methods() if len(timed) < len(measures) else []
        with suppress(DeclinedError):
            return [*names, *METHODS] if timed and self.course() else names
        return names

    def answer(self, measures: Sequence[Measure], method: str = "auto") -> Answer:
        if method in METHODS or (method == "auto" and self.timed(measures)):
            return TimedAnswer(self, measures, method)
        return self.solve(method)

    def stream(self, engine: str, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        if not (timed := self.timed(measures)):
            return super().stream(engine, measures, rng)
        others = [measure for measure in measures if measure not in timed]
        model, long = self.seen_by(self.simulators[engine].reads), None
        if others:
            long = super().stream(engine, others, rng.spawn(1)[0])
        return Replications(model.replicate(engine, rng), {x.text: model.statistic(x) for x in timed}, long)


class TimedAnswer(Answer):
    """Measures at a time by a transient method. With `auto`, the model's stationary answer gives the others."""

    def __init__(self, model: TimedModel, measures: Sequence[Measure], method: str) -> None:
        self.model, self._asked, self._timed, self.approximate = model, method, model.timed(measures), False
        self._mixed = method == "auto" and len(self._timed) < len(measures)
        self._used: dict[Measure, str] = {}

    @cached_property
    def solution(self) -> TransientSolution:
        return TransientSolution(self.model.course(), self._asked)

    @cached_property
    def _stationary(self) -> Answer:
        if self._asked != "auto":
            raise DeclinedError(f"{self._asked} gives measures at a time only")
        return self.model.solve()  # type: ignore[no-any-return]

    @cached_property
    def _long_run(self) -> Answer | None:
        """The stationary answer, if one is asked for and exists."""
        with suppress(NoAnswerError):
            return self._stationary if self._mixed else None
        return None

    @property
    def method(self) -> str:  # type: ignore[override]
        return self._long_run.method if self._long_run else self.method_of(self._timed)

    @property
    def route(self) -> Route:  # type: ignore[override]
        return self._long_run.route if self._long_run else METHODS.get(self.method, _USUAL).route

    @property
    def note(self) -> str:
        used = sorted({self._used[x] for x in self._timed if x in self._used})
        own = f"measures at a time are by {' and '.join(used)}" if used and used != [self.method] else ""
        notes = self._long_run.note if self._long_run else "", own, getattr(self.model, "timed_remark", "")
        return "; ".join(filter(None, notes))

    @property
    def history(self) -> Sequence[float]:
        return self._long_run.history if self._long_run else ()

    def value(self, measure: Measure) -> Value:
        if not self.model.timed([measure]):
            return self._stationary.value(measure)
        wanted = self.model.statistic(measure)
        self._used[measure], (found,) = self.solution.means(wanted.condition, wanted.t)
        return self.model.as_read(found, measure)  # type: ignore[no-any-return]

    def method_of(self, measures: Sequence[Measure]) -> str:
        if self._long_run and len(self.model.timed(measures)) < len(measures):
            return self._long_run.method
        return next((self._used[x] for x in measures if x in self._used), self._asked)

    def invariants(self) -> list[Invariant]:
        return self._long_run.invariants() if self._long_run else []

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        times = np.linspace(0, max(x.arguments[-1] for x in self._timed), 9)[1:]
        points = {t: Measure.of("mean_level", t) for t in (times // 1 if self.model.discrete else times).tolist() if t}
        return [*(self._long_run.curves(measures) if self._long_run else []), Curve("time", "mean level", points)]

    def approach(self) -> Approach | None:
        """The horizon starts at the latest time asked for, and moves until the warm-up ends well within it."""
        horizon, found, growing = max(x.arguments[-1] for x in self._timed) or 1.0, None, False
        try:
            limit = self._stationary.value(Measure.of("mean_level")).value
        except NoAnswerError as error:
            limit = math.inf if isinstance(error, UnstableError) else math.nan
        with suppress(NoAnswerError):
            first = self.value(Measure.of("mean_level", 0)).value
            for _ in range(_MOST_HORIZONS):
                step = math.ceil(horizon / _POINTS) if self.model.discrete else horizon / _POINTS
                means = np.array([first, *(x.value for x in self.solution.means(None, step, _POINTS, 1e-5)[1])])
                outside = np.flatnonzero(~(np.abs(means / limit - 1) <= _SETTLED)) if limit else np.flatnonzero(means)
                end = int(outside.max(initial=-1)) + 1
                found = Approach(step * np.arange(_POINTS + 1), means, limit, _SETTLED, math.nan)
                if not 0 < limit < math.inf:
                    break
                if end > 0.7 * _POINTS:
                    horizon, growing = 3 * step * _POINTS, True
                    continue
                found = found._replace(warm_up=end * step)
                if growing or not 0 < end < _POINTS / 5 or (self.model.discrete and step == 1):
                    break
                horizon = 2.5 * end * step
        return found

    def within_reach(self, measure: Measure, stream: Stream, duration: float) -> float | None:
        assert isinstance(stream, Replications)
        if self._long_run is None or stream.long is None or self.model.timed([measure]):
            return None
        return self._long_run.within_reach(measure, stream.long, duration)

    def rules_out(self, stream: Stream, duration: float) -> bool:
        assert isinstance(stream, Replications)
        return bool(self._long_run and stream.long and self._long_run.rules_out(stream.long, duration))
