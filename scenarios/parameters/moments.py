"""Moments of a law from the numbers in its table, with no code of the methods. Control variates need exact means."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy

from scenarios.parameters import laws
from scenarios.parameters.laws import LawTable
from simulate.stream import Array

_AGREEMENT = 1e-9  # between two quadratures; a run would need 1e18 draws to notice such an error
_ATOM = 1e-13  # relative; half the width of the cell that holds an atom
_MOST_KNOTS, _MOST_PHASES = 5000, 30  # round limits on work


def mean_of(law: LawTable) -> float:
    """E X, or NaN if it cannot be vouched for."""
    try:
        with np.errstate(all="ignore"):
            mean = _moment(law, 1)
    except (np.linalg.LinAlgError, ArithmeticError):
        return math.nan
    return mean if 0 < mean < math.inf else math.nan


def mixed(values: list[float], weights: list[float]) -> float:
    """The weighted mean. A value without weight may be infinite."""
    return math.fsum(x * weight for x, weight in zip(values, weights, strict=True) if weight > 0) / math.fsum(weights)


def simple_moment(law: LawTable, k: int, of_part: Callable[[LawTable, int], float]) -> float | None:
    """E X**k where a formula gives it to rounding, or else None. `of_part` gives the moments of its parts."""
    match law:
        case laws.Shaped(type="pareto"):
            return float(np.power(law.scale, k) * law.shape / (law.shape - k)) if k < law.shape else math.inf
        case laws.Shaped(type="weibull"):
            return float(np.exp(k * math.log(law.scale) + math.lgamma(1 + k / law.shape)))
        case laws.Shaped(type="gamma"):
            return math.prod((law.shape + n) * law.scale for n in range(k))
        case laws.Exponential() | laws.Erlang():
            return math.prod((getattr(law, "stages", 1) + n) / law.rate for n in range(k))
        case laws.Hyperexponential():
            return mixed([math.prod((1 + n) / rate for n in range(k)) for rate in law.rates], law.probabilities)
        case laws.Lognormal():
            return float(np.exp(k * law.mu + (k * law.sigma) ** 2 / 2))
        case laws.Deterministic():
            return float(np.power(law.value, k))
        case laws.Scaled():
            return float(np.power(law.factor, k) * of_part(law.of, k))
        case laws.Mixed():
            return mixed([of_part(part, k) for part in law.of], law.probabilities)
        case laws.Equilibrium():
            return of_part(law.of, k + 1) / (k + 1) / of_part(law.of, 1)
    return None


def _moment(law: LawTable, k: int) -> float:
    if (value := simple_moment(law, k, _moment)) is not None:
        return value
    if (form := _phases(law)) is not None:
        return math.factorial(k) * float(form[0] @ np.linalg.matrix_power(-form[1], -k).sum(axis=1))
    match law:
        case laws.Uniform():
            return sum(law.low**j * law.high ** (k - j) for j in range(k + 1)) / (k + 1)
        case laws.Empirical():
            return float(np.power(law.data, k).mean())
        case laws.Stepped() if k <= 2:
            visits = np.linalg.inv(np.eye(len(law.alpha)) - law.matrix)
            return float(law.alpha @ (visits if k == 1 else 2 * visits @ visits - visits).sum(axis=1))
        case laws.Combined(type="sum"):  # the series of E X**j / j! multiply
            series = ([1, *(_moment(part, j) / math.factorial(j) for j in range(1, k + 1))] for part in law.of)
            return math.factorial(k) * float(reduce(np.convolve, series, np.ones(1))[k])
    return _by_quadrature(law, k)


def _phases(law: LawTable) -> tuple[Array, Array] | None:
    """The start vector and the generator of a law that is told by its phases."""
    match law:
        case laws.Continuous():
            return np.array(law.alpha), np.array(law.generator)
        case laws.Hyperexponential():
            return np.array(law.probabilities) / sum(law.probabilities), -np.diag(law.rates)
        case laws.Hypoexponential() | laws.Coxian():
            onwards = np.multiply(law.rates[:-1], getattr(law, "probabilities", 1))
            return np.eye(len(law.rates))[0], np.diag(onwards, 1) - np.diag(law.rates)
        case laws.GeneralisedExponential():
            return np.array([2 / (law.scv + 1)]), np.array([[-2 / (law.scv + 1) / law.mean]])
    return None


def _by_quadrature(law: LawTable, k: int) -> float:
    """The midpoint rule on cells that are even in log t between the knots, with Richardson's extrapolation.

    The cells are halved until two extrapolations agree. The result is NaN if they never do.
    """
    knots = np.unique(_knots(law))
    if len(knots) > _MOST_KNOTS:
        return math.nan
    edges = np.log(
        np.unique(np.r_[np.geomspace(1e-30, 1e30, 140), np.outer(knots[knots > 0], [1 - _ATOM, 1 + _ATOM]).flat])
    )
    sums, better = list[float](), [math.nan]
    for cells in 2 ** np.arange(5, 12 if len(knots) < 100 else 9):
        t = np.r_[
            -1e-300, 0, np.exp(np.interp(np.arange((len(edges) - 1) * cells + 1) / cells, range(len(edges)), edges))
        ]
        tail = _tail(law, t)
        sums.append(float(-np.diff(tail) @ ((t[1:] + t[:-1]) / 2) ** k))
        if not sums[-1] * _AGREEMENT > 1e3 * (t[2] ** k + tail[-1] * t[-1] ** k):  # too much lies off the grid
            break
        if len(sums) > 1:
            better.append((4 * sums[-1] - sums[-2]) / 3)
            if abs(better[-1] / better[-2] - 1) < _AGREEMENT:
                return better[-1]
    return math.nan


def tail_table(law: LawTable) -> tuple[Array, Array]:
    """Times, and P(X > t) there: 20,000 from where it leaves 1 until it is below 1e-87, and two about each knot."""
    knots = np.unique(_knots(law))
    edges, coarse = np.outer(knots[knots > 0], [1 - _ATOM, 1 + _ATOM]).ravel(), np.geomspace(1e-30, 1e30, 2000)
    with np.errstate(all="ignore"):
        tail = _tail(law, t := np.unique(np.r_[-1e-300, 0, coarse, edges]))
        low, high = (
            t[max(2, int(np.argmax(tail < tail[1] * (1 - 1e-9))) - 1)],
            t[tail >= 1e-87].max(initial=1e-30) * 1.1,
        )
        t = np.unique(np.r_[-1e-300, 0, np.geomspace(low, high, 20_000), edges])
        return t.clip(min=0), _tail(law, t)


def _knots(law: LawTable) -> Array:
    """The times at which the tail may jump or bend."""
    match law:
        case laws.Scaled():
            return law.factor * _knots(law.of)
        case laws.Residual():
            return _knots(law.of) - law.age
        case laws.Stepped():
            return np.arange(len(_tail_of_steps(law)))
        case laws.Combined() | laws.Mixed() | laws.Conditional():
            return np.hstack([_knots(part) for part in law.of])
    return np.hstack([getattr(law, key, []) for key in ("value", "data", "low", "high", "scale")])


def _tail(law: LawTable, t: Array) -> Array:
    """P(X > t) on a fine rising grid. It is NaN for a sum and for an equilibrium law."""
    x, tail = t.clip(min=0), np.full(len(t), math.nan)
    match law:
        case laws.Exponential() | laws.Erlang():
            tail = scipy.special.gammaincc(getattr(law, "stages", 1), law.rate * x)
        case laws.Shaped(type="gamma"):
            tail = scipy.special.gammaincc(law.shape, x / law.scale)
        case laws.Shaped(type="weibull"):
            tail = np.exp(-((x / law.scale) ** law.shape))
        case laws.Shaped(type="pareto"):
            tail = np.maximum(x / law.scale, 1) ** -law.shape
        case laws.Lognormal():
            tail = scipy.special.ndtr((law.mu - np.log(x)) / law.sigma)
        case laws.Uniform():
            tail = ((law.high - x) / (law.high - law.low)).clip(0, 1)
        case laws.Deterministic() | laws.Empirical():
            tail = 1 - np.searchsorted(np.sort(_knots(law)), x, side="right") / len(_knots(law))
        case laws.Stepped():
            tail = (steps := _tail_of_steps(law))[np.minimum(x, len(steps) - 1).astype(int)]
        case laws.Scaled():
            tail = _tail(law.of, t / law.factor)
        case laws.Mixed():
            tail = np.average([_tail(part, t) for part in law.of], axis=0, weights=law.probabilities)
        case laws.Combined(type="min" | "max"):
            tail = reduce(lambda a, b: a * b if law.type == "min" else a + b - a * b, (_tail(p, t) for p in law.of))
        case laws.Residual():
            both = _tail(law.of, law.age * (1 + _ATOM) + np.r_[0, x])
            tail = both[1:] / both[0]
        case laws.Conditional() if t[0] < 0:
            own, other = (_tail(part, t) for part in law.of)
            less, atoms = law.type == "given_less", np.diff(t) <= 4 * _ATOM * t[1:] + 1e-300
            above = np.where(atoms, other[1:] if less else other[:-1], (other[1:] + other[:-1]) / 2)
            tail = np.r_[-np.diff(own) * (above if less else 1 - above), own[-1]][::-1].cumsum()[::-1]
            tail /= tail[0]
        case _ if (form := _phases(law)) is not None and len(form[0]) <= _MOST_PHASES:
            tail = _tail_of_phases(*form, x)
    return np.where(t < 0, 1.0, tail)


def _tail_of_steps(law: laws.Stepped) -> Array:
    """P(X > n) until it is lost in rounding, or until there are too many knots."""
    rows, matrix = [np.array(law.alpha)], np.array(law.matrix)
    while np.abs(rows[-1]).sum() > 1e-20 and len(rows) <= _MOST_KNOTS:
        rows.append(rows[-1] @ matrix)
    return np.append(np.sum(rows, axis=1), 0)


def _tail_of_phases(alpha: Array, generator: Array, t: Array) -> Array:
    """alpha exp(generator t) 1, by taking one binary digit of t at a time."""
    step = 2.0 ** np.ceil(np.log2(1e3 * np.abs(np.linalg.inv(generator)).sum(axis=1).max()))
    rows, left = np.outer(t < step, alpha), np.where(t < step, t, 0)
    while (step := step / 2) * np.abs(generator).max() > 1e-15:
        due = np.flatnonzero(left >= step)
        rows[due] = rows[due] @ scipy.linalg.expm(generator * step)
        left[due] -= step
    return np.asarray(rows.sum(axis=1))
