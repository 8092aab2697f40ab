"""The registry of methods for a law: its own formulas, and two other ways that serve as cross-checks."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from analytic.core.ensemble import estimated
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.value import Value, trusted
from analytic.distributions.base import Distribution, Measure
from analytic.distributions.combined import Sum
from analytic.numerics.laplace import invert_laplace
from analytic.numerics.panels import gauss_rule

Reader = Callable[..., Value]  # takes the name of a measure, and then its arguments

_MOST_ATOMS = 200


def by_quadrature(law: Distribution, measure: Measure, *arguments: float) -> Value:
    """Integrate the density and sum over the atoms. The density itself is not found this way."""
    if measure == "pdf" or law.tail_index < 4 + (arguments[0] if measure == "moment" else 0):
        raise DeclinedError("quadrature starts from the density, and needs a tail that is not too heavy")
    if isinstance(law, Sum):
        raise DeclinedError("the density of this sum is itself an integral")
    points, masses = law.atoms
    cut = arguments[0] if measure in ("cdf", "sf") else 0.0
    if not law.discrete:
        edges = law.density_panels.edges
        # exp(-s t) must be resolved too, and it may move the bulk of the integral far to the left.
        extra = np.arange(1, 750, 3) / abs(arguments[0]) if measure == "lst" and arguments[0] else np.array([cut])
        nodes, weights = (x.ravel() for x in gauss_rule(np.union1d(edges, extra.clip(0, edges[-1]))))
        points, masses = np.r_[points, nodes], np.r_[masses, weights * law.density(nodes)]
    points, masses = points[masses > 0], masses[masses > 0]
    with np.errstate(all="ignore"):
        if measure == "scv":
            terms = (np.sqrt(masses) * (points / (masses @ points) - 1)) ** 2
        elif measure == "moment":
            terms = np.exp(np.log(masses) + np.log(points) * arguments[0]) if arguments[0] else masses
        elif measure == "lst":
            terms = np.exp(np.log(masses) - arguments[0] * points)
        else:
            terms = masses * ((points <= cut * (1 + 1e-12)) == (measure == "cdf"))
    value, unresolved = math.fsum(terms), float(terms[masses < 1e-280].sum())
    if not law.discrete and edges[1] < 1e-14 * law.landmarks.min():  # the first panel is singular
        unresolved += float(terms[(points > 0) & (points < edges[1])].sum())
    accuracy = 1e-13 + law.accuracy + 8 * abs(masses.sum() - 1)
    return estimated("quadrature", [value, value + unresolved], accuracy, float(measure == "scv"))


def by_inversion(law: Distribution, measure: Measure, *arguments: float) -> Value:
    """Invert the Laplace transform, for the cdf, the tail or the density of a law with few atoms."""
    if measure not in ("cdf", "sf", "pdf") or not arguments[0] > 0:
        raise DeclinedError("inversion gives the cdf, the tail and the density at positive times")
    t = arguments[0]
    if law.discrete or len(law.breaks) > _MOST_ATOMS or np.isclose(law.breaks, t, rtol=1e-2, atol=0).any():
        raise DeclinedError("inversion is not accurate near a jump of the law or of its density")
    if measure == "sf":
        decay = min(law.decay, 30 / t) if law.method == "quadrature" or math.isinf(law.decay) else law.decay
        found = invert_laplace(law.tail_transform, t, abscissa=-decay, nonnegative=True)
    elif measure == "cdf":
        found = invert_laplace(lambda s: law.transform(s) / s, t, nonnegative=True)
    else:
        found = invert_laplace(lambda s: law.transform(s) - law.atom_transform(s), t, nonnegative=True)
    error = found.error + 1000 * law.accuracy * abs(found.value)
    if not found.value > 1000 * error:
        raise DeclinedError("the value is too small for inversion")
    return trusted(found.value, error, "laplace_inversion")


def _own(name: str, route: Route, summary: str) -> Method[Distribution, Reader]:
    """The formulas that a law brings with it."""
    need = Need[Distribution]("a law that has these formulas", lambda law: law.method == name)
    return Method(name, route, summary, lambda law: law.checked, [need])


METHODS = Methods[Distribution, Reader](
    Method(
        "uniformization",
        Route.UNIFORMIZATION,
        "The matrix formulas of a continuous phase-type or matrix-exponential law",
        lambda law: (law.phase_type() or law).checked,
        [Need("a phase-type or matrix-exponential law", lambda x: (x.phase_type() or x).method == "uniformization")],
        informative=lambda law: law.method == "uniformization",
    ),
    _own("matrix_powers", Route.UNIFORMIZATION, "The matrix formulas of a discrete phase-type or matrix-geometric law"),
    _own("closed_form", Route.CLOSED_FORM, "The formulas of a named family"),
    Method(
        "quadrature",
        Route.GRID,
        "Numerical integration of the density",
        lambda law: law.checked if law.method == "quadrature" else partial(by_quadrature, law),
    ),
    Method(
        "laplace_inversion",
        Route.TRANSFORM,
        "Numerical inversion of the Laplace transform",
        lambda law: partial(by_inversion, law),
    ),
)
