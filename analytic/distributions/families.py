"""The named families of laws. Each function raises InvalidModelError, naming the argument, for a value out of range."""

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
    """The exponential law with the mean 1 / rate. Raises InvalidModelError unless the rate is positive."""
    return erlang(1, rate)


def erlang(stages: int, rate: float) -> Distribution:
    """The sum of equal exponential stages. `phase_type()` gives its matrices.

    Args:
        stages: Their number, 1 or more.
        rate: The positive rate of each, so that the mean is stages / rate.
    """
    return general.Gamma(require_whole(stages, "stages", 1), 1 / require_number(rate, "rate", positive=True))


def hypoexponential(rates: ArrayLike) -> PhaseType:
    """The sum of exponential times with these positive rates, equal or not."""
    return coxian(rates, np.ones(len(_rates(rates)) - 1))


def hyperexponential(probabilities: ArrayLike, rates: ArrayLike) -> PhaseType:
    """An exponential time whose rate is drawn at random.

    Args:
        probabilities: The chance of each rate. They sum to 1.
        rates: The positive rates.
    """
    exits = _rates(rates)
    return PhaseType.of_parts(as_probabilities(probabilities, "probabilities", len(exits)), np.diag(0 * exits), exits)


def coxian(rates: ArrayLike, probabilities: ArrayLike) -> PhaseType:
    """Exponential stages in a row, after any of which the time may end.

    Args:
        rates: The positive rate of each stage.
        probabilities: For each stage but the last, the chance of going on to the next.
    """
    speeds = _rates(rates)
    onwards = as_vector(probabilities, "probabilities") if np.size(probabilities) else np.empty(0)
    if len(onwards) != len(speeds) - 1 or (onwards > 1).any():
        raise InvalidModelError("probabilities", f"must be {len(speeds) - 1} numbers from 0 to 1, one fewer than rates")
    moves, exits = np.diag(speeds[:-1] * onwards, k=1), speeds * np.r_[1 - onwards, 1]
    return PhaseType.of_parts(np.eye(1, len(speeds))[0], moves, exits)


def generalised_exponential(mean: float, scv: float) -> PhaseType:
    """Zero with the chance (scv - 1) / (scv + 1), and otherwise exponential.

    Args:
        mean: The positive mean, with the zeros included.
        scv: The squared coefficient of variation, 1 or more.
    """
    if require_number(scv, "scv") < 1:
        raise InvalidModelError("scv", f"must be 1 or more, not {scv:g}")
    start = np.array([2 / (scv + 1)])
    rate = start / require_number(mean, "mean", positive=True)
    return PhaseType.of_parts(start, np.zeros((1, 1)), rate, (scv - 1) / (scv + 1))


def deterministic(value: float) -> Distribution:
    """The law of a time that always equals `value`, which may be zero."""
    return general.empirical([require_number(value, "value")])


def uniform(low: float, high: float) -> Distribution:
    """The uniform law.

    Args:
        low: The least time, 0 or more.
        high: The greatest time, above `low`.
    """
    return general.Uniform(low, high)


def gamma(shape: float, scale: float) -> Distribution:
    """The law whose density is proportional to t**(shape - 1) exp(-t / scale).

    Args:
        shape: Positive; the squared coefficient of variation is 1 / shape.
        scale: Positive; the mean is shape * scale.
    """
    return general.Gamma(shape, scale)


def weibull(shape: float, scale: float) -> Distribution:
    """The law with P(X > t) = exp(-(t / scale)**shape).

    Args:
        shape: Positive; below 1 the tail is heavier than any exponential.
        scale: The positive unit of time.
    """
    return general.Weibull(shape, scale)


def pareto(shape: float, scale: float) -> Distribution:
    """The law with P(X > t) = (scale / t)**shape, from `scale` up.

    Args:
        shape: Positive; moments of this order and above are infinite.
        scale: The least time, positive.
    """
    return general.Pareto(shape, scale)


def lognormal(mu: float, sigma: float) -> Distribution:
    """The law of a time whose logarithm is normal.

    Args:
        mu: The mean of log X, between -600 and 600 so that exp(mu) is well within the range of doubles.
        sigma: The positive standard deviation of log X.
    """
    if not abs(mu) < 600:
        raise InvalidModelError("mu", f"must lie between -600 and 600, not {mu}")
    return general.Lognormal(require_number(sigma, "sigma", positive=True), math.exp(mu))


def _rates(rates: ArrayLike) -> Array:
    vector = as_vector(rates, "rates")
    if not vector.all() or len(vector) > MOST_PHASES:
        raise InvalidModelError("rates", f"must all be greater than 0, and at most {MOST_PHASES} in number")
    return vector
