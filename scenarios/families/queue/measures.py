"""The measures of a queue. Each is observed as an average over time, or over the jobs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scenarios.core.measure import (
    Declaration,
    Measures,
    always,
    bounded_level,
    extreme_probability,
    high_order,
)
from scenarios.parameters.arrivals import tail_index
from simulate.observers.queue import Quantile, QueueStatistic, Record, job_average, time_average
from simulate.stream import PROBABILITY, Array

_TIE = 1 + 1e-9  # a time this close to a threshold is on it, as far as a run's clock can tell


def _light_enough(model: Any, power: int = 0) -> bool:
    """Whether an average of this power of the wait has a finite variance.

    A long service of length x makes about x jobs wait about x each. It also stops the clock of every average, as a
    long gap does, so even a probability needs both to have a variance.
    """
    return bool(2 * (power + 1) < model.service_tail_index and tail_index(model.arrivals) > 2)


def _of_level(model: Any, power: int = 1) -> bool:
    """The same for a power of the level, which a capacity keeps bounded."""
    return _light_enough(model, 0 if model.capacity else power)


def _bounded(model: Any, *_: float) -> bool:
    """The same for a probability."""
    return _light_enough(model)


def _of_times(name: str, times: Callable[[Record], Array], precise_tail: Callable[..., bool]) -> list[Declaration]:
    return [
        Declaration(
            f"mean_{name}",
            f"E({name})",
            lambda _: job_average(times),
            precise=always,
            has_variance=lambda model: _light_enough(model, 1),
        ),
        Declaration(
            f"{name}_moment(k)",
            f"E({name}**k)",
            lambda _, k: job_average(lambda record: times(record) ** k),
            has_variance=_light_enough,
            refusal=high_order,
        ),
        Declaration(
            f"{name}_tail(t)",
            f"P({name} > t)",
            lambda _, t: job_average(lambda record: times(record) > t * _TIE, PROBABILITY),
            precise=precise_tail,
            has_variance=_bounded,
        ),
        Declaration(
            f"{name}_quantile(q)",
            f"The least t with P({name} <= t) >= q",
            lambda _, q: Quantile(times, q),
            has_variance=_bounded,
            refusal=extreme_probability,
        ),
    ]


def _busy_period(record: Record) -> tuple[float, float]:
    return float((record.levels > 0) @ record.times), float(np.count_nonzero(record.seen == 0))


MEASURES = Measures(
    Declaration(
        "mean_level", "E(level)", lambda _: time_average(lambda level: level), precise=always, has_variance=_of_level
    ),
    Declaration(
        "level_moment(k)",
        "E(level**k)",
        lambda _, k: time_average(lambda level: level**k),
        precise=always,
        has_variance=_of_level,
        refusal=high_order,
    ),
    Declaration(
        "level_tail(x)",
        "P(level > x)",
        lambda _, x: time_average(lambda level: level > x, PROBABILITY),
        precise=always,
        has_variance=_bounded,
    ),
    Declaration(
        "p_level(j)",
        "P(level = j)",
        lambda _, j: time_average(lambda level: level == j, PROBABILITY),
        precise=always,
        has_variance=_bounded,
    ),
    Declaration(
        "p_level_at_arrival(j)",
        "The chance that an offered job finds j present",
        lambda _, j: job_average(lambda record: record.seen == j, PROBABILITY),
        has_variance=_bounded,
    ),
    Declaration("p_level_at_departure(j)", "The chance that a job leaves j behind", has_variance=_bounded),
    Declaration("decay_rate", "The limit of p(j + 1) / p(j)", precise=always, refusal=bounded_level),
    Declaration("geometric_mean_level", "decay_rate / (1 - decay_rate)", precise=always, refusal=bounded_level),
    *_of_times("wait", lambda record: record.waits, precise_tail=lambda _, t: t == 0),
    *_of_times("sojourn", lambda record: record.sojourns, precise_tail=lambda _, t: False),
    Declaration(
        "p_loss",
        "Lost jobs over offered jobs",
        lambda model: job_average(lambda record: record.seen >= (model.capacity or math.inf), PROBABILITY),
        precise=always,
        has_variance=_bounded,
    ),
    Declaration(
        "mean_busy_period",
        "From an arrival at an empty system until it is empty again",
        lambda _: QueueStatistic(_busy_period),
        precise=always,
        has_variance=_bounded,
    ),
)
