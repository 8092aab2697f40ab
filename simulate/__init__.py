"""Simulation with honest intervals. This package shares no code with `analytic`, so that it can judge it."""

from simulate.errors import CannotSimulateError
from simulate.output.intervals import Interval
from simulate.output.runs import Estimates, estimate, random_stream
from simulate.stream import Stream

__all__ = ["CannotSimulateError", "Estimates", "Interval", "Stream", "estimate", "random_stream"]
