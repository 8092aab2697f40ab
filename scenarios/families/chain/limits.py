"""A chain's two limits, put in a form that can be checked: the far tail, and heavy traffic."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import analytic
from analytic import Chain, ChainSolution, HeavyTrafficLimit, NoAnswerError, Value
from analytic.chains.law import Law
from analytic.chains.structure import longest_period, slowest_rate
from analytic.core.arrays import Array
from analytic.core.solution import read_off
from scenarios.core.answer import Answer
from scenarios.core.limits import (
    LIMIT_POINTS,
    PROBE_TAILS,
    SMALL_BIAS,
    LimitPoint,
    TailProbe,
    distance_from_exponential,
)
from scenarios.core.measure import Measure
from scenarios.core.model import Model
from simulate.observers.chain import Average, Path, TimeAverages
from simulate.stream import PROBABILITY

_SETTLED = 1e-3


def tail_probe(chain: Chain, path: Callable[[np.random.Generator], Path]) -> TailProbe | None:
    """Estimate gamma as E(J - c - 1)+ / E(J - c)+, which it equals if the law is geometric above level c.

    The lowest c is taken at which the exact ratio is close to gamma. With a period d, the step is d levels.
    """
    solution, dominant = analytic.solve_chain(chain), analytic.dominant_eigenpair(chain)
    step, start = longest_period(chain.segments[-1]), chain.segments[-1].start
    if not 2e-3 < dominant.gap < 1:
        return None
    predicted, gap = dominant.gamma**step, -math.expm1(-step * dominant.exponent)
    for tail in PROBE_TAILS:
        cut = max(start, int(solution.level_quantile(1 - tail).value))
        if solution.level_tail(cut).value < 1e-5:
            return None
        levels = np.arange(cut + 1, cut + 4 * step + math.ceil(30 / dominant.exponent))
        average = _excess_ratio(cut, step)
        bias = abs(read_off(solution, partial(_exact_ratio, average, levels)).value - predicted)
        if bias <= SMALL_BIAS * gap:
            break
    else:
        return None
    slowest = 1 / slowest_rate(chain)
    return TailProbe(
        lambda rng: TimeAverages(path(rng), {"decay": average}, slowest), Value(predicted, 1e-12), bias, gap
    )


def _exact_ratio(average: Average, levels: Array, law: Law) -> float:
    numerator, denominator = average.totals(levels, np.array([[law.level(level).sum()] for level in levels.tolist()]))
    return float(numerator / denominator)


def _excess_ratio(cut: int, step: int) -> Average:
    return Average(
        lambda level: np.maximum(level - cut - step, 0),
        per=lambda level: np.maximum(level - cut, 0),
        limits=PROBABILITY,
    )


def limit_point(chain: Chain, answer: Answer) -> LimitPoint:
    """Measure the four distances that vanish in heavy traffic."""
    solution, limit = answer.solution, analytic.heavy_traffic_limit(chain)
    phases, phase_errors = solution.phase_law()
    phases[: len(limit.phase_law)] -= limit.phase_law
    mean = solution.mean_level()
    distances = {
        "scaled_level": distance_from_exponential(solution.level_tail, limit.mean),
        "phase_law": Value(float(np.abs(phases).sum() / 2), float(phase_errors.sum())),
        "joint_law": _joint_distance(solution, limit),
        "geometric_error": Value(abs((limit.mean - 1) / mean.value - 1), mean.error / mean.value),
    }
    return LimitPoint(answer, limit.mean, distances, _settled(chain, solution, limit.mean))


def _joint_distance(solution: ChainSolution, limit: HeavyTrafficLimit) -> Value:
    """The chapter's Proposition 5.3: P(level > x * mean, phase i) tends to exp(-x) q[i], a product.

    The gaps are summed over the phases, and the largest sum over some x is taken.
    """
    sums, errors = [], []
    for x in LIMIT_POINTS:
        gaps, error = solution.tail_by_phase(x * limit.mean)
        gaps[: len(limit.phase_law)] -= math.exp(-x) * limit.phase_law
        sums.append(float(np.abs(gaps).sum()))
        errors.append(float(error.sum()))
    return Value(max(sums), max(errors))


def _settled(chain: Chain, solution: ChainSolution, scale: float) -> bool:
    """Whether the boundary holds next to no mass, and both it and the second eigenvalue are lost at this scale."""
    start = chain.segments[-1].start + chain.longest_jump
    if start > _SETTLED * scale or 1 - solution.level_tail(start).value > _SETTLED:
        return False
    try:
        moduli = np.abs(analytic.spectrum(chain).eigenvalues)
    except NoAnswerError:
        return False
    return int(((moduli < 1) & (moduli > 1 - 1 / (_SETTLED * scale))).sum()) <= 1


def require_decay_rate(model: Model, chain: Chain, measures: Sequence[Measure]) -> None:
    """Raise DeclinedError if one of `measures` rests on a ratio of neighbouring levels that cycles and has no limit."""
    for measure in measures:
        if measure.name in ("decay_rate", "geometric_mean_level") and longest_period(chain.segments[-1]) > 1:
            model.solve().value(measure)
