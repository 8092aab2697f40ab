"""The named families."""

import math

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_probabilities, as_vector, require_number, require_whole
from analytic.core.errors import InvalidModelError
from analytic.distributions import general
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.matrix.representation import MOST_PHASES


def exponential(rate: float) -> Distribution:
    """The law without memory."""
    return erlang(1, rate)


def erlang(stages: int, rate: float) -> Distribution:
    """The sum of `stages` exponential times, each of this rate. `phase_type()` gives its matrices."""
    return general.Gamma(require_whole(stages, "stages", 1), 1 / require_number(rate, "rate", positive=True))


def hypoexponential(rates: ArrayLike) -> PhaseType:
    """The sum of exponential times with these rates, equal or not."""
    return coxian(rates, np.ones(len(_rates(rates)) - 1))


def hyperexponential(probabilities: ArrayLike, rates: ArrayLike) -> PhaseType:
    """An exponential time whose rate is drawn at random."""
    exits = _rates(rates)
    return PhaseType.of_parts(as_probabilities(probabilities, "probabilities", len(exits)), np.diag(0 * exits), exits)


def coxian(rates: ArrayLike, probabilities: ArrayLike) -> PhaseType:
    """Stages in a row. After stage i the time goes on with probabilities[i]; after the last it ends."""
    speeds = _rates(rates)
    onwards = as_vector(probabilities, "probabilities") if np.size(probabilities) else np.empty(0)
    if len(onwards) != len(speeds) - 1 or (onwards > 1).any():
        raise InvalidModelError("probabilities", f"must be {len(speeds) - 1} numbers from 0 to 1, one fewer than rates")
    moves, exits = np.diag(speeds[:-1] * onwards, k=1), speeds * np.r_[1 - onwards, 1]
    return PhaseType.of_parts(np.eye(1, len(speeds))[0], moves, exits)


def generalised_exponential(mean: float, scv: float) -> PhaseType:
    """Zero with the chance (scv - 1) / (scv + 1), and otherwise exponential."""
    if require_number(scv, "scv") < 1:
        raise InvalidModelError("scv", f"must be 1 or more, not {scv:g}")
    start = np.array([2 / (scv + 1)])
    rate = start / require_number(mean, "mean", positive=True)
    return PhaseType.of_parts(start, np.zeros((1, 1)), rate, (scv - 1) / (scv + 1))


def deterministic(value: float) -> Distribution:
    """Always the same time."""
    return general.empirical([require_number(value, "value")])


def uniform(low: float, high: float) -> Distribution:
    """Any time between the two, with equal density."""
    return general.Uniform(low, high)


def gamma(shape: float, scale: float) -> Distribution:
    """The mean is shape * scale."""
    return general.Gamma(shape, scale)


def weibull(shape: float, scale: float) -> Distribution:
    """P(X > t) = exp(-(t / scale)**shape)."""
    return general.Weibull(shape, scale)


def pareto(shape: float, scale: float) -> Distribution:
    """P(X > t) = (scale / t)**shape, from `scale` up."""
    return general.Pareto(shape, scale)


def lognormal(mu: float, sigma: float) -> Distribution:
    """log X is normal, with the mean mu and the standard deviation sigma."""
    if not abs(mu) < 600:
        raise InvalidModelError("mu", f"must lie between -600 and 600, not {mu}")
    return general.Lognormal(require_number(sigma, "sigma", positive=True), math.exp(mu))


def _rates(rates: ArrayLike) -> Array:
    vector = as_vector(rates, "rates")
    if not vector.all() or len(vector) > MOST_PHASES:
        raise InvalidModelError("rates", f"must all be greater than 0, and at most {MOST_PHASES} in number")
    return vector
