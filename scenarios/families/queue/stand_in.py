"""No method takes a trace. So a fitted MAP stands in for it, and a replay tells how far off the answer is."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from analytic import NoAnswerError, Value, fitting
from analytic.processes import BMAP
from scenarios.core.measure import Measure
from scenarios.parameters.arrivals import Map
from simulate import CannotSimulateError, Interval, estimate, random_stream

# These are round limits on work.
_EM_ORDER, _EM_GAPS = 4, 100_000
_LAPS, _LEAST_EVENTS = 8, 1_000_000


@lru_cache(maxsize=2)  # the points of a sweep share their trace
def _fits(data: bytes) -> Mapping[str, BMAP]:
    gaps = np.frombuffer(data)
    gaps = np.tile(gaps, 1 + (len(gaps) < 2))
    fits: dict[str, BMAP] = {"time_scales": fitting.fit_time_scales(gaps)}
    if gaps[:_EM_GAPS].any():
        fits["em"] = fitting.fit_map(gaps[:_EM_GAPS], _EM_ORDER).model
    return fits


class StandIn:
    """The queue `traced`, fed by whichever fit gives usual measures nearer to those of its own replay.

    Attributes:
        method: The name of that fit.
        model: The queue with that fit for its arrivals, at the trace's own rate.
    """

    def __init__(self, traced: Any) -> None:
        self._traced, self._replays = traced, dict[str, Interval]()
        self._models = {}
        for name, fit in _fits(np.asarray(traced.arrivals.data, dtype=float).tobytes()).items():
            fed = fit.scaled(fit.rate() / traced.queue.rate)
            arrivals = Map(type="map", D0=fed.D(0).tolist(), D1=fed.D(1).tolist())
            self._models[name] = traced.model_validate(traced.field_values() | {"arrivals": arrivals})

    @cached_property
    def method(self) -> str:
        return min(self._models, key=lambda name: self._miss(self._models[name]))

    @property
    def model(self) -> Any:
        return self._models[self.method]

    @property
    def note(self) -> str:
        fit = f"a MAP of order {self.model.queue.markov_arrivals.order}, fitted to the trace by {self.method}"
        return f"for {fit}; each error includes the gap to a replay of the trace in this queue"

    def widened(self, found: Value, measure: Measure) -> Value:
        """Add the distance to the far end of the replay's interval. Where a replay cannot tell, no digit is claimed."""
        seen = self._replay([measure]).get(measure.text)
        gaps = [abs(found.value - x) for x in (seen.low, seen.estimate, seen.high)] if seen else [math.inf]
        return Value(found.value, found.error + max(gap if math.isfinite(gap) else abs(found.value) for gap in gaps))

    def _miss(self, model: Any) -> float:
        """The sum of the relative gaps of the usual measures. Each is 1 at most, and 1 if it is not known."""
        measures = [model.measure(text) for text in model.usual_measures()]
        misses = dict.fromkeys(measures, 1.0)
        with suppress(NoAnswerError):
            answer, replays = model.solve(), self._replay(measures)
            for measure in measures:
                with suppress(NoAnswerError):
                    value, seen = answer.value(measure).value, replays.get(measure.text)
                    if seen and math.isfinite(seen.estimate):
                        misses[measure] = abs(value - seen.estimate) / (abs(value) + abs(seen.estimate) or 1)
        return sum(misses.values())

    def _replay(self, measures: Sequence[Measure]) -> Mapping[str, Interval]:
        """The intervals so far, after a run for those of these measures that are new. The seed is fixed."""
        if new := [m for m in measures if m.text not in self._replays and self._traced.simulates(m)]:
            events = max(_LEAST_EVENTS, 2 * _LAPS * len(self._traced.arrivals.data))  # a job comes and goes
            with suppress(CannotSimulateError):
                stream = self._traced.stream("compiled", new, random_stream(0, "stand-in"))
                run = estimate(stream, confidence=0.999, min_events=events, max_events=2 * events, plain=True)
                self._replays.update(run.intervals)
        return self._replays
