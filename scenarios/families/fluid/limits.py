"""A fluid queue's two limits, put in a form that can be checked: the far tail, and heavy traffic."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from analytic import Value
from analytic.fluid import Fluid, solve_fluid
from analytic.fluid.spectral import fluid_spectrum
from scenarios.core.answer import Answer
from scenarios.core.limits import PROBE_TAILS, SMALL_BIAS, LimitPoint, TailProbe, distance_from_exponential
from simulate import Stream
from simulate.observers.fluid import FluidStatistic
from simulate.stream import PROBABILITY


def tail_probe(fluid: Fluid, start: Callable[[FluidStatistic, np.random.Generator], Stream]) -> TailProbe | None:
    """Estimate exp(-1) as P(level > c + 1 / decay) / P(level > c), at the lowest c where that is nearly exact."""
    solution = solve_fluid(fluid)
    step, predicted = 1 / solution.decay_rate().value, math.exp(-1)
    for tail in PROBE_TAILS:
        cut = max(fluid.edges[-2], solution.level_quantile(1 - tail).value)
        here = solution.level_tail(cut).value
        bias = abs(solution.level_tail(cut + step).value / here - predicted) if here > 1e-5 else 1.0
        if bias <= SMALL_BIAS * predicted:
            break
    else:
        return None
    ratio = FluidStatistic(lambda x, _: x > cut + step, PROBABILITY, per=lambda x, _: x > cut)
    return TailProbe(partial(start, ratio), Value(predicted, 1e-9), bias, predicted)


def limit_point(fluid: Fluid, answer: Answer) -> LimitPoint:
    """The level times the decay rate tends to Exp(1)."""
    solution = answer.solution
    scale, mean = 1 / solution.decay_rate().value, solution.mean_level()
    distances = {
        "scaled_level": distance_from_exponential(solution.level_tail, scale),
        "scaled_mean": Value(abs(mean.value / scale - 1), mean.error / scale),
    }
    lengths = -1 / np.sort(fluid_spectrum(fluid).eigenvalues.real)[: fluid.regions[-1].rising - 1]
    settled = len(fluid.regions) == 1 and lengths.max(initial=0.0) < 1e-3 * scale and solution.p_empty().value < 1e-3
    return LimitPoint(answer, scale, distances, bool(settled))
