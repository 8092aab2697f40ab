"""A queue's solution, as the harness sees it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from analytic import NoAnswerError, Value
from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure
from scenarios.families.queue import limits as queue_limits


class QueueAnswer(Answer):
    """It draws the laws of the level and of the wait."""

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        queue = self.model.queue
        low, high = (queue_limits.level_with_tail(self.solution, tail) for tail in (0.999, 0.003))
        levels = np.unique(np.linspace(low, min(max(high, low + 4), queue.capacity or math.inf), 24).round()).tolist()
        end = queue.mean_service * max(high + 1 - queue.servers, 1) / queue.servers
        if self.model.impatient:  # the waits are no longer than the patiences
            end = min(end, self.model.impatient.patience.isf(0.003) or end)
        times = [float(f"{t:.3g}") for t in np.linspace(0, 0.987 * end, 12)]
        levels += self._far("p_level", int(levels[-1]), queue.capacity or math.inf)
        times += self._far("wait_tail", times[-1], math.inf)
        curves = [
            Curve("level", "probability", {level: Measure.of("p_level", int(level)) for level in levels}),
            Curve("wait", "tail probability", {t: Measure.of("wait_tail", t) for t in times}),
        ]
        return curves[:1] if self.model.infinite else curves

    def _far(self, name: str, start: float, most: float) -> list[float]:
        """Eight more places for a falling curve, out to where it is about 1e-12 or the method can no longer tell."""

        def place(x: float) -> float:
            return round(x) if name == "p_level" else float(f"{x:.3g}")

        def shown(x: float) -> bool:
            with suppress(NoAnswerError):
                found = self.value(Measure.of(name, place(x)))
                return found.value > max(1e-12, 100 * found.error)
            return False

        if not self.model.has_tail_decay():
            return []
        low, high = start, 2 * start
        while low < most and high < 64 * start and shown(min(high, most)):
            low, high = min(high, most), 2 * high
        for _ in range(4):
            middle = (low + min(high, most)) / 2
            low, high = (middle, high) if shown(middle) else (low, middle)
        return sorted({place(x) for x in np.linspace(start, low, 9)} - {start})


class TraceAnswer(QueueAnswer):
    """The answer for the MAP that stands in for a trace. Its errors include the gap to the trace's replay."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.approximate = True

    @property
    def note(self) -> str:
        return str(self.model.fitted.note)

    def value(self, measure: Measure) -> Value:
        found: Value = self.model.fitted.widened(super().value(measure), measure)
        return found
