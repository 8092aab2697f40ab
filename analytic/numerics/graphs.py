"""Communicating classes of the graph whose edges are the non-zero entries of a matrix."""

from bisect import bisect_left
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array


def classes(rates: Any) -> list[tuple[Array, bool]]:
    """Return each communicating class of a dense or sparse matrix: its states, and whether it is closed."""
    size = rates.shape[0]
    if isinstance(rates, np.ndarray) and _obviously_irreducible(rates):
        return [(np.arange(size), True)]
    graph = scipy.sparse.csr_array(rates != 0)
    count, labels = scipy.sparse.csgraph.connected_components(graph, connection="strong")
    sources, targets = graph.nonzero()
    closed = np.ones(count, dtype=bool)
    closed[labels[sources[labels[sources] != labels[targets]]]] = False
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return [(states, bool(is_closed)) for states, is_closed in zip(members, closed, strict=True)]


def _obviously_irreducible(rates: Array) -> bool:
    """A cheap sufficient test: all neighbours are linked, or state 0 is a few steps from and to every other."""
    if rates.diagonal(1).all() and rates.diagonal(-1).all():
        return True
    edges, first = rates != 0, np.arange(len(rates)) == 0
    return bool(reachable(edges, first, 32).all() and reachable(edges.T, first, 32).all())


def among(rates: Array, states: Array) -> Array:
    """A copy of the rates among some states, which are listed in order."""
    return np.array(rates, dtype=float) if len(states) == len(rates) else rates[np.ix_(states, states)]


def closed_classes(rates: Any) -> list[Array]:
    """Return the classes that cannot be left."""
    return [states for states, closed in classes(rates) if closed]


def bottleneck(rates: Any) -> float:
    """The greatest rate such that the transitions at least that fast still connect a whole closed class."""
    states = closed_classes(rates)[0]
    graph = scipy.sparse.csr_array(rates)[states][:, states]
    candidates = np.unique(graph.data)
    first_too_fast = bisect_left(candidates, True, 1, key=lambda rate: len(classes(graph >= rate)) > 1)
    return float(candidates[first_too_fast - 1]) if len(candidates) else np.inf


def reachable(rates: Array, start: Array, steps: int | None = None) -> Array:
    """Return the mask of the states that can be reached from those in the mask `start`, themselves included."""
    seen, front = start.copy(), start
    for _ in range(steps or len(start)):
        if seen.all() or not front.any():
            break
        front = rates[front].any(axis=0) & ~seen
        seen |= front
    return seen
