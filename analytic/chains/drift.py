"""Neuts' drift condition."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.structure import live_tail, phase_graph
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError, UnstableError
from analytic.numerics import mmatrix
from analytic.numerics.graphs import closed_classes

_ROUNDING = 16 * EPS  # a round margin for the rounding errors of the load


@dataclass(frozen=True)
class Drift:
    """The mean speeds at which the level rises and falls far from the boundary, and the law of the phase there.

    If the phases form several closed classes, these are the figures of the class with the highest load.

    Attributes:
        up: The mean number of levels gained per unit of time.
        down: The mean number of levels lost per unit of time.
        environment: The stationary law of the phase, far from the boundary.
    """

    up: float
    down: float
    environment: Array = field(repr=False)

    @property
    def load(self) -> float:
        """The ratio up / down. It counts as 1 if the level never moves."""
        return self.up / self.down if self.down else math.inf if self.up else 1.0

    @property
    def balanced(self) -> bool:
        """Whether the load is 1 as far as floating point can tell."""
        return abs(self.load - 1) <= _ROUNDING

    @property
    def stable(self) -> bool:
        """Whether the level falls faster than it rises."""
        return self.load < 1 and not self.balanced

    def require_stable(self) -> None:
        """Raise UnstableError unless the load is below 1."""
        if self.balanced:
            raise UnstableError("load 1: the level has no drift, so there is no stationary law")
        if not self.stable:
            digits = max(3, 3 - math.floor(math.log10(min(self.load - 1, 1))))
            load = f"{self.load:.{digits}g}"
            raise UnstableError(f"load {load}: the level rises faster than it falls, so there is no stationary law")


def drift_of_blocks(blocks: Mapping[int, Any], phases: int) -> Drift:
    """Return the drift of a segment with these blocks, by jump. See `drift` for the formula."""
    rates = phase_graph(blocks, phases)
    rising, falling = np.zeros(phases), np.zeros(phases)
    for jump, block in blocks.items():
        if jump:
            (rising if jump > 0 else falling)[:] += abs(jump) * block.sum(axis=1)
    found = []
    for states in closed_classes(rates):
        law = np.zeros(phases)
        law[states] = mmatrix.stationary(rates if len(states) == phases else rates[np.ix_(states, states)])
        found.append(Drift(math.fsum((law * rising).tolist()), math.fsum((law * falling).tolist()), law))
    return max(found, key=lambda candidate: candidate.load)


_KNOWN = WeakKeyDictionary[Segment, Drift]()


def drift_of(segment: Segment) -> Drift:
    """The same for a segment. It is kept, since both the test of stability and the solution need it."""
    if (found := _KNOWN.get(segment)) is None:
        found = _KNOWN[segment] = drift_of_blocks(segment.stored, segment.phases)
    return found


def drift(chain: Chain) -> Drift:
    """Return the drift of a chain with no top. The chain has a stationary law if and only if `stable` holds.

    Far from the boundary the phase is a Markov chain of its own, whose generator is the sum of the blocks A_k of the
    last segment. With a its stationary law, up is the sum of k a A_k 1 over the jumps k > 0, and down that of |k| a A_k
    1 over k < 0. The cost is O(m^3) for m phases.

    Raises DeclinedError if `chain` has a top, and InvalidModelError if it has several closed classes or never returns
    to its last segment.

    References: the lecture, on Neuts' drift theorem.
    """
    if chain.top is not None:
        raise DeclinedError("a chain with a top has no drift condition: it is always stable")
    kept = drift_of(live_tail(chain))
    return replace(kept, environment=kept.environment.copy())  # the methods read the one that is kept
