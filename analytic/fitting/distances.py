"""Phase-type laws that lie near a given law, in continuous time or on a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from analytic.core.arrays import Array, require_number, require_whole
from analytic.core.errors import InvalidModelError
from analytic.distributions.acyclic import series
from analytic.distributions.base import Distribution
from analytic.distributions.general import Atoms
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.matrix.discrete import DiscretePhaseType
from analytic.distributions.matrix.representation import Representation
from analytic.numerics.panels import gauss_rule

Distance = Literal["cdf", "density", "entropy"]

_MOST_PHASES = 20  # a round limit on work
_MOST_STEPS = 100_000  # likewise
_TAIL = 1e-9  # the mass at an end of the given law that is not resolved; a round choice


@dataclass(frozen=True)
class Approximation:
    """The result of a local search for the nearest law.

    Attributes:
        model: The phase-type law that was found.
        distance: Its distance from the given law.
    """

    model: Representation
    distance: float


def minimise_distance(law: Distribution, order: int, distance: Distance = "cdf") -> Approximation:
    """Return the acyclic phase-type law that a local search finds nearest to a given law, and its distance.

    The search runs over the 2 order - 1 parameters of the first canonical form, which covers all acyclic laws.

    Args:
        law: The law to approximate, with the cdf F, the density f and a positive, finite mean.
        order: The number of phases, at most 20.
        distance: "cdf" for the integral of (F - G)**2, "density" for that of |f - g|, or "entropy" for that of f log(f
            / g), where G and g belong to the fit. A law with atoms allows only the first.

    Raises:
        InvalidModelError: If an argument is not as described.
    """
    if distance not in ("cdf", "density", "entropy"):
        raise InvalidModelError("distance", f"must be cdf, density or entropy, not {distance!r}")
    if distance != "cdf" and len(law.atoms[0]):
        raise InvalidModelError("law", "has atoms, so only the distance cdf applies")
    if not 0 < (unit := law.mean()) < np.inf:
        raise InvalidModelError("law", "must have a positive, finite mean")
    # The edges of the integral follow the law's quantiles, and go on to where a fit may have mass, by round choices.
    tails = np.r_[np.geomspace(_TAIL, 0.05, 10), np.linspace(0.1, 0.5, 5)]
    edges = np.unique(np.r_[0.0, law.ppf(tails), law.isf(tails), law.breaks[: 100 * (len(law.breaks) <= 100)]])
    edges = np.union1d(edges, np.geomspace(unit / 8, max(40 * unit, 4 * edges[-1]), 25))
    nodes, weights = (x.ravel() for x in gauss_rule(edges))
    given = law.sf(nodes) if distance == "cdf" else law.pdf(nodes)

    def measure(model: Representation) -> float:
        if distance == "cdf":
            return float(weights @ (model.above(nodes) - given) ** 2) / unit
        density = model.density(nodes)
        if distance == "entropy":
            return float(weights @ scipy.special.rel_entr(given, density + 1e-300))
        return float(weights @ np.abs(density - given)) + float(model.sf(edges[-1]))

    found = _search(PhaseType, order, unit, measure)
    return Approximation(found.model, found.distance * (unit if distance == "cdf" else 1))


def discretise(law: Distribution, step: float) -> Distribution:
    """Return the law of the time rounded to the nearest of step, 2 step, 3 step, ... This does not keep its moments.

    Args:
        law: Any law. The last 1e-9 or less of its tail is gathered on one point.
        step: The positive width of the grid.

    Raises:
        InvalidModelError: If the law spans more than 100,000 steps.
    """
    counts, masses = _rounded(law, step)
    return Atoms(counts * step, masses)


def fit_discrete(law: Distribution, order: int, step: float) -> Approximation:
    """Fit a discrete phase-type law to the number of steps in `discretise(law, step)`, by relative entropy.

    Args:
        law: Any law.
        order: The number of phases, at most 20.
        step: The width of the grid. A step near mean / order lets few phases reach a small SCV.

    Returns:
        The fit and its relative entropy. `model.scaled(step)` is in the original unit.

    Raises:
        InvalidModelError: If the order is too large, or the law spans more than 100,000 steps.
    """
    counts, masses = _rounded(law, step)

    def measure(model: Representation) -> float:
        return float(scipy.special.rel_entr(masses, model.mass_at(counts) + 1e-300).sum())

    return _search(DiscretePhaseType, order, float(counts @ masses), measure)


def _rounded(law: Distribution, step: float) -> tuple[Array, Array]:
    """The numbers of steps to which the law is rounded, and their masses."""
    last = law.isf(_TAIL) / require_number(step, "step", positive=True) + 2
    if last > _MOST_STEPS:
        raise InvalidModelError("step", f"is so short that the law spans more than {_MOST_STEPS} steps")
    counts = np.arange(1.0, int(last) + 1)
    masses = -np.diff(np.r_[1.0, law.sf((counts[:-1] + 0.5) * step), 0.0])
    return counts[masses > 0], masses[masses > 0]


def _search(
    kind: type[Representation], order: int, mean: float, measure: Callable[[Representation], float]
) -> Approximation:
    """Minimise `measure` over stages in a row, by the logarithms of their rates and of the chances of entering them.

    The search starts once near an Erlang law and once from widely spread rates. The starts and the bounds on the
    logarithms are round choices.
    """
    if require_whole(order, "order", 1) > _MOST_PHASES:
        raise InvalidModelError("order", f"is {order}, and the limit is {_MOST_PHASES}")

    def model(x: Array) -> Representation:
        rates = np.sort(np.exp(x[:order]) / mean)
        return series(kind, scipy.special.softmax(x[order:]), -np.expm1(-rates) if kind.discrete else rates)

    ramp = np.linspace(-1, 1, order)
    starts = np.r_[np.log(order) + 0.05 * ramp, 4 * np.eye(1, order)[0]], np.r_[order / 2 * ramp, ramp]
    bounds = scipy.optimize.Bounds(-20, 20)
    runs = [scipy.optimize.minimize(lambda x: measure(model(x)), start, bounds=bounds, tol=1e-13) for start in starts]
    best = min(runs, key=lambda run: run.fun)
    return Approximation(model(best.x), float(best.fun))
