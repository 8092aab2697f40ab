"""The registry of methods for an arrival process: its own formulas, and Laplace inversion as a cross-check."""

from functools import partial

from analytic.core.method import Methods, Route
from analytic.distributions.methods import Reader, inversion, own_formulas
from analytic.processes.base import Process

_own = partial(own_formulas, "process")
METHODS = Methods[Process, Reader](
    _own(
        "matrix_formulas", Route.UNIFORMIZATION, "The matrix formulas of a BMAP; counts by uniformization and doubling"
    ),
    _own("renewal_theory", Route.TRANSFORM, "The moments of a general renewal process; counts by Laplace inversion"),
    _own("trace_statistics", Route.CLOSED_FORM, "Exact statistics of a trace that is replayed in a circle"),
    _own("sum_of_counts", Route.CLOSED_FORM, "The counts of a superposition, from those of its parts"),
    _own("thinned_counts", Route.CLOSED_FORM, "The counts of a thinned process, from those of the whole"),
    inversion(lambda process: (process.markov() or process).by_inversion, lambda process: process.markov() is not None),
)
