"""Sums, mixtures, minima and maxima of independent laws of any kind, straight from their definitions."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.distributions.base import Distribution
from analytic.distributions.general import Atoms
from analytic.distributions.integrals import TIE, EventCount
from analytic.numerics.panels import gauss_rule

Function = Callable[[Array], Array]

_MOST_PAIRS = 4_000_000  # a round limit on memory
_TABULATE_FROM = 20  # for this many times at once, a function is read from its panels; a round choice


def _merged(points: Array, masses: Array) -> tuple[Array, Array]:
    """Sort atoms, and merge those that tie. Their total mass stays as it is."""
    if not masses.any():
        return np.empty(0), np.empty(0)
    points, shares = Atoms(points, masses).atoms
    return points, shares * math.fsum(masses)


def add_atoms(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """The atoms of a sum of two independent times, from the (points, masses) of each."""
    return _merged(_pair_sums(first[0], second[0]), np.outer(first[1], second[1]).ravel())


def _pair_sums(first: Array, second: Array) -> Array:
    if len(first) * len(second) > _MOST_PAIRS:
        raise DeclinedError(f"a sum of these laws has more than {_MOST_PAIRS} atoms or kinks")
    return np.asarray(np.add.outer(first, second).ravel())


class _Combined(Distribution):
    """A law that is made of independent `parts`."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        self.parts = tuple(parts)
        self.discrete = all(part.discrete for part in parts)
        self.tail_index = min(part.tail_index for part in parts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self.parts))})"

    @property
    def decay(self) -> float:
        return min(part.decay for part in self.parts)

    @cached_property
    def landmarks(self) -> Array:
        return np.concatenate([part.landmarks for part in self.parts])

    @cached_property
    def breaks(self) -> Array:
        return np.unique(np.concatenate([part.breaks for part in self.parts]))

    @property
    def accuracy(self) -> float:
        return 1e-13 + sum(part.accuracy for part in self.parts)


class Mixture(_Combined):
    """One of the parts, drawn with the given probabilities."""

    def __init__(self, parts: Sequence[Distribution], probabilities: Array) -> None:
        super().__init__(parts)
        self._probabilities = probabilities
        self.method = "quadrature" if any(part.method == "quadrature" for part in parts) else "closed_form"

    def _mix(self, read: Callable[[Distribution], Array | float]) -> Array:
        return np.asarray(sum(p * read(part) for p, part in zip(self._probabilities, self.parts, strict=True)))

    def density(self, t: Array) -> Array:
        return self._mix(lambda part: part.density(t))

    def below(self, t: Array) -> Array:
        return self._mix(lambda part: part.below(t))

    def above(self, t: Array) -> Array:
        return self._mix(lambda part: part.above(t))

    def excess(self, t: Array) -> Array:
        return self._mix(lambda part: part.excess(t))

    def transform(self, s: Array) -> Array:
        return self._mix(lambda part: part.transform(s))

    def tail_transform(self, s: Array) -> Array:
        return self._mix(lambda part: part.tail_transform(s))

    def events(self, rate: float, count: int) -> EventCount:
        counts = [part.events(rate, count) for part in self.parts]
        mixed = self._probabilities @ [np.r_[n.head, n.rest, n.rest_total] for n in counts]
        return EventCount(mixed[:-2], *mixed[-2:])

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        masses = [p * part.atoms[1] for p, part in zip(self._probabilities, self.parts, strict=True)]
        return _merged(np.concatenate([part.atoms[0] for part in self.parts]), np.concatenate(masses))

    def _moment(self, order: int) -> float:
        return float(self._mix(lambda part: part.moment(order)))

    def _variance(self) -> float:
        return float(self._mix(lambda part: part.var() + (part.mean() - self.mean()) ** 2))


