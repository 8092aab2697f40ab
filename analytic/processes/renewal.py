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
    """The renewal process of a law, of which each job is kept with the chance `keep`.

    An atom at zero makes batches. A phase-type law is solved by its matrices, any other by Laplace inversion.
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
        """The mean number of renewals until t. `start` may be the law of the first, for a delayed process."""
        return self._renewals(t, start, density=False)

    def renewal_density(self, t: ArrayLike, start: Start = "ordinary") -> Any:
        """The derivative of the renewal function."""
        return self._renewals(t, start, density=True)

    def expansion(self, start: Start = "ordinary") -> tuple[float, float]:
        """(a, b) such that the renewal function tends to a t + b, for a law that is not on a lattice."""
        mean, first = self.law.mean(), self._first(start)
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

    def _first(self, start: Start) -> Distribution | None:
        if not isinstance(start, Distribution) and start not in ("ordinary", "stationary"):
            raise InvalidModelError("start", f"must be 'ordinary', 'stationary' or a distribution, not {start!r}")
        return start if isinstance(start, Distribution) else self.law if start == "ordinary" else None

    def _renewals(self, t: ArrayLike, start: Start, *, density: bool) -> Any:
        times, first = as_vector(np.ravel(t), "t"), self._first(start)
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
            values = np.array([self._inverted(first, point, density) for point in times])
        return (self.keep * values).reshape(np.shape(t))[()]

    def _inverted(self, first: Distribution, t: float, density: bool) -> float:
        """M~ = F1~ / (1 - F~). The first renewal is taken out, as it brings any singularity of the density."""
        law = self.law
        if len(law.atoms[0]) and len(first.atoms[0]):
            raise DeclinedError("the renewal function of a law with atoms has jumps, which inversion cannot place")
        known = float(first.pdf(t) * (not first.discrete) if density else first.cdf(t))
        if t == 0:
            return known
        found = invert_laplace(
            lambda s: first.transform(s) * law.transform(s) / law.tail_transform(s) / (s if density else s * s),
            t,
            resolution=self._ripple(t),
        )
        return trusted(known + found.value, found.error, self.method, (1 if density else t) / law.mean() * 1e-6).value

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
        """From a kept job to the next is X + B Y, where B = 0 if the next job is kept. Zero times are left out."""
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

    def _kept(self, s: Array) -> tuple[Array, Array]:
        """The transforms of the time from one kept job to the next, and of its tail."""
        gap, tail = self.law.transform(s), self.law.tail_transform(s)
        return self.keep * gap / (self.keep + (1 - self.keep) * s * tail), tail / (
            self.keep + (1 - self.keep) * s * tail
        )

    def _variance_transform(self, s: Array) -> Array:
        (gap, tail), rate = self._kept(s), self.keep / self.law.mean()
        return np.asarray(rate / s**2 * (1 + 2 * (gap / tail - rate) / s))

    def _count_transform(self, n: int, s: Array) -> Array:
        (gap, tail), rate = self._kept(s), self.keep / self.law.mean()
        return np.asarray(rate * tail**2 * gap ** (n - 1) if n else (1 - rate * tail) / s)

    def _ripple(self, t: float) -> float | None:
        """Each renewal damps a ripple of frequency w by the size of the transform at i w. A lattice has none."""
        law = self.law
        if law.discrete:
            return float(np.diff(np.union1d(law.atoms[0], [0.0])).min())
        frequencies = np.arange(1, 2000) * (math.pi / 16 / law.mean())
        heights = np.abs(law.transform(1j * frequencies))
        lasting = frequencies[heights ** (1 + t / law.mean()) > 1e-14]
        return 2 * math.pi / lasting[-1] if len(lasting) and t > 10 * law.mean() else None
