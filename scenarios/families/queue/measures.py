"""The measures of a queue. Each is observed as an average over time, or over the jobs."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from analytic import DeclinedError, Value
from analytic.core.arrays import EPS
from analytic.core.value import trusted
from scenarios.core.measure import Declaration, Measures, SecondReader, bounded_level
from scenarios.families.queue import decay
from scenarios.parameters.arrivals import tail_index
from simulate.observers.queue import Quantile, QueueStatistic, RareEvent, Record, job_average, time_average
from simulate.stream import PROBABILITY, Array

_TIE = 1 + 1e-9  # a time this close to a threshold is on it, as far as a run's clock can tell


def _light_enough(model: Any, power: int = 0) -> bool:
    """Whether an average of this power of the wait has a finite variance.

    A long service of length x makes about x jobs wait about x each. It also stops the clock of every average, as a
    long gap does, so even a probability needs both to have a variance.
    """
    return bool(2 * (power + 1) < model.service_tail_index and tail_index(model.arrivals) > 2)


_plain = partial(Declaration, has_variance=lambda model, *_: _light_enough(model))
_level_power = partial(_plain, has_variance=lambda model, k=1: _light_enough(model, k * model.long_lines))
_time_power = partial(Declaration, has_variance=lambda model, k=1: _light_enough(model, k))


def _of_far_tail(signature: str, meaning: str, read: Callable[..., Any]) -> Declaration:
    reader = SecondReader("the root of the cumulant functions", "story", read)
    return _plain(signature, meaning, second_readers=[reader], refusal=_no_geometric_tail)


def _no_geometric_tail(model: Any) -> str | None:
    if model.capacity is None and not model.unbounded:
        return "with patience or infinitely many servers, the tail is not geometric"
    return bounded_level(model)


def _of_times(name: Literal["wait", "sojourn"], times: Callable[[Record], Array]) -> list[Declaration]:
    """The measures of the wait, or of the sojourn."""

    def tail(model: Any, t: float) -> QueueStatistic:
        return replace(job_average(lambda record: times(record) > t * _TIE, PROBABILITY), event=RareEvent(name, t))

    return [
        _time_power(f"mean_{name}", f"E({name})", lambda _: job_average(times)),
        _time_power(f"{name}_moment(k)", f"E({name}**k)", lambda _, k: job_average(lambda record: times(record) ** k)),
        _plain(f"{name}_tail(t)", f"P({name} > t)", tail),
        _plain(f"{name}_quantile(q)", f"The least t with P({name} <= t) >= q", lambda _, q: Quantile(times, q)),
    ]


def _finding(model: Any, j: float) -> QueueStatistic:
    """The share of the offered jobs that find j present."""
    return replace(job_average(lambda record: record.seen == j, PROBABILITY), event=RareEvent("found", j))


def _at(model: Any, j: int) -> QueueStatistic:
    return replace(time_average(lambda level: level == j, PROBABILITY), event=RareEvent("level", j))


def _above(model: Any, x: float) -> QueueStatistic:
    return replace(time_average(lambda level: level > x, PROBABILITY), event=RareEvent("above", x))


def _leaving(model: Any, j: int) -> QueueStatistic:
    return job_average(lambda record: record.left == j, PROBABILITY)


def _busy_period(record: Record) -> tuple[float, float]:
    return float((record.levels > 0) @ record.times), float(np.count_nonzero(record.seen == 0))


def _p_abandon(model: Any, solution: Any) -> Value:
    found: Value = solution.p_abandon() if model.impatient else Value(0.0, 0.0)
    return found


def _by_little(model: Any, solution: Any, time: Value) -> Value:
    """The mean number of jobs in a place where an admitted job spends this mean time."""
    lost, rate = solution.p_loss(), model.queue.rate
    value = rate * (1 - lost.value) * time.value
    error = rate * ((1 - lost.value) * time.error + lost.error * time.value)
    return trusted(value, error + model.input_accuracy * value, solution.method)


def _mean_busy(model: Any, solution: Any) -> Value:
    gone, service = _p_abandon(model, solution), model.queue.mean_service
    return _by_little(model, solution, Value((1 - gone.value) * service, gone.error * service))


def _utilisation(model: Any, solution: Any) -> Value:
    busy = _mean_busy(model, solution)
    return Value(busy.value / model.servers, busy.error / model.servers)


def _mean_waiting(model: Any, solution: Any) -> Value:
    try:
        return _by_little(model, solution, solution.mean_wait())
    except DeclinedError:  # the method may still give the level
        level, busy = solution.mean_level(), _mean_busy(model, solution)
        return trusted(level.value - busy.value, level.error + busy.error + EPS * level.value, solution.method)


MEASURES = Measures(
    _level_power("mean_level", "E(level)", lambda _: time_average(lambda level: level)),
    _level_power("level_moment(k)", "E(level**k)", lambda _, k: time_average(lambda level: level**k)),
    _plain("level_tail(x)", "P(level > x)", _above),
    _plain("p_level(j)", "P(level = j)", _at),
    _plain("p_level_at_arrival(j)", "The chance that an offered job finds j present", _finding),
    _plain("p_level_at_departure(j)", "The chance that a job leaves j behind", _leaving),
    _of_far_tail("decay_rate", "The limit of p(j + 1) / p(j)", decay.decay_rate),
    _of_far_tail("geometric_mean_level", "decay_rate / (1 - decay_rate)", decay.geometric_mean_level),
    *_of_times("wait", lambda record: record.waits),
    *_of_times("sojourn", lambda record: record.sojourns),
    _plain("p_loss", "Lost jobs over offered jobs", lambda model: _finding(model, model.capacity or math.inf)),
    _level_power(
        "mean_waiting",
        "The mean number of jobs that are not in service",
        lambda model: time_average(lambda level: (level - model.queue.servers).clip(min=0)),
        _mean_waiting,
    ),
    _plain(
        "utilisation",
        "The mean share of the servers that are busy",
        lambda model: time_average(lambda level: level.clip(max=model.servers) / model.servers, PROBABILITY),
        _utilisation,
        refusal=lambda model: "the servers must be finitely many" if model.servers == "inf" else None,
    ),
    _plain(
        "p_abandon",
        "The share of the admitted jobs that leave unserved",
        lambda _: QueueStatistic(lambda record: (record.abandoned, len(record.waits)), PROBABILITY),
        _p_abandon,
    ),
    _plain("mean_busy_period", "The mean time for which jobs are present", lambda _: QueueStatistic(_busy_period)),
)