class Sum(_Combined):
    """The law of X + Y, by the convolution P(X + Y <= t) = E F_Y(t - X), and likewise for the density and the tail.

    The expectation is a sum over the atoms of X plus an integral over its density, one for each t. X may itself be a
    sum: it is then tabulated once on panels, so that the integrals do not nest.
    """

    def __init__(self, x: Distribution, y: Distribution) -> None:
        super().__init__((x, y))

    def density(self, t: Array) -> Array:
        x, y = self.parts
        if self.discrete:
            return np.zeros(len(t))
        with_an_atom = self._over_atoms(x, y.density, t) + self._over_atoms(y, self._x_density, t)
        return np.asarray(with_an_atom + self._convolved(y.density, t))

    def below(self, t: Array) -> Array:
        x, y = self.parts
        return self._over_atoms(x, y.below, t) + self._convolved(y.below, t)

    def above(self, t: Array) -> Array:
        x, y = self.parts
        alone = x.above(t) if x.discrete or len(t) < _TABULATE_FROM else self._x_above(t)
        return np.asarray(self._over_atoms(x, y.above, t) + self._convolved(y.above, t) + alone)

    def mass_at(self, t: Array) -> Array:
        return self._over_atoms(self.parts[0], self.parts[1].mass_at, t)

    def _x_density(self, t: Array) -> Array:
        """The density of X, from its panels if it is costly to evaluate."""
        x = self.parts[0]
        return x.density_panels(t) if x.method in ("quadrature", "uniformization") and not x.discrete else x.density(t)

    def _x_above(self, t: Array) -> Array:
        """P(X > t), from the panels of its density if it would otherwise take an integral for each t."""
        x = self.parts[0]
        if x.method != "quadrature":
            return x.above(t)
        atoms = Atoms(*x.atoms).above(t) * x.atoms[1].sum() if len(x.atoms[0]) else 0.0
        return x.density_panels.integral_from(t) + atoms

    @staticmethod
    def _over_atoms(law: Distribution, function: Function, t: Array) -> Array:
        """The sum of P(law = a) function(t - a) over the atoms a <= t."""
        points, masses = law.atoms
        total = np.zeros(len(t))
        for part in np.array_split(np.arange(len(t)), 1 + len(t) * len(points) // 1_000_000):
            rows, columns = np.nonzero(points <= t[part, None] * (1 + TIE))
            if len(rows):
                values = function(np.maximum(t[part][rows] - points[columns], 0)) * masses[columns]
                total[part] = np.bincount(rows, values, len(part))
        return total

    def _convolved(self, function: Function, t: Array) -> Array:
        """The integral of f_X(u) function(t - u) over 0 < u < t.

        Each half is integrated from its own end, where a density may be singular and doubles are dense.
        """
        x, y = self.parts
        total = np.zeros(len(t))
        if x.discrete:
            return total
        density: Function = self._x_density
        if len(t) >= _TABULATE_FROM:
            density = x.density_panels
            function = y.density_panels if function == y.density else function
            function = y.tail_panels if function == y.above else function
        x_edges, y_edges = _quadrature_edges(x), _quadrature_edges(y)
        for index in np.flatnonzero(t):
            total[index] = _half_convolution(density, function, x_edges, y_edges, t[index])
            total[index] += _half_convolution(function, density, y_edges, x_edges, t[index])
        return total

    def transform(self, s: Array) -> Array:
        return np.asarray(self.parts[0].transform(s) * self.parts[1].transform(s))

    def tail_transform(self, s: Array) -> Array:
        x, y = self.parts
        return np.asarray(x.tail_transform(s) + x.transform(s) * y.tail_transform(s))

    def excess(self, t: Array) -> Array:
        return Atoms(*self.atoms).excess(t) if self.discrete else super().excess(t)

    def events(self, rate: float, count: int) -> EventCount:
        """The events during X and those during Y add up, so their laws are convolved."""
        a, b = (part.events(rate, count) for part in self.parts)
        both, n = np.convolve(a.head, b.head), np.arange(2 * count - 1)
        rest = both[count:].sum() + a.rest + b.rest * a.head.sum()
        total = n[count:] @ both[count:] + a.rest_total + a.rest * (n[:count] @ b.head + b.rest_total)
        total += b.rest_total * a.head.sum() + b.rest * (n[:count] @ a.head)
        return EventCount(both[:count], float(rest), float(total))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        return add_atoms(self.parts[0].atoms, self.parts[1].atoms)

    @cached_property
    def breaks(self) -> Array:
        return np.unique(_pair_sums(*(np.union1d(part.breaks, [0.0]) for part in self.parts)))

    @cached_property
    def landmarks(self) -> Array:
        outlines = (np.quantile(np.r_[0.0, p.landmarks], np.linspace(0, 1, 5), method="nearest") for p in self.parts)
        return np.unique(_pair_sums(*outlines))[1:]

    @property
    def accuracy(self) -> float:
        """Adds the mass that the panels of a convolution miss, as they do at a singularity that is not at 0."""
        convolved = not any(part.discrete for part in self.parts)
        return super().accuracy + (sum(part.quadrature_error for part in self.parts) if convolved else 0.0)

    def _moment(self, order: int) -> float:
        x, y = self.parts
        return sum(math.comb(order, k) * x.moment(k) * y.moment(order - k) for k in range(order + 1))

    def _variance(self) -> float:
        return sum(part.var() for part in self.parts)


def _quadrature_edges(law: Distribution) -> Array:
    """Edges for integrating over a density. Gauss's rule has twice a panel's degree, so every other edge will do."""
    edges = np.empty(0) if law.discrete else law.density_panels.edges
    return np.concatenate([[0.0], law.breaks, edges[1::2], edges[-1:]])


def _half_convolution(near: Function, far: Function, near_edges: Array, far_edges: Array, end: float) -> float:
    """The integral of near(u) far(end - u) over 0 < u < end / 2."""
    edges = np.concatenate([near_edges, end - far_edges, [end / 2]])
    nodes, weights = (x.ravel() for x in gauss_rule(np.unique(edges[(edges >= 0) & (edges <= end / 2)])))
    return float(weights @ (near(nodes) * far(end - nodes)))


class Extreme(_Combined):
    """The smaller of X and Y, or with `largest` the larger."""

    def __init__(self, x: Distribution, y: Distribution, *, largest: bool) -> None:
        super().__init__((x, y))
        self._largest = largest
        if not largest:
            self.tail_index = x.tail_index + y.tail_index

    def _loses(self, part: Distribution, t: Array) -> Array:
        """P(part <= t) in a maximum, and P(part > t) in a minimum: the chance that another part at t is the result."""
        return part.below(t) if self._largest else part.above(t)

    def below(self, t: Array) -> Array:
        x, y = self.parts
        return x.below(t) * y.below(t) if self._largest else x.below(t) + x.above(t) * y.below(t)

    def above(self, t: Array) -> Array:
        x, y = self.parts
        return x.above(t) + x.below(t) * y.above(t) if self._largest else x.above(t) * y.above(t)

    def density(self, t: Array) -> Array:
        x, y = self.parts
        return np.asarray(x.density(t) * self._loses(y, t) + y.density(t) * self._loses(x, t))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        x, y = self.parts
        (at_x, p), (at_y, q) = x.atoms, y.atoms
        # A tie goes to X in a maximum, and to Y in a minimum.
        x_loses = self._loses(x, at_y) + (-1 if self._largest else 1) * x.mass_at(at_y)
        return _merged(np.r_[at_x, at_y], np.r_[p * self._loses(y, at_x), q * x_loses.clip(min=0)])

    @property
    def decay(self) -> float:
        return super().decay if self._largest else sum(part.decay for part in self.parts)

    @cached_property
    def landmarks(self) -> Array:
        marks = np.concatenate([part.landmarks for part in self.parts])
        return marks if self._largest else marks[marks <= min(part.landmarks.max() for part in self.parts)]

    @property
    def accuracy(self) -> float:
        return super().accuracy + 1e-13 + self.quadrature_error
