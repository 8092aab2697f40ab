"""The registry of methods for a law: its own formulas, and two other ways that serve as cross-checks."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from analytic.core.ensemble import estimated
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.value import Value, trusted
from analytic.distributions.base import Distribution, Measure
from analytic.distributions.combined import Sum
from analytic.distributions.integrals import TIE, quadrature_rule
from analytic.numerics.laplace import invert_laplace

Reader = Callable[..., Value]  # takes the name of a measure, and then its arguments

_MOST_BREAKS = 200  # for inversion; a round limit


def by_quadrature(law: Distribution, measure: Measure, *arguments: float) -> Value:
    """Find a measure as an expectation E g(X), by summing over the atoms and integrating over the density.

    Gauss's rule is applied on each panel of the density. The error counts the mass that the rule misses, and the terms
    from where the density underflows or is singular.

    Raises DeclinedError for the density itself, for a sum of general laws, and for a tail index below 4 plus the order
    of the moment, which is a round margin.
    """
    if measure == "pdf" or law.tail_index < 4 + (arguments[0] if measure == "moment" else 0):
        raise DeclinedError("quadrature starts from the density, and needs a tail that is not too heavy")
    if measure == "factorial_moment":
        raise DeclinedError("quadrature gives no factorial moments")
    if isinstance(law, Sum):
        raise DeclinedError("the density of this sum is itself an integral")
    cut = arguments[0] if measure in ("cdf", "sf") else 0.0
    # exp(-s t) must be resolved until it underflows, near s t = 750: it may move the bulk of the integral far left.
    extra = np.arange(1, 750, 3) / abs(arguments[0]) if measure == "lst" and arguments[0] else np.array([cut])
    points, masses = quadrature_rule(law, extra)
    points, masses = points[masses > 0], masses[masses > 0]
    with np.errstate(all="ignore"):
        if measure == "scv":
            terms = (np.sqrt(masses) * (points / (masses @ points) - 1)) ** 2
        elif measure == "moment":
            terms = np.exp(np.log(masses) + np.log(points) * arguments[0]) if arguments[0] else masses
        elif measure == "lst":
            terms = np.exp(np.log(masses) - arguments[0] * points)
        else:
            terms = masses * ((points <= cut * (1 + TIE)) == (measure == "cdf"))
    value, unresolved = math.fsum(terms), float(terms[masses < 1e-280].sum())
    if not law.discrete and (first_edge := law.density_panels.edges[1]) < 1e-14 * law.landmarks.min():
        unresolved += float(terms[(points > 0) & (points < first_edge)].sum())  # the density is singular at 0
    accuracy = 1e-13 + law.accuracy + 8 * abs(masses.sum() - 1)
    return estimated("quadrature", [value, value + unresolved], accuracy, float(measure == "scv"))


def by_inversion(law: Distribution, measure: Measure, *arguments: float) -> Value:
    """Find the cdf, the tail or the density at one time t > 0, by inverting a Laplace transform numerically.

    With F(s) = E exp(-s X), their transforms are F(s) / s, (1 - F(s)) / s, and F(s) less the terms of the atoms. For
    the tail, the inversion is told its rate of decay, so that a small value keeps its digits.

    Raises DeclinedError for other measures, for a discrete law or one with over 200 breaks, within 1% of a break, and
    for a value below 1000 times its error. These limits, and the factor on the law's accuracy, are round margins.
    """
    if measure not in ("cdf", "sf", "pdf") or not arguments[0] > 0:
        raise DeclinedError("inversion gives the cdf, the tail and the density at positive times")
    t = arguments[0]
    if law.discrete or len(law.breaks) > _MOST_BREAKS or np.isclose(law.breaks, t, rtol=1e-2, atol=0).any():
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


def own_formulas(kind: str, name: str, route: Route, summary: str) -> Method[Any, Reader]:
    """The method that uses a model's own formulas, if its `method` is `name`. `kind` is "law" or "process"."""
    need = Need[Any](f"a {kind} that has these formulas", lambda model: model.method == name)
    return Method(name, route, summary, lambda model: model.checked, [need])


def inversion(run: Callable[[Any], Reader], informative: Callable[[Any], bool] = lambda _: True) -> Method[Any, Reader]:
    """The method `laplace_inversion`, which laws and processes each `run` in their own way."""
    summary = "Numerical inversion of the Laplace transform"
    return Method("laplace_inversion", Route.TRANSFORM, summary, run, informative=informative)


def _quadrature(law: Distribution) -> Reader:
    return law.checked if law.method == "quadrature" else partial(by_quadrature, law)


_own = partial(own_formulas, "law")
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
    Method("quadrature", Route.GRID, "Numerical integration of the density", _quadrature),
    inversion(lambda law: partial(by_inversion, law)),
)
