"""A fluid queue's solution, as the harness sees it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from analytic import NoAnswerError, Value
from analytic.fluid import FluidSolution
from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure


class FluidAnswer(Answer):
    """Measures at a time may come from another method than the stationary ones, and exist for an unstable queue too."""

    solution: FluidSolution
    note = ""
    history: Sequence[float] = ()

    def value(self, measure: Measure) -> Value:
        found = super().value(measure)
        if not self._at_time(measure):
            with suppress(NoAnswerError):
                self.history = self.solution.history
        elif self.solution.timed_method != self.method:
            self.note = f"measures at a time are by {self.solution.timed_method}"
        return found

    def _at_time(self, measure: Measure) -> bool:
        return bool(self.model.declared.of(measure).at_time)

    def method_of(self, measures: Sequence[Measure]) -> str:
        return self.solution.timed_method if all(map(self._at_time, measures)) else self.method

    def _far(self, start: float) -> list[float]:
        """Eight levels from `start` on to a tail of about 1e-12, less those at which the tail is lost in rounding."""
        with suppress(NoAnswerError):
            end = self.solution.level_quantile(1 - 1e-12).value
            levels = [float(f"{x:.3g}") for x in np.linspace(start, 0.99 * end, 9)[1:] if x > start]
            return [x for x in levels if (tail := self.solution.level_tail(x)).error < tail.value / 10]
        return []

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        """The tail; the density, as the share of each of some bins; and the time course if a time was asked for."""
        end = self.solution.level_quantile(0.997).value
        if not end:
            return []
        levels = [float(f"{x:.3g}") for x in np.linspace(0, 0.99 * end, 21)]
        bins = {(a + b) / 2: Measure.of("mean_density", a, b) for a, b in pairwise(levels)}
        latest = max((measure.arguments[-1] for measure in measures if self._at_time(measure)), default=0)
        times = [float(f"{t:.3g}") for t in np.linspace(0, latest, 7)[1:] if t]
        return [
            Curve("level", "tail probability", {x: Measure.of("level_tail", x) for x in levels + self._far(end)}),
            Curve("level", "density", bins),
            Curve("time", f"P(level > {levels[2]:g})", {t: Measure.of("level_tail", levels[2], t) for t in times}),
        ]
