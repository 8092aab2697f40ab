"""A queue's solution, as the harness sees it."""

import math
from collections.abc import Sequence

import numpy as np

from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure
from scenarios.families.queue import limits as queue_limits

FITTED_ORDER = 4


class QueueAnswer(Answer):
    """For a queue that is fed by a trace, the answer is that of the MAP which stands in for it, and is approximate."""

    @property
    def note(self) -> str:
        fitted = f"for a MAP of order {FITTED_ORDER} fitted to the trace; the errors leave out that of the fit, "
        fitted += "which `run` measures"
        return fitted if self.approximate else super().note

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        queue = self.model.subject
        low, high = (queue_limits.level_with_tail(self.solution, tail) for tail in (0.999, 0.003))
        levels = np.unique(np.linspace(low, min(max(high, low + 4), queue.capacity or math.inf), 24).round()).tolist()
        end = queue.mean_service * max(high + 1 - queue.servers, 1) / queue.servers
        times = [float(f"{t:.3g}") for t in np.linspace(0, 0.987 * end, 12)]
        return [
            Curve("level", "probability", {level: Measure.of("p_level", int(level)) for level in levels}),
            Curve("wait", "tail probability", {t: Measure.of("wait_tail", t) for t in times}),
        ]
