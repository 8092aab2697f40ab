"""Renewal processes: independent times between arrivals, all with one law."""

import math
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_vector, require_number
from analytic.core.ensemble import estimated
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value, trusted
from analytic.distributions.base import Distribution
from analytic.numerics.laplace import invert_laplace
from analytic.processes.base import Measure, Process
from analytic.processes.bmap import BMAP, thin
from analytic.processes.counts import mean_counts
from analytic.processes.trace import Trace

Start = Distribution | Literal["ordinary", "stationary"]


class Renewal(Process):
    """A process whose times between jobs are independent, and all have one law.

    A phase-type law makes a `BMAP`, whose formulas are used. For any other, the moments of a gap come from those of the
    law, and the counts from Laplace inversion. If f and g are the transforms of the density and of the tail of the time
    between kept jobs, and r is their rate, the transforms in t are

        P(N(t) = 0):  (1 - r g) / s        P(N(t) = n):  r g**2 f**(n - 1)
        Var N(t):     r (1 + 2 (f / g - r) / s) / s**2

    Args:
        law: The law of the time between jobs. An atom at zero makes batches.
        keep: The chance that each job is kept.

    Raises:
        InvalidModelError: Unless the mean is positive and finite, and 0 < keep <= 1.
    """

    def __init__(self, law: Distribution, keep: float = 1.0) -> None:
        if not isinstance(law, Distribution) or not 0 < law.mean() < math.inf:
            raise InvalidModelError("law", "the time between arrivals must have a positive, finite mean")
        if require_number(keep, "keep", positive=True) > 1:
            raise InvalidModelError("keep", f"must be a probability, not {keep:g}")
        self.law, self.keep = law, keep
        self.method = BMAP.method if self._markov else "renewal_theory"

    def __repr__(self) -> str:
        return f"Renewal({self.law!r}{'' if self.keep == 1 else f', keep={self.keep:g}'})"

    def markov(self) -> BMAP | None:
        return self._markov

    def renewal_function(self, t: ArrayLike, start: Start = "ordinary") -> Any:
        """Return the mean number of kept renewals until t, in the shape of `t`.

        Args:
            t: A time, or an array of times.
            start: The law of the time of the first renewal; or "ordinary" for that of the others, or "stationary" for
                its equilibrium law.

        Raises:
            DeclinedError: If inversion is needed, and both laws have atoms or it is not sure of three digits.
        """
        return self._renewals(t, start, density=False)

    def renewal_density(self, t: ArrayLike, start: Start = "ordinary") -> Any:
        """The derivative in t of `renewal_function`, with the same arguments and errors."""
        return self._renewals(t, start, density=True)

    def expansion(self, start: Start = "ordinary") -> tuple[float, float]:
        """(a, b) such that `renewal_function(t, start)` tends to a t + b, for a law that is not on a lattice."""
        mean, first = self.law.mean(), self._first_time(start)
        offset = 0.0 if first is None else self.law.moment(2) / (2 * mean**2) - first.mean() / mean
        return self.keep / mean, self.keep * offset

    @cached_property
    def _markov(self) -> BMAP | None:
        law = self.law.phase_type()
        if law is None:
            return None
        law = law.trimmed()
        hidden = BMAP.of_parts(law.moves, law.exits[:, None], np.array([[law.atom]]), law.alpha[None])
        return hidden if self.keep == 1 else thin(hidden, np.array([self.keep]))

    def _first_time(self, start: Start) -> Distribution | None:
        """The law of the time of the first renewal, or None for a stationary start."""
        if not isinstance(start, Distribution) and start not in ("ordinary", "stationary"):
            raise InvalidModelError("start", f"must be 'ordinary', 'stationary' or a distribution, not {start!r}")
        return start if isinstance(start, Distribution) else self.law if start == "ordinary" else None

    def _renewals(self, t: ArrayLike, start: Start, *, density: bool) -> Any:
        times, first = as_vector(np.ravel(t), "t"), self._first_time(start)
        if first is None:
            values = (np.ones(len(times)) if density else times) / self.law.mean()
        elif (law := self.law.phase_type()) is not None and (delay := first.phase_type()) is not None:
            burst, entries = 1 / law.alpha.sum(), law.alpha / law.alpha.sum()
            exits = np.r_[delay.exits, law.exits]
            rates = np.zeros((len(exits), len(exits)))
            rates[: delay.order, : delay.order], rates[delay.order :, delay.order :] = delay.moves, law.moves
            rates[:, delay.order :] += np.outer(exits, entries)
            total, slope = mean_counts(rates, np.r_[delay.alpha, delay.atom * entries], burst * exits, times)
            values = slope if density else total + burst * delay.atom
        else:
            values = np.array([self._renewals_by_inversion(first, point, density).value for point in times])
        return (self.keep * values).reshape(np.shape(t))[()]

    def _renewals_by_inversion(self, first: Distribution, t: float, density: bool) -> Value:
        """The renewal density has the transform f1 / (1 - f), where f1 is that of the first time and f of the others.

        The first renewal brings any singularity of the density, so it is added exactly, and only f1 f / (1 - f) is
        inverted. The renewal function has one more factor 1 / s.
        """
        law = self.law
        if len(law.atoms[0]) and len(first.atoms[0]):
            raise DeclinedError("the renewal function of a law with atoms has jumps, which inversion cannot place")
        known = float(first.pdf(t) * (not first.discrete) if density else first.cdf(t))
        if t == 0:
            return Value(known, 0.0)

        def transform(s: Array) -> Array:
            return np.asarray(first.transform(s) * law.transform(s) / law.tail_transform(s) / (s if density else s * s))

        found = invert_laplace(transform, t, resolution=self._oscillation_period(t))
        return trusted(known + found.value, found.error, self.method, (1 if density else t) / law.mean() * 1e-6)

    def checked(self, measure: Measure, *arguments: Any) -> Value:
        """As for any process, and also `checked("renewal_function", t, start)`, and the same for the density.

        Args:
            measure: The name of a measure.
            arguments: Its arguments. The start may be left out, and is then ordinary.
        """
        if measure == "joint_moment" and self._markov is not None:
            return self._markov.checked(measure, *arguments)
        if measure not in ("renewal_function", "renewal_density"):
            return super().checked(measure, *arguments)
        t, density = require_number(arguments[0], "t"), measure == "renewal_density"
        start: Start = arguments[1] if len(arguments) > 1 else "ordinary"
        first = self._first_time(start)
        if first is None or (self._markov is not None and first.phase_type() is not None):
            found = Value(float(self._renewals(t, start, density=density)) / self.keep, 0.0)
        else:
            found = self._renewals_by_inversion(first, t, density)
        rounding = (1e-12 + 100 * (self.law.accuracy + (first or self.law).accuracy)) * found.value  # round margins
        return trusted(self.keep * found.value, self.keep * (found.error + rounding), self.method)

    def _value(self, measure: Measure, *arguments: float) -> Value:
        law = self.law
        if self._markov is not None:
            return self._markov.checked(measure, *arguments)
        if measure in ("count_variance", "p_count"):
            if self.keep == 1 and law.discrete and law.var() == 0:
                return Trace([law.mean()]).checked(measure, *arguments)
            found = self.by_inversion(measure, *arguments)
            return trusted(found.value, found.error + 100 * law.accuracy * found.value, self.method)
        if measure == "lag_correlation":
            if not 0 < self._gap_moment(2) - self._gap_moment(1) ** 2 < math.inf:
                raise DeclinedError("gaps whose variance is zero or infinite have no correlation")
            return Value(float(arguments[0] == 0), 0.0)
        order = 2 if measure == "scv" else 1 if measure == "rate" else int(arguments[0])
        if math.isinf(value := self._gap_moment(order)):
            raise DeclinedError("the value is infinite, or too large for floating point")
        if measure != "moment":
            value = self.keep / law.mean() if measure == "rate" else max(0.0, value / self._gap_moment(1) ** 2 - 1)
        return estimated(self.method, [value], (1 + order) * law.accuracy, float(measure == "scv"))

    def _gap_moment(self, order: int) -> float:
        """A moment of the time G from one kept job to the next, given that it is positive.

        G = X + B G', where X has the law, G' is a copy of G, and B is 1 if the next job is dropped and otherwise 0. The
        binomial theorem then gives each moment of G from the lower ones.
        """
        law, p, moments = self.law, self.keep, [1.0]
        if order >= law.tail_index:
            return math.inf
        for k in range(1, order + 1):
            mixed = sum(math.comb(k, i) * law.moment(i) * moments[k - i] for i in range(1, k))
            moments.append((law.moment(k) + (1 - p) * mixed) / p)
        positive = float(law.sf(0))
        return moments[order] * (1 + p * float(law.cdf(0)) / positive) if order else 1.0

    def _dispersion(self) -> float:
        return self.keep * self.law.scv() + 1 - self.keep

    def _kept_gap_transforms(self, s: Array) -> tuple[Array, Array]:
        """The transforms of the time from one kept job to the next, and of its tail."""
        gap, tail = self.law.transform(s), self.law.tail_transform(s)
        divisor = self.keep + (1 - self.keep) * s * tail
        return self.keep * gap / divisor, tail / divisor

    def _variance_transform(self, s: Array) -> Array:
        (gap, tail), rate = self._kept_gap_transforms(s), self.keep / self.law.mean()
        return np.asarray(rate / s**2 * (1 + 2 * (gap / tail - rate) / s))

    def _count_transform(self, n: int, s: Array) -> Array:
        (gap, tail), rate = self._kept_gap_transforms(s), self.keep / self.law.mean()
        return np.asarray(rate * tail**2 * gap ** (n - 1) if n else (1 - rate * tail) / s)

    def _oscillation_period(self, t: float) -> float | None:
        """Each renewal damps an oscillation of frequency w by |transform(i w)|. Find the fastest that lasts until t.

        For a discrete law, the least distance between its atoms is used instead. The grid of frequencies and the two
        thresholds are round choices.
        """
        law = self.law
        if law.discrete:
            return float(np.diff(np.union1d(law.atoms[0], [0.0])).min())
        frequencies = np.arange(1, 2000) * (math.pi / 16 / law.mean())
        heights = np.abs(law.transform(1j * frequencies))
        lasting = frequencies[heights ** (1 + t / law.mean()) > 1e-14]
        return 2 * math.pi / lasting[-1] if len(lasting) and t > 10 * law.mean() else None
