"""A fluid queue as plain tables, made from the numbers in its scenario file."""

import copy
import math

import numpy as np
import scipy

from simulate.stream import Array


def recurrent(switching: Array) -> Array:
    """The mask of the phases in closed classes."""
    labels = scipy.sparse.csgraph.connected_components(switching > 0, connection="strong")[1]
    source, target = (labels[phases] for phases in switching.nonzero())
    return ~np.isin(labels, source[source != target])


class FluidTables:
    """What both fluid engines need to know of a model. `absorbs` is for the lower and the upper barrier.

    Attributes:
        edges: Region k reaches from edges[k] to edges[k + 1].
        rates: The net rate by region and phase. `variances` is indexed likewise.
        switching: The generator of each region, without its diagonal. `generators` has it.
        clock: The rate of the Poisson clock: the fastest at which a phase is left, if the phase ever changes.
        cumulative: cumulative[k, i, j] is the chance that a tick in region k moves phase i to another phase, j or
            lower.
        geometry: The edges, rates, variances and barriers in the flat form that `flow` takes.
        stride: About how far the level moves between two ticks.
        spread: The greatest speed over the least, among the phases that move without variance.
        stepped: Whether the level may diffuse across a border, so that the path is not exact.
        shortest: The stride near a border. It is an eighth, a round choice, of the narrowest region or of the least
            diffusion between two ticks.
    """

    def __init__(
        self, edges: Array, generators: Array, rates: Array, variances: Array, absorbs: tuple[bool, bool]
    ) -> None:
        switching = generators * (1 - np.eye(generators.shape[1]))
        own = (rates**2 / np.where(variances > 0, variances, np.inf)).max() + variances.max() / edges[-1] ** 2
        self.clock = float(switching.sum(axis=2).max() or own or 1.0)
        self.cumulative = switching.cumsum(axis=2) / self.clock
        self.edges, self.rates, self.variances = edges, rates, variances
        self.switching, self.absorbs = switching, absorbs
        self.generators = switching - switching.sum(axis=2, keepdims=True) * np.eye(generators.shape[1])
        self.stride = float(np.abs(rates).max() / self.clock + math.sqrt(variances.max() / self.clock))
        self.geometry = edges, rates.ravel(), variances.ravel(), *absorbs
        self.spread = np.abs(rates).max() / np.abs(rates[(rates != 0) & (variances == 0)]).min(initial=np.inf)
        self.stepped = len(rates) > 1 and bool(variances.any())
        scale = math.sqrt(variances[variances > 0].min(initial=np.inf) / self.clock)
        self.shortest = min(scale, np.diff(edges).min()) / 8

    def with_clock(self, clock: float) -> "FluidTables":
        """The same fluid, observed by a faster clock."""
        faster = copy.copy(self)
        faster.clock, faster.cumulative = float(clock), self.switching.cumsum(axis=2) / clock
        return faster
