"""The types of arrival process in a scenario file. Each is stated twice: as an analytic process, and as a source."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from analytic import processes
from analytic.numerics.graphs import bottleneck
from analytic.processes import Process
from scenarios.parameters.fields import Count, Matrix, NonNegative, Positive, Vector
from scenarios.parameters.laws import AnyLaw, Law, LawTable, Measured, TypedTable
from scenarios.parameters.moments import mean_of
from scenarios.parameters.rounding import Sums
from simulate.inputs import samplers, sources
from simulate.inputs.sources import Source


class ProcessTable(TypedTable):
    """A table with a `type` that names an arrival process."""

    @abstractmethod
    def build(self) -> Process:
        """The process for the analytic methods. Raises InvalidModelError if the parameters make none."""

    @abstractmethod
    def source(self) -> Source:
        """The same process for the simulations, made from the parameters and never from `build`."""

    @cached_property
    def process(self) -> Process:
        return self.build()

    def check(self) -> None:
        assert self.process is not None


def process_of(table: ProcessTable | LawTable) -> Process:
    """The analytic process of a table. A distribution stands for its renewal process."""
    return table.process if isinstance(table, ProcessTable) else processes.Renewal(table.law)


def source_of(table: ProcessTable | LawTable) -> Source:
    """The simulated source of a table. A distribution stands for its renewal process."""
    return table.source() if isinstance(table, ProcessTable) else sources.Renewal(table.sampler(), mean_of(table))


def parts_of(table: ProcessTable | LawTable) -> list[Process]:
    """The processes from which this one is superposed or thinned."""
    if isinstance(table, Superposition):
        return [part for inner in table.of for part in parts_of(inner)]
    return parts_of(table.of) if isinstance(table, Thinned) else [process_of(table)]


def tail_index(table: ProcessTable | LawTable) -> float:
    """The order from which on the moments of the gaps are infinite, in any part of the process."""
    return min(part.law.tail_index if isinstance(part, processes.Renewal) else math.inf for part in parts_of(table))


def slowest_time(table: ProcessTable | LawTable) -> float:
    """A time that the process needs in order to forget its phase."""
    markovs = (part.markov() for part in parts_of(table))
    return max((1 / bottleneck(markov.phase_rates) for markov in markovs if markov is not None), default=0.0)


class Poisson(ProcessTable):
    type: Literal["poisson"]
    rate: Positive

    def build(self) -> Process:
        return processes.poisson(self.rate)

    def source(self) -> Source:
        return sources.Renewal(samplers.exponential(self.rate), 1 / self.rate)


class CompoundPoisson(ProcessTable):
    type: Literal["cpp"]
    rate: Positive
    theta: NonNegative

    def build(self) -> Process:
        return processes.compound_poisson(self.rate, self.theta)

    def source(self) -> Source:
        batches = sources.Renewal(samplers.exponential(self.rate), 1 / self.rate)
        return sources.Batched(batches, lambda rng, count: rng.geometric(1 - self.theta, count), 1 / (1 - self.theta))


class Map(ProcessTable):
    type: Literal["map"]
    D0: Matrix
    D1: Matrix

    def sums(self) -> list[Sums]:
        return [Sums("D0", [self.D0, self.D1], 0)]

    def build(self) -> Process:
        return processes.MAP(self.D0, self.D1)

    def source(self) -> Source:
        return sources.Markovian([np.array(self.D0), np.array(self.D1)])


class Bmap(ProcessTable):
    type: Literal["bmap"]
    D: list[Matrix]

    def sums(self) -> list[Sums]:
        return [Sums("D[0]", self.D, 0)]

    def build(self) -> Process:
        return processes.BMAP(self.D)

    def source(self) -> Source:
        return sources.Markovian([np.array(block) for block in self.D])


class Mmpp(ProcessTable):
    type: Literal["mmpp"]
    generator: Matrix
    rates: Vector

    def sums(self) -> list[Sums]:
        return [Sums("generator", [self.generator], 0)]

    def build(self) -> Process:
        return processes.mmpp(self.generator, self.rates)

    def source(self) -> Source:
        return sources.Markovian([np.array(self.generator), np.diag(self.rates)])


class Ipp(ProcessTable):
    type: Literal["ipp"]
    rate: Positive
    off_rate: NonNegative
    on_rate: Positive

    def build(self) -> Process:
        return processes.ipp(self.rate, self.off_rate, self.on_rate)

    def source(self) -> Source:
        return sources.Markovian([np.array([[0, self.off_rate], [self.on_rate, 0]]), np.diag([self.rate, 0])])


class Trace(ProcessTable, Measured):
    type: Literal["trace"]

    def build(self) -> Process:
        return processes.Trace(self.data)

    def source(self) -> Source:
        return sources.Replay(np.array(self.data))


class Superposition(ProcessTable):
    type: Literal["superposition"]
    of: Annotated[list["Arrivals"], Field(min_length=1)]

    def build(self) -> Process:
        return processes.superposition(*map(process_of, self.of))

    def source(self) -> Source:
        return sources.Superposed([source_of(part) for part in self.of])


class Thinned(ProcessTable):
    type: Literal["thinned"]
    of: "Arrivals"
    keep: Vector

    def build(self) -> Process:
        return processes.thinned(process_of(self.of), self.keep)

    def source(self) -> Source:
        return sources.Thinned(source_of(self.of), self.keep)


class Batched(ProcessTable):
    type: Literal["batched"]
    of: "Arrivals"
    probabilities: Vector

    def sums(self) -> list[Sums]:
        return [Sums("probabilities", [[self.probabilities]], 1)]

    def build(self) -> Process:
        return processes.batched(process_of(self.of), self.probabilities)

    def source(self) -> Source:
        weights = np.array(self.probabilities)
        mean = float(np.average(1 + np.arange(len(weights)), weights=weights))
        return sources.Batched(source_of(self.of), lambda rng, count: 1 + samplers.choose(rng, weights, count), mean)


class Departures(ProcessTable):
    type: Literal["departures"]
    arrivals: "Arrivals"
    service: Law
    capacity: Count

    def build(self) -> Process:
        return processes.departures(process_of(self.arrivals), self.service.law, self.capacity)

    def source(self) -> Source:
        return sources.Departures(source_of(self.arrivals), self.service.sampler(), self.capacity)


Arrivals = Annotated[
    Poisson
    | CompoundPoisson
    | Map
    | Bmap
    | Mmpp
    | Ipp
    | Trace
    | Superposition
    | Thinned
    | Batched
    | Departures
    | AnyLaw,
    Field(discriminator="type"),
]
