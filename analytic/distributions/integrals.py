"""The functions of a law that the methods work with, and how each is found by quadrature if no formula is known."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.numerics.panels import Panels, gauss_rule

TIE = 1e-12  # times this close, relatively, are the same time: three times 0.1 is 0.3


_MOST_BREAKS = 5000


@dataclass(frozen=True)
class EventCount:
    """The law of the number N of Poisson events during a random time.

    `head` has P(N = n) for n below its length. `rest` is the chance of a larger n, and `rest_total` is E(N) over those.
    """

    head: Array
    rest: float
    rest_total: float


class Integrals(ABC):
    """The inner side of a `Distribution`. Times are flat arrays, finite and not negative.

    A subclass states `density`, `below`, `above`, `decay` and `landmarks`. Whatever else it leaves out is integrated
    numerically, on panels that are fitted to the density or to the tail.
    """

    method = "quadrature"
    discrete = False  # all the mass is in atoms
    tail_index = math.inf  # moments of this order and above are infinite

    @abstractmethod
    def density(self, t: Array) -> Array:
        """The density of the continuous part."""

    @abstractmethod
    def below(self, t: Array) -> Array:
        """P(X <= t)."""

    @abstractmethod
    def above(self, t: Array) -> Array:
        """P(X > t)."""

    @property
    @abstractmethod
    def decay(self) -> float:
        """The exponential rate at which the tail falls: 0 if it is heavy, and inf if it falls faster than any."""

    @property
    @abstractmethod
    def landmarks(self) -> Array:
        """Positive times that outline the law: the least is its finest scale, and nothing lies beyond the greatest."""

    @property
    def atoms(self) -> tuple[Array, Array]:
        """The points that have a mass of their own, in rising order, and those masses."""
        return np.empty(0), np.empty(0)

    @property
    def breaks(self) -> Array:
        """The times at which the law is not smooth."""
        return self.atoms[0]

    @property
    def accuracy(self) -> float:
        """The relative error of an ordinary value, beyond what the reruns of the error estimate show."""
        return 1e-13 + (0 if self.discrete else 8 * abs(self.density_panels.integral + self.atoms[1].sum() - 1))

    def mass_at(self, t: Array) -> Array:
        """P(X = t)."""
        points, masses = self.atoms
        index = np.searchsorted(points, t * (1 - TIE))
        return np.where(np.r_[points, np.inf][index] <= t * (1 + TIE), np.r_[masses, 0.0][index], 0.0)

    def transform(self, s: Array) -> Array:
        """E(exp(-s X))."""
        return self.atom_transform(s) + (0 if self.discrete else self.density_panels.laplace(s))

    def atom_transform(self, s: Array) -> Array:
        """What the atoms add to the transform."""
        return over_points(lambda x: np.exp(-np.outer(s, x)), *self.atoms, len(s))

    def tail_transform(self, s: Array) -> Array:
        """(1 - transform(s)) / s, the transform of the tail, without that subtraction."""
        return self.tail_panels.laplace(s)

    def excess(self, t: Array) -> Array:
        """E(max(X - t, 0))."""
        return self.tail_panels.integral_from(t)

    def events(self, rate: float, count: int) -> EventCount:
        """The number of events of a Poisson process during this time, with `count` terms in its head."""
        points, masses = self.atoms
        if not self.discrete:
            ripples = np.arange(0, math.sqrt(count) + 20, 1.5) ** 2 / rate  # each Poisson weight is resolved
            edges = self.density_panels.edges
            nodes, weights = (x.ravel() for x in gauss_rule(np.union1d(edges, ripples[ripples < edges[-1]])))
            points, masses = np.r_[points, nodes], np.r_[masses, weights * self.density(nodes)]
        means, n = rate * points, np.arange(count)[:, None]
        near = means < count + 40 * math.sqrt(count) + 800
        head = over_points(
            lambda x: np.exp(scipy.special.xlogy(n, x) - x - scipy.special.gammaln(n + 1)),
            means[near],
            masses[near],
            count,
        )
        rest, total = (
            masses @ scipy.special.gammainc(count, means),
            (masses * means) @ scipy.special.gammainc(count - 1, means),
        )
        return EventCount(head, float(rest), float(total))

    @cached_property
    def density_panels(self) -> Panels:
        return Panels.fit(self.density, self._outline, 1.0)

    @cached_property
    def tail_panels(self) -> Panels:
        return Panels.fit(self.above, self._outline, float(np.median(self.landmarks)))

    @cached_property
    def _outline(self) -> Array:
        if len(self.breaks) > _MOST_BREAKS:
            raise DeclinedError(f"a law with more than {_MOST_BREAKS} atoms or kinks is not integrated numerically")
        least, most = self.landmarks.min(), self.landmarks.max()
        octaves = np.geomspace(least, most, 2 + int(math.log2(most) - math.log2(least)))
        smooth = np.unique(np.r_[self.landmarks, octaves[1:-1]])
        edges = np.unique(np.r_[0.0, self.breaks[self.breaks < most], smooth])
        return np.asarray(edges[np.r_[np.diff(edges) > 10 * TIE * edges[1:], True]])

    def _moment(self, order: int) -> float:
        """The integral of order * t**(order - 1) * sf(t)."""
        nodes, weights = gauss_rule(self.tail_panels.edges)
        tail = self.tail_panels(nodes.ravel()).reshape(nodes.shape).clip(min=1e-320)
        parts = np.exp(np.log(tail) + np.log(weights) + (order - 1) * np.log(nodes)).sum(axis=1)
        if tail[-1, -1] < 1e-250 and parts[tail[:, -1] < 1e-250].sum() > 1e-14 * parts.sum():
            raise DeclinedError(f"moment {order} converges too slowly for numerical integration")
        return order * math.fsum(parts)


def over_points(table: Callable[[Array], Array], points: Array, masses: Array, rows: int) -> Array:
    """table(points) @ masses, for a table with that many rows, a slice at a time."""
    step = max(1, 1_000_000 // max(rows, 1))
    parts = (table(points[k : k + step]) @ masses[k : k + step] for k in range(0, len(points), step))
    return np.asarray(sum(parts, start=np.zeros(rows)))


def reach(law: Integrals, start: float) -> float:
    """A time, found by doubling `start`, beyond which the tail has underflowed."""
    while start < 1e290 and law.above(np.array([start]))[0] > 1e-300:
        start *= 2
    return start
