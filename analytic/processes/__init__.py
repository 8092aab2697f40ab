"""Arrival processes: renewal, Markovian and measured."""

from analytic.processes.base import Process
from analytic.processes.bmap import BMAP, MAP
from analytic.processes.families import compound_poisson, ipp, mmpp, poisson
from analytic.processes.operations import batched, departures, superposition, thinned
from analytic.processes.renewal import Renewal
from analytic.processes.trace import Trace

__all__ = [
    "BMAP",
    "MAP",
    "Process",
    "Renewal",
    "Trace",
    "batched",
    "compound_poisson",
    "departures",
    "ipp",
    "mmpp",
    "poisson",
    "superposition",
    "thinned",
]
