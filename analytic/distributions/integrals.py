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
from analytic.numerics.special import lower_gamma

TIE = 1e-12  # times this close, relatively, are the same time: three times 0.1 is 0.3


_MOST_BREAKS = 5000  # a round limit on work


@dataclass(frozen=True)
class EventCount:
    """The law of the number N of Poisson events during a random time.

    `head` has P(N = n) for n below its length. `rest` is the chance of a larger n, and `rest_total` is E(N) over those.
    """

    head: Array
    rest: float
    rest_total: float

    @property
    def tails(self) -> Array:
        """P(N > n), for each n that `head` lists."""
        return np.asarray(np.r_[self.head[:0:-1].cumsum()[::-1], 0] + self.rest)

    @property
    def beyond(self) -> float:
        """The sum of P(N > n) over all further n."""
        return max(0.0, self.rest_total - len(self.head) * self.rest)


class Integrals(ABC):
    """The functions of a law that solvers call. Unlike those of `Distribution`, they do not check their arguments.

    Times are flat arrays, finite and not negative. A subclass states `density`, `below`, `above`, `decay` and
    `landmarks`. Whatever else it leaves out is integrated numerically, on panels (piecewise polynomials) that are
    fitted to the density or to the tail.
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
        """The relative error of an ordinary value that no rerun would show. The floor of 1e-13 is a round margin."""
        return 1e-13 + self.quadrature_error

    @property
    def quadrature_error(self) -> float:
        """The mass that the panels of the density miss, times a round margin of 8."""
        return 0.0 if self.discrete else 8 * float(abs(self.density_panels.integral + self.atoms[1].sum() - 1))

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
        """The law of the number N of Poisson events during X: P(N = n) = E(exp(-rate X) (rate X)**n / n!).

        Args:
            rate: The rate of the Poisson process.
            count: The probabilities are listed for n below this, and summed for the others.
        """

        def poisson(x: Array) -> Array:
            return np.asarray(np.exp(scipy.special.xlogy(n, x) - x - scipy.special.gammaln(n + 1)))

        # A Poisson weight is a bump of about unit width in sqrt(rate t), so the extra edges are evenly spaced in that.
        points, masses = quadrature_rule(self, np.arange(0, math.sqrt(count) + 20, 1.5) ** 2 / rate)
        means, n = rate * points, np.arange(count)[:, None]
        near = means < count + 40 * math.sqrt(count) + 800  # for larger means the whole head underflows
        rest = masses @ lower_gamma(count, means)
        total = (masses * means) @ lower_gamma(count - 1, means)
        return EventCount(over_points(poisson, means[near], masses[near], count), float(rest), float(total))

    @cached_property
    def density_panels(self) -> Panels:
        """The density as a piecewise polynomial."""
        return Panels.fit(self.density, self._first_edges, 1.0)

    @cached_property
    def tail_panels(self) -> Panels:
        """P(X > t) as a piecewise polynomial."""
        return Panels.fit(self.above, self._first_edges, float(np.median(self.landmarks)))

    @cached_property
    def _first_edges(self) -> Array:
        """The edges from which panels are refined: the breaks, the landmarks, and about one more for each octave."""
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
    """table(points) @ masses, for a table with that many rows. It is built in slices, to bound the memory."""
    step = max(1, 1_000_000 // max(rows, 1))
    parts = (table(points[k : k + step]) @ masses[k : k + step] for k in range(0, len(points), step))
    return np.asarray(sum(parts, start=np.zeros(rows)))


def quadrature_rule(law: Integrals, extra_edges: Array) -> tuple[Array, Array]:
    """Points and masses with which E g(X) is masses @ g(points): the atoms, and Gauss's rule on the density.

    The panels of the density are split at `extra_edges`, so that g is resolved too.
    """
    points, masses = law.atoms
    if law.discrete:
        return points, masses
    edges = law.density_panels.edges
    nodes, weights = (x.ravel() for x in gauss_rule(np.union1d(edges, extra_edges.clip(0, edges[-1]))))
    return np.r_[points, nodes], np.r_[masses, weights * law.density(nodes)]


def end_of_tail(law: Integrals, start: float) -> float:
    """A time, found by doubling `start`, beyond which the tail has underflowed."""
    while start < 1e290 and law.above(np.array([start]))[0] > 1e-300:
        start *= 2
    return start
