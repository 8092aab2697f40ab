"""The measures of a queue with classes. Each is observed for one class, or for all of them together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scenarios.core.measure import Declaration, Measures
from scenarios.parameters.arrivals import tail_index
from simulate.observers.classes import ClassRecord, ClassStatistic
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array

_TIE = 1 + 1e-9  # a time this close to a threshold is on it, as far as a run's clock can tell


def _light_enough(power: int, model: Any, k: int | None = None) -> bool:
    """Whether an average of this power of the wait has a finite variance. Preemption hides lower classes."""
    felt = model.classes[: k + 1] if k is not None and model.discipline == "preemptive" else model.classes
    return all(2 * (power + 1) < x.service.law.tail_index and tail_index(x.arrivals) > 2 for x in felt)


def _over_jobs(
    values: Callable[[ClassRecord, float], Array], k: int | None, limits: tuple[float, float] = NON_NEGATIVE
) -> ClassStatistic:
    def totals(record: ClassRecord, unit: float) -> tuple[float, float]:
        found = values(record, unit) if k is None else values(record, unit)[record.kinds == k]
        return float(found.sum()), len(found)

    return ClassStatistic(totals, limits)


def _level(model: Any, k: int | None = None) -> ClassStatistic:
    return ClassStatistic(lambda record, _: (record.areas.sum() if k is None else record.areas[k], record.duration))


def _wait(model: Any, k: int | None = None) -> ClassStatistic:
    return _over_jobs(lambda record, unit: unit * np.maximum(record.sojourns - record.services, 0), k)


def _sojourn(model: Any, k: int | None = None) -> ClassStatistic:
    return _over_jobs(lambda record, unit: unit * record.sojourns, k)


def _tail(model: Any, k: int | None, t: float) -> ClassStatistic:
    return _over_jobs(lambda record, unit: unit * record.sojourns > t * _TIE, k, PROBABILITY)


def _no_such_class(model: Any, k: int, *_: float) -> str | None:
    return None if k < len(model.classes) else f"the class must be from 0 to {len(model.classes) - 1}"


_WAITING = ClassStatistic(lambda record, _: (max(record.areas.sum() - record.busy, 0), record.duration))
_BUSY = ClassStatistic(lambda record, _: (record.busy, record.duration), PROBABILITY)
_mean = partial(Declaration, has_variance=partial(_light_enough, 1))
_chance = partial(Declaration, has_variance=lambda model, *_: _light_enough(0, model))

MEASURES = Measures(
    _mean("mean_level", "E(level)", _level),
    _mean("mean_wait", "E(wait)", _wait),
    _mean("mean_sojourn", "E(sojourn)", _sojourn),
    _mean("mean_waiting", "The mean number of jobs not in service", lambda _: _WAITING),
    _chance("utilisation", "The share of the time in which the server is busy", lambda _: _BUSY),
    _chance("sojourn_tail(t)", "P(sojourn > t)", lambda model, t: _tail(model, None, t)),
    _mean("class_mean_level(k)", "The mean number of jobs of class k", _level, refusal=_no_such_class),
    _mean("class_mean_wait(k)", "E(sojourn - service) in class k", _wait, refusal=_no_such_class),
    _mean("class_mean_sojourn(k)", "E(sojourn) in class k", _sojourn, refusal=_no_such_class),
    _chance("class_sojourn_tail(k,t)", "P(sojourn > t) in class k", _tail, refusal=_no_such_class),
)
