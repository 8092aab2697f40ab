"""The measures of a fluid queue. All but the decay rate are observed on paths."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from scenarios.core.measure import Declaration, Measures, SecondReader, bounded_level
from scenarios.families.fluid.decay import decay_rate
from simulate.observers.fluid import FluidQuantile, FluidStatistic, OfState
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array

_PERRON = SecondReader("the Perron root of the file's numbers", "file", lambda model: decay_rate(model.tables))


def _power(model: Any, k: int = 1) -> FluidStatistic:
    return FluidStatistic(lambda level, _: level**k, NON_NEGATIVE, power=k)


def _above(model: Any, x: float, t: float | None = None) -> FluidStatistic:
    return FluidStatistic(lambda level, _: level > x * (1 + 1e-12), PROBABILITY, t, beyond=x)


def _at(x: float, t: float | None = None) -> FluidStatistic:
    return FluidStatistic(lambda level, _: level == x, PROBABILITY, t, beyond=x or math.inf)


def _between(model: Any, x: float, y: float) -> FluidStatistic:
    return FluidStatistic(lambda level, _: ((level > x) & (level <= y)) / (y - x), NON_NEGATIVE, beyond=x)


def _not_rising(model: Any, x: float, y: float) -> str | None:
    return None if x < y else "the levels must rise"


def _overflow(model: Any) -> FluidStatistic:
    top, rates = model.buffer or math.inf, model.tables.rates[-1].clip(min=0)
    return FluidStatistic(lambda level, phase: (level == top) * rates[phase], NON_NEGATIVE, beyond=top)


def _in_phase(i: int, whole: FluidStatistic) -> FluidStatistic:
    return replace(whole, values=lambda level, phase: whole.values(level, phase) * (phase == i))


def _mean_given(model: Any, i: int) -> FluidStatistic:
    return replace(_in_phase(i, _power(model)), per=lambda _, phase: phase == i)


def _density(model: Any, x: float, only: int | None = None) -> FluidStatistic:
    """The density just above x, in all phases or `only` one, from the crossings of x. No bin's width biases it.

    A crossing at the rate r spends the time 1 / |r| in a unit of level. For a phase with the variance v, take the f
    whose slope falls linearly from 2 / v at x to 0 at x + h, and is 0 elsewhere. By Tanaka's formula that time is

        the change in f + the integral over time of (1 / h - r f'), while the level is in (x, x + h),

    apart from a term of mean zero, for any h within the region. A phase that stands still crosses nothing, so the mean
    time spent in such phases is charged to the moving phase that leads to them.
    """
    tables = model.tables
    if not 0 <= x < tables.edges[-1]:
        return FluidStatistic(lambda level, _: 0 * level, NON_NEGATIVE)
    k = np.searchsorted(tables.edges, x, side="right") - 1
    rates, variances, switching = tables.rates[k], tables.variances[k], tables.switching[k]
    spreads, h = variances > 0, min(tables.edges[k + 1] - x, math.sqrt(variances.max() / tables.clock) or 1.0)
    still = ~spreads & (rates == 0)
    counted = np.ones(len(rates)) if only is None else np.eye(len(rates))[only]
    stays = np.linalg.solve((np.diag(switching.sum(axis=1)) - switching)[np.ix_(still, still)], counted[still])
    weights = counted + switching[:, still] @ stays
    slopes = 2 / np.where(spreads, variances, np.inf)
    steps = 1 / np.where(spreads | still, np.inf, rates)

    def within(level: Array, phase: Array) -> Array:
        inside = spreads[phase] & (level > x) & (level < x + h)
        return np.asarray(inside * weights[phase] * (1 / h - (rates * slopes)[phase] * (1 - (level - x) / h)))

    def f(level: Array, phase: Array) -> Array:
        depth = (level - x).clip(0, h)
        return np.asarray(steps[phase] * (level > x) + slopes[phase] * depth * (1 - depth / (2 * h)))

    return FluidStatistic(
        within, NON_NEGATIVE, by_leg=lambda a, b, i: tables.clock * weights[i] * (f(b, i) - f(a, i)), beyond=x
    )


def _period(during: OfState, model: Any) -> FluidStatistic | None:
    """The time `during` which something holds, for each departure from 0. A diffusion departs infinitely often."""
    if model.tables.variances.any():
        return None
    return FluidStatistic(during, NON_NEGATIVE, per_leg=lambda a, b, _: model.tables.clock * ((a == 0) & (b > 0)))


MEASURES = Measures(
    Declaration("mean_level", "E(level)", _power),
    Declaration("level_moment(k)", "E(level**k)", _power),
    Declaration("level_tail(x)", "P(level > x)", _above),
    Declaration("level_tail(x,t)", "P(level > x) at time t", _above, at_time=True),
    Declaration("level_quantile(q)", "The least x with P(level <= x) >= q", lambda _, q: FluidQuantile(q)),
    Declaration("p_empty", "P(level = 0)", lambda _: _at(0)),
    Declaration("p_empty(t)", "P(level = 0) at time t", lambda _, t: _at(0, t), at_time=True),
    Declaration("p_full", "P(level = buffer)", lambda model: _at(model.buffer or math.inf)),
    Declaration("p_phase(i)", "P(phase = i)", lambda _, i: FluidStatistic(lambda _, phase: phase == i, PROBABILITY)),
    Declaration("density(x)", "The density of the level, apart from its atoms", _density),
    Declaration("phase_tail(i,x)", "P(phase = i, level > x)", lambda model, i, x: _in_phase(i, _above(model, x))),
    Declaration("phase_density(i,x)", "The part of the density in phase i", lambda model, i, x: _density(model, x, i)),
    Declaration("phase_empty(i)", "P(phase = i, level = 0)", lambda _, i: _in_phase(i, _at(0))),
    Declaration(
        "phase_full(i)", "P(phase = i, level = buffer)", lambda model, i: _in_phase(i, _at(model.buffer or math.inf))
    ),
    Declaration("mean_level_given(i)", "E(level | phase = i)", _mean_given),
    Declaration("mean_density(x,y)", "P(x < level <= y) / (y - x)", _between, refusal=_not_rising),
    Declaration("decay_rate", "The positive exponent of the tail", second_readers=[_PERRON], refusal=bounded_level),
    Declaration("overflow_rate", "The fluid that is lost in unit time", _overflow),
    Declaration(
        "mean_busy_period", "The mean time for which the level stays above 0", partial(_period, lambda x, _: x > 0)
    ),
    Declaration(
        "mean_idle_period", "The mean time for which the level stays at 0", partial(_period, lambda x, _: x == 0)
    ),
)
