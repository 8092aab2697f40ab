"""The measures of a fluid queue. Each is observed as the mean of a function of the level and the phase."""

import math
from functools import partial
from typing import Any

from scenarios.core.measure import Declaration, Measures, always, bounded_level
from simulate.observers.fluid import FluidStatistic
from simulate.stream import NON_NEGATIVE, PROBABILITY

_precise = partial(Declaration, precise=always)


def _power(model: Any, k: int = 1) -> FluidStatistic:
    return FluidStatistic(lambda level, _: level**k, NON_NEGATIVE)


def _above(model: Any, x: float, t: float | None = None) -> FluidStatistic | None:
    return None if t == 0 else FluidStatistic(lambda level, _: level > x * (1 + 1e-12), PROBABILITY, t)


def _at(x: float, t: float | None = None) -> FluidStatistic | None:
    return None if t == 0 else FluidStatistic(lambda level, _: level == x, PROBABILITY, t)


def _between(model: Any, x: float, y: float) -> FluidStatistic:
    return FluidStatistic(lambda level, _: ((level > x) & (level <= y)) / (y - x), NON_NEGATIVE)


def _not_rising(model: Any, x: float, y: float) -> str | None:
    return None if x < y else "the levels must rise"


def _overflow(model: Any) -> FluidStatistic:
    top, rates = model.buffer or math.inf, model.tables.rates[-1].clip(min=0)
    return FluidStatistic(lambda level, phase: (level == top) * rates[phase.astype(int)], NON_NEGATIVE)


MEASURES = Measures(
    _precise("mean_level", "E(level)", _power),
    _precise("level_moment(k)", "E(level**k)", _power),
    _precise("level_tail(x)", "P(level > x)", _above),
    Declaration("level_tail(x,t)", "P(level > x) at time t", _above, at_time=True),
    Declaration("level_quantile(q)", "The least x with P(level <= x) >= q"),
    _precise("p_empty", "P(level = 0)", lambda _: _at(0)),
    Declaration("p_empty(t)", "P(level = 0) at time t", lambda _, t: _at(0, t), at_time=True),
    _precise("p_full", "P(level = buffer)", lambda model: _at(model.buffer or math.inf)),
    _precise("p_phase(i)", "P(phase = i)", lambda _, i: FluidStatistic(lambda _, phase: phase == i, PROBABILITY)),
    _precise("density(x)", "The density of the level, apart from its atoms"),
    Declaration("mean_density(x,y)", "P(x < level <= y) / (y - x)", _between, refusal=_not_rising),
    _precise("decay_rate", "The positive exponent of the tail", refusal=bounded_level),
    _precise("overflow_rate", "The fluid that is lost in unit time", _overflow),
    Declaration("mean_busy_period", "The mean time for which the level stays above 0"),
    Declaration("mean_idle_period", "The mean time for which the level stays at 0"),
)
