"""The second reader of a queue's decay rate. It works from the tables of the story, with no code of the methods.

A count N(t) has the cumulant function K(s) = lim log E exp(s N(t)) / t. With c busy servers the level is the
arrivals less c counts of services, so its tail falls as exp(-s j) at the positive root of K_A(s) + c K_S(-s) = 0.
For a Markovian count, K(s) is the Perron root of the sum of exp(k s) D_k. For a renewal count it is the x at which
E exp(-x gap) = exp(-s).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from analytic import DeclinedError, Value
from scenarios.families.distribution.formulas import ROUNDING, stiffness, transform
from scenarios.parameters import arrivals
from scenarios.parameters.laws import LawTable
from simulate.inputs.sources import Markovian

_STEEPEST = 30.0  # a round limit on s
_MOST_PHASES = 150  # a round limit on work


def decay_rate(model: Any) -> Value:
    """The limit of p(j + 1) / p(j), for a stable queue with no capacity."""
    if isinstance(model.service, LawTable) and math.isinf(transform(model.service, -1e-200)):
        return Value(1.0, 0.0)  # the service has no exponential moment
    return _between(*(math.exp(-s) for s in _exponent(model)))


def geometric_mean_level(model: Any) -> Value:
    """decay_rate / (1 - decay_rate)."""
    return _between(*(1 / math.expm1(s) for s in _exponent(model)))


def _between(high: float, low: float) -> Value:
    return Value((low + high) / 2, (high - low) / 2 + ROUNDING * high)


def _exponent(model: Any) -> tuple[float, float]:
    """Two values of s between which the root lies, even if the equation is off by its rounding error."""

    def excess(s: float) -> float:
        """Negative below the root, positive above it, and counted in jobs."""
        growth: float = _cumulant(model.arrivals, s) / model.servers
        if isinstance(model.service, LawTable):
            return math.log(transform(model.service, -growth)) - s if growth < math.inf else growth
        return -growth / _cumulant(model.service, -s) * s - s

    if model.servers > 1 and not isinstance(model.service, LawTable):
        raise DeclinedError("several servers need independent service times")
    root = _root(excess, 1e-7, _STEEPEST)
    noise = ROUNDING * (1 + root) * (1 + max(stiffness(model.arrivals), stiffness(model.service)) / 100)
    for doubt in np.geomspace(1e-11, 0.01, 10).tolist():
        if excess(low := root * (1 - doubt)) < -noise and excess(high := root * (1 + doubt)) > noise:
            return low, high
    raise DeclinedError("the decay rate cannot be told from 0 or from 1")


def _root(function: Callable[[float], float], low: float, most: float) -> float:
    """Where a function turns positive above `low`. It may jump to infinity. The result is `most` if it never does."""
    if function(low) >= 0:
        return low
    while function(high := 4 * low) < 0:
        if (low := high) > most:
            return most
    return float(scipy.optimize.brentq(lambda x: min(function(x), 1.0), low, high, xtol=1e-300, maxiter=500))


def _cumulant(table: Any, s: float) -> float:
    """K(s), which may be infinite. Only for a Markovian table may s be negative."""
    if s > 5 * _STEEPEST:
        return math.inf
    match table:
        case LawTable():
            found = _root(lambda x: math.exp(-s) - transform(table, x), 1e-30, 1e60)
            return found if found < 1e60 else math.inf
        case arrivals.Poisson():
            return table.rate * math.expm1(s)
        case arrivals.CompoundPoisson():
            left = 1 - table.theta * math.exp(s)
            return table.rate * math.expm1(s) / left if left > 0 else math.inf
        case arrivals.Superposition():
            return sum(_cumulant(part, s) for part in table.of)
        case arrivals.Thinned(keep=[chance]):
            return _cumulant(table.of, math.log1p(chance * math.expm1(s)))
        case arrivals.Batched():
            weights = np.array(table.probabilities) / sum(table.probabilities)
            return _cumulant(table.of, float(scipy.special.logsumexp(s * np.arange(1, len(weights) + 1), b=weights)))
    if not isinstance(source := table.source(), Markovian) or len(source.blocks[0]) > _MOST_PHASES:
        raise DeclinedError("it has no cumulant function for this process")
    moves = source.blocks.sum(axis=0)
    if scipy.sparse.csgraph.connected_components(moves > 0, connection="strong")[0] > 1:
        raise DeclinedError("the phases form several classes")
    if s * len(source.blocks) > 300:
        raise DeclinedError("the batches are too large for floating point")
    tilted = np.tensordot(np.exp(s * np.arange(len(source.blocks))), source.blocks, 1) - np.diag(moves.sum(axis=1))
    return float(np.linalg.eigvals(tilted).real.max())
