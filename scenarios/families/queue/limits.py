"""A queue's two limits, put in a form that can be checked: the far tail, and Kingman's heavy-traffic law."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from analytic import DeclinedError, Value
from analytic.queues import Queue, QueueSolution
from scenarios.core.answer import Answer
from scenarios.core.limits import (
    LIMIT_POINTS,
    PROBE_TAILS,
    SMALL_BIAS,
    LimitPoint,
    TailProbe,
    distance_from_exponential,
)
from simulate import Stream
from simulate.observers.queue import QueueStatistic, Record
from simulate.stream import PROBABILITY


def level_with_tail(solution: QueueSolution, tail: float) -> int:
    """The least level that is exceeded with that probability at most, or the last that the method can tell."""

    def beyond(level: int) -> bool:
        try:
            return solution.level_tail(level).value <= tail
        except DeclinedError:
            return True

    low, high = -1, 0
    while not beyond(high):
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return high


def tail_probe(
    queue: Queue, solution: QueueSolution, start: Callable[[QueueStatistic, np.random.Generator], Stream]
) -> TailProbe | None:
    """Estimate gamma as P(level > c + 1) / P(level > c), at the lowest c where the exact ratio is close to it."""
    gamma = solution.decay_rate()
    if not 2e-3 < 1 - gamma.value < 1:
        return None
    for tail in PROBE_TAILS:
        cut = max(queue.servers, level_with_tail(solution, tail))
        here, above = solution.level_tail(cut), solution.level_tail(cut + 1)
        if here.value < 1e-5:
            break
        bias = abs(above.value / here.value - gamma.value) + (here.error + above.error) / here.value
        if bias <= SMALL_BIAS * (1 - gamma.value):
            statistic = QueueStatistic(partial(_times_above, cut), PROBABILITY)
            return TailProbe(partial(start, statistic), gamma, bias, 1 - gamma.value)
    return None


def _times_above(cut: int, record: Record) -> tuple[float, float]:
    return float((record.levels > cut + 1) @ record.times), float((record.levels > cut) @ record.times)


def limit_point(queue: Queue, answer: Answer) -> LimitPoint:
    """The wait over Kingman's mean, which knows only two moments of each side, tends to Exp(1)."""
    scale = queue.kingman_wait()
    if not 0 < scale < math.inf:
        raise DeclinedError("Kingman's limit needs a variance that is positive and finite")
    solution = answer.solution
    mean = solution.mean_wait()
    distances = {
        "scaled_wait": distance_from_exponential(solution.wait_tail, scale, LIMIT_POINTS[1::2]),
        "kingman_mean": Value(abs(mean.value / scale - 1), mean.error / scale),
    }
    # With independent times of moderate skewness, nothing is left to delay the limit.
    laws = queue.gap_law, queue.service_law
    plain = all(law is not None and law.moment(3) < 1e3 * law.mean() ** 3 for law in laws)
    settled = plain and scale > 1e5 * queue.mean_service
    return LimitPoint(answer, scale, distances, settled, "wait")
