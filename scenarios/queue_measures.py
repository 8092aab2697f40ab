"""Each measure of a queue, stated twice: as read from a solution, and as counted in a run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic import Value
from analytic.queues import QueueSolution
from scenarios.measures import Measure
from simulate.queues import Quantile, QueueStatistic, Record, job_average, time_average
from simulate.stream import PROBABILITY, Array

_TIE = 1 + 1e-9  # a time this close to a threshold is on it, as far as a run's clock can tell


@dataclass(frozen=True)
class QueueMeasure:
    """`statistic` also takes the capacity. `power` is the power of the wait or the level that it averages."""

    form: str
    statistic: Callable[[Measure, float], QueueStatistic | Quantile] | None = None
    power: Callable[[Measure], int] = lambda measure: 0


def read(solution: QueueSolution, measure: Measure) -> Value:
    """Each measure is the solution's method of the same name."""
    counted = QUEUE_MEASURES[measure.name].form in ("j", "k")
    value: Value = getattr(solution, measure.name)(*([measure.whole()] if counted else measure.arguments))
    return value


def _of_times(name: str, times: Callable[[Record], Array]) -> dict[str, QueueMeasure]:
    return {
        f"mean_{name}": QueueMeasure("", lambda m, _: job_average(times), lambda m: 1),
        f"{name}_moment": QueueMeasure("k", lambda m, _: job_average(lambda r: times(r) ** m.whole()), Measure.whole),
        f"{name}_tail": QueueMeasure(
            "t", lambda m, _: job_average(lambda r: times(r) > m.arguments[0] * _TIE, PROBABILITY)
        ),
        f"{name}_quantile": QueueMeasure("q", lambda m, _: Quantile(times, m.arguments[0])),
    }


def _busy_period(record: Record) -> tuple[float, float]:
    return float((record.levels > 0) @ record.times), float(np.count_nonzero(record.seen == 0))


QUEUE_MEASURES = {
    "mean_level": QueueMeasure("", lambda m, _: time_average(lambda j: j), lambda m: 1),
    "level_moment": QueueMeasure("k", lambda m, _: time_average(lambda j: j ** m.whole()), Measure.whole),
    "level_tail": QueueMeasure("x", lambda m, _: time_average(lambda j: j > m.arguments[0], PROBABILITY)),
    "p_level": QueueMeasure("j", lambda m, _: time_average(lambda j: j == m.whole(), PROBABILITY)),
    "p_level_at_arrival": QueueMeasure("j", lambda m, _: job_average(lambda r: r.seen == m.whole(), PROBABILITY)),
    "p_level_at_departure": QueueMeasure("j"),
    "decay_rate": QueueMeasure(""),
    "geometric_mean_level": QueueMeasure(""),
    **_of_times("wait", lambda record: record.waits),
    **_of_times("sojourn", lambda record: record.sojourns),
    "p_loss": QueueMeasure("", lambda m, capacity: job_average(lambda r: r.seen >= capacity, PROBABILITY)),
    "mean_busy_period": QueueMeasure("", lambda m, _: QueueStatistic(_busy_period)),
}
