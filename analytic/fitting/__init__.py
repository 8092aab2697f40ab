"""From moments, laws or measured times to phase-type laws and MAPs."""

from analytic.fitting.correlation import match_correlation
from analytic.fitting.distances import Approximation, discretise, fit_discrete, minimise_distance
from analytic.fitting.moments import match_moments, third_moment_bounds
from analytic.fitting.search import Fit, fit_map, fit_phase_type, log_likelihood
from analytic.fitting.time_scales import fit_time_scales
from analytic.fitting.waits import replayed_waits

__all__ = [
    "Approximation",
    "Fit",
    "discretise",
    "fit_discrete",
    "fit_map",
    "fit_phase_type",
    "fit_time_scales",
    "log_likelihood",
    "match_correlation",
    "match_moments",
    "minimise_distance",
    "replayed_waits",
    "third_moment_bounds",
]
