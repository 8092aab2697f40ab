"""Transforms and moments of a law from the numbers in its table, with no code of the methods. Second readers use them.

Each function raises DeclinedError for a type of law that has no simple formula.
"""

import math

import numpy as np
import scipy

from analytic import DeclinedError, Value
from scenarios.parameters import laws
from scenarios.parameters.laws import LawTable
from scenarios.parameters.moments import mixed, simple_moment

ROUNDING = 1e-12  # relative; a round margin over the error of these formulas


def transform(law: LawTable, s: float) -> float:
    """E exp(-s X), which may be infinite for a negative s."""
    with np.errstate(all="ignore"):
        return float(_transform(law, np.float64(s))) if s else 1.0


def _transform(law: LawTable, s: float) -> float:
    def stages(rate: float, count: float = 1) -> float:
        return float(np.exp(-count * np.log1p(s / rate))) if s > -rate else math.inf

    match law:
        case laws.Exponential():
            return stages(law.rate)
        case laws.Erlang():
            return stages(law.rate, law.stages)
        case laws.Shaped(type="gamma"):
            return stages(1 / law.scale, law.shape)
        case laws.Hypoexponential():
            return math.prod(map(stages, law.rates))
        case laws.Hyperexponential():
            return mixed([stages(rate) for rate in law.rates], law.probabilities)
        case laws.Coxian():
            ends = -np.diff(np.cumprod([1, *law.probabilities, 0]))
            return mixed(np.cumprod([stages(rate) for rate in law.rates]).tolist(), ends.tolist())
        case laws.GeneralisedExponential():
            return mixed([1, stages(2 / (law.scv + 1) / law.mean)], [law.scv - 1, 2])
        case laws.Continuous(type="ph"):
            return _of_phases(law, s)
        case laws.Deterministic():
            return float(np.exp(-s * law.value))
        case laws.Empirical():
            return float(np.exp(-s * np.array(law.data)).mean())
        case laws.Uniform():
            return float(np.exp(-s * law.low) * scipy.special.exprel(-s * (law.high - law.low)))
        case laws.Shaped() | laws.Lognormal():
            return _by_trapezoids(law, s)
        case laws.Scaled():
            return transform(law.of, s * law.factor)
        case laws.Mixed():
            return mixed([transform(part, s) for part in law.of], law.probabilities)
        case laws.Combined(type="sum"):
            return math.prod(transform(part, s) for part in law.of)
    raise DeclinedError("it has no formula for this type of law")


def _of_phases(law: laws.Continuous, s: float) -> float:
    """alpha (s I - T)^-1 t over the phases that are visited, and the atom at zero."""
    alpha, rates = np.array(law.alpha), np.array(law.generator)
    live = np.isfinite(scipy.sparse.csgraph.shortest_path(rates > 0)[alpha > 0]).any(axis=0)
    rates = rates[np.ix_(live, live)]
    if not live.any() or s <= np.linalg.eigvals(rates).real.max() * (1 - ROUNDING):
        return math.inf if live.any() else 1.0
    return float(alpha[live] @ np.linalg.solve(s * np.eye(len(rates)) - rates, -rates.sum(axis=1)) + (1 - alpha.sum()))


def _by_trapezoids(law: laws.Shaped | laws.Lognormal, s: float) -> float:
    """X is a smooth function of z, which is normal or the logarithm of an exponential. Two steps must agree."""
    if s < 0 and (law.type != "weibull" or law.shape < 1):
        return math.inf
    z = np.linspace(-40, 40, 8001)
    if isinstance(law, laws.Lognormal):
        times, weights = np.exp(law.mu + law.sigma * z), -(z**2 + math.log(2 * math.pi)) / 2
    else:
        times, weights = law.scale * np.exp((np.exp(z) if law.type == "pareto" else z) / law.shape), z - np.exp(z)
    terms = 0.01 * np.exp(weights - s * times)
    total = float(terms.sum())
    if total < math.inf and abs(total - 2 * terms[::2].sum()) + 100 * (terms[0] + terms[-1]) > ROUNDING * total / 2:
        raise DeclinedError("its quadrature does not settle")
    return total


def stiffness(table: object) -> float:
    """The widest ratio of two rates in any matrix of a table or of its parts. Rounding errors may grow by as much."""
    parts = getattr(table, "of", [])
    sizes = np.abs(np.concatenate([np.ravel(getattr(table, key, [])) for key in ("generator", "D0", "D1", "D")]))
    own = float(sizes.max() / sizes[sizes > 0].min()) if sizes.any() else 1.0
    return max([own, *map(stiffness, parts if isinstance(parts, list) else [parts])])


def lst(law: LawTable, s: float) -> Value:
    """The transform, with an error that counts its sensitivity to s near a pole."""
    value, slack = transform(law, s), ROUNDING * (1 + stiffness(law) / 100)
    return _finite(value, slack * value + abs(transform(law, s * (1 + slack)) - value))


def moment(law: LawTable, k: int) -> Value:
    """E X**k, for the laws whose tails may be too heavy for a simulation to show it."""
    with np.errstate(all="ignore"):
        value = _moment(law, k)
    return _finite(value, ROUNDING * (1 + k) * value)


def scv(law: LawTable) -> Value:
    """Var(X) / E(X)**2."""
    with np.errstate(all="ignore"):
        ratio = float(np.float64(_moment(law, 2)) / np.square(_moment(law, 1)))
    return _finite(ratio - 1, 8 * ROUNDING * ratio)


def _moment(law: LawTable, k: int) -> float:
    if (value := simple_moment(law, k, _moment)) is None:
        raise DeclinedError("it has no formula for this type of law")
    return value


def _finite(value: float, error: float) -> Value:
    if not (math.isfinite(error) and (value == 0 or abs(value) > 1e-280)):
        raise DeclinedError("the value is beyond the range of floating point")
    return Value(value, error + 1e-280)
