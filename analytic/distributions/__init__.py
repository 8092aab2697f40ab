"""Laws of non-negative times, with the interface of scipy.stats."""

from analytic.distributions.acyclic import canonical_form, least_scv
from analytic.distributions.base import Distribution
from analytic.distributions.families import (
    coxian,
    deterministic,
    erlang,
    exponential,
    gamma,
    generalised_exponential,
    hyperexponential,
    hypoexponential,
    lognormal,
    pareto,
    uniform,
    weibull,
)
from analytic.distributions.general import empirical
from analytic.distributions.matrix.continuous import MatrixExponential, PhaseType
from analytic.distributions.matrix.discrete import DiscretePhaseType, MatrixGeometric
from analytic.distributions.operations import maximum, minimum, mixture, sum_of
from analytic.distributions.terminals import MultiTerminal, given_greater, given_less

__all__ = [
    "DiscretePhaseType",
    "Distribution",
    "MatrixExponential",
    "MatrixGeometric",
    "MultiTerminal",
    "PhaseType",
    "canonical_form",
    "coxian",
    "deterministic",
    "empirical",
    "erlang",
    "exponential",
    "gamma",
    "generalised_exponential",
    "given_greater",
    "given_less",
    "hyperexponential",
    "hypoexponential",
    "least_scv",
    "lognormal",
    "maximum",
    "minimum",
    "mixture",
    "pareto",
    "sum_of",
    "uniform",
    "weibull",
]
