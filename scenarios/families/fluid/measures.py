"""The measures of a fluid queue. Each is observed as the mean of a function of the level and the phase."""

import math
from typing import Any

from scenarios.core.measure import (
    Declaration,
    Measures,
    always,
    bounded_level,
    extreme_probability,
    high_order,
    missing_phase,
    negative_time,
)
from simulate.observers.fluid import FluidStatistic
from simulate.stream import NON_NEGATIVE, PROBABILITY


def _above(model: Any, x: float, t: float | None = None) -> FluidStatistic | None:
    return None if t == 0 else FluidStatistic(lambda level, _: level > x * (1 + 1e-12), PROBABILITY, t)


def _empty(model: Any, t: float | None = None) -> FluidStatistic | None:
    return None if t == 0 else FluidStatistic(lambda level, _: level == 0, PROBABILITY, t)


def _overflow(model: Any) -> FluidStatistic:
    top, rates = model.buffer or math.inf, model.tables.rates[-1].clip(min=0)
    return FluidStatistic(lambda level, phase: (level == top) * rates[phase.astype(int)], NON_NEGATIVE)


MEASURES = Measures(
    Declaration(
        "mean_level", "E(level)", lambda _: FluidStatistic(lambda level, _: level, NON_NEGATIVE), precise=always
    ),
    Declaration(
        "level_moment(k)",
        "E(level**k)",
        lambda _, k: FluidStatistic(lambda level, _: level**k, NON_NEGATIVE),
        precise=always,
        refusal=high_order,
    ),
    Declaration("level_tail(x)", "P(level > x)", _above, precise=always),
    Declaration("level_tail(x,t)", "P(level > x) at time t", _above, refusal=negative_time, at_time=True),
    Declaration("level_quantile(q)", "The least x with P(level <= x) >= q", refusal=extreme_probability),
    Declaration("p_empty", "P(level = 0)", _empty, precise=always),
    Declaration("p_empty(t)", "P(level = 0) at time t", _empty, refusal=negative_time, at_time=True),
    Declaration(
        "p_full",
        "P(level = buffer)",
        lambda model: FluidStatistic(lambda level, _: level == (model.buffer or math.inf), PROBABILITY),
        precise=always,
    ),
    Declaration(
        "p_phase(i)",
        "P(phase = i)",
        lambda _, i: FluidStatistic(lambda _, phase: phase == i, PROBABILITY),
        precise=always,
        refusal=missing_phase,
    ),
    Declaration("density(x)", "The density of the level, apart from its atoms", precise=always),
    Declaration(
        "mean_density(x,y)",
        "P(x < level <= y) / (y - x)",
        lambda _, x, y: FluidStatistic(lambda level, _: ((level > x) & (level <= y)) / (y - x), NON_NEGATIVE),
        refusal=lambda _, x, y: None if x < y else "the levels must rise",
    ),
    Declaration("decay_rate", "The positive exponent of the tail", precise=always, refusal=bounded_level),
    Declaration("overflow_rate", "The fluid that is lost in unit time", _overflow, precise=always),
    Declaration("mean_busy_period", "The mean time for which the level stays above 0"),
    Declaration("mean_idle_period", "The mean time for which the level stays at 0"),
)
