"""G/G/1 with any laws: Lindley's equation W = max(0, W + S - A) on a grid, for a service S and a gap A."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Number, Value
from analytic.distributions.base import Distribution
from analytic.distributions.general import Atoms
from analytic.queues.general_arrivals.gm1 import RenewalArrivals
from analytic.queues.laws import Counts, GivenTime, Time, add_independent, require_finite_moment
from analytic.queues.queue import Queue

# The sizes are limits on work. The factors in the error estimates below are round margins, not derived bounds.
_POINTS, _MOST_POINTS = 1 << 16, 1 << 20  # on the finest grid
_GRIDS = 4
_NOISE = 2e-14  # the allowance for the rounding error that the FFTs leave in one probability


def common_step(laws: list[Distribution]) -> float | None:
    """The longest step on whose multiples all the atoms and kinks lie."""
    points = np.unique(np.concatenate([law.breaks for law in laws]))
    points, step = points[points > 0], Fraction(1)
    for ratio in points / points[:1]:
        exact = Fraction(ratio).limit_denominator(10**5)
        step = Fraction(math.gcd(step.numerator, exact.numerator), math.lcm(step.denominator, exact.denominator))
        if abs(exact - ratio) > 1e-13 * ratio or step.denominator > 10**5:
            return None
    return float(points[0] * step) if len(points) else None


def _on_grid(law: Distribution, step: float, count: int) -> Array:
    """P(min(X, count step) > k step) for the split law, for k below count."""
    edges = step * np.arange(count + 1)
    if law.discrete:
        places = np.minimum(law.atoms[0] / step, count)
        places = np.where(np.abs(places - places.round()) < 1e-7, places.round(), places)
        below, masses = places.astype(int), law.atoms[1]
        split = np.bincount(np.r_[below, below + 1], np.r_[masses * (1 - places % 1), masses * (places % 1)], count + 2)
        return np.asarray(split[:0:-1].cumsum()[::-1][:count])
    # Differences of the excess have the noise eps / step, so smooth cells use Gauss's rule on the tail instead.
    nodes = edges[:-1, None] + step * (0.5 + np.array([-1, 0, 1]) * math.sqrt(0.15))
    tails: Array = law.tail_panels(nodes.ravel()).reshape(nodes.shape) @ (np.array([5, 8, 5]) / 18)
    near_breaks = np.r_[0.0, law.breaks[:1000]][:, None] // step + np.arange(-2, 60)
    rough = np.unique(near_breaks.clip(0, count - 1)).astype(int)
    tails[rough] = (law.tail_panels.integral_to(edges[rough + 1]) - law.tail_panels.integral_to(edges[rough])) / step
    return tails.clip(0, 1)


def _masses(tails: Array) -> Array:
    """The chances of the grid points, from the tails between them."""
    return np.asarray(-np.diff(np.r_[1.0, tails, 0.0]))


def _convolve(first: Array, second: Array) -> Array:
    size = scipy.fft.next_fast_len(len(first) + len(second), real=True)
    product = scipy.fft.rfft(first, size) * scipy.fft.rfft(second, size)
    return np.asarray(scipy.fft.irfft(product, size)[: len(first) + len(second) - 1])


class _Grid:
    """Lindley's equation, solved for one step. Waits reach to `count` steps, and services are cut at `cut` steps.

    Let U(z) be the generating function of S - A, and L(z) the positive powers of log((1 - U(z)) / (1 - 1/z)). The wait
    has the generating function exp(L(1) - L(z)). `aliasing` is the size of the logarithm's middle coefficients, which
    vanish if the FFT is long enough.
    """

    def __init__(self, gap: Distribution, service: Distribution, step: float, count: int, cut: int) -> None:
        self.gap, self.service, self.step, self.count = gap, service, step, count
        self.gap_tails = _on_grid(gap, step, count)
        self.gaps, self.services = _masses(self.gap_tails), _masses(_on_grid(service, step, cut))
        change = _convolve(self.services, self.gaps[::-1])  # of S - A, from -count on
        span = int(np.gcd.reduce(np.flatnonzero(change > 1e-14) - count))
        origin = count // span
        change = change[count % span :: span]
        # (1 - U(z)) / (1 - 1/z) has no zero on the circle. The positive powers of its logarithm give the wait.
        size = 1 << (2 * origin).bit_length()
        terms = np.r_[0, change[:origin].cumsum(), -change[:origin:-1].cumsum()[::-1]]
        values = scipy.fft.rfft(np.roll(np.pad(terms, (0, size - len(terms))), -origin))
        logs = scipy.fft.irfft(np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values)), size)
        self.aliasing = float(np.abs(logs[3 * size // 8 : 5 * size // 8]).sum())
        logs[0], logs[size // 2 :] = 0, 0
        self.waits = np.zeros(count + 1)
        self.waits[::span] = scipy.fft.irfft(np.exp(logs.sum() - scipy.fft.rfft(logs)), size)[: origin + 1]
        self.times = step * np.arange(count + 1)
        self.far = slice(count * 3 // 4, None)  # the last quarter, where a grid that is long enough has no mass
        self.far_mass = abs(self.waits[self.far].sum())

    @cached_property
    def sojourns(self) -> Array:
        return _convolve(self.waits, self.services)[: self.count + 1]

    @cached_property
    def _wait_less_gap(self) -> Array:
        """The law of W - A, from -count on."""
        return _convolve(self.waits, self.gaps[::-1])

    def wait_tail(self, t: float) -> float:
        """P(wait > t), by one more step of Lindley's recursion with the exact law of a time that has no atoms."""
        if len(self.service.atoms[0]) and not len(self.gap.atoms[0]):
            return float(self.sojourns @ self.gap.cdf(self.times - t))
        return float(self._wait_less_gap @ self._outlasts(t - np.r_[-self.times[:0:-1], self.times], t))

    def sojourn_tail(self, t: float) -> float:
        """P(sojourn > t). A few atoms of the service are added apart, as a sum over the grid would blur their jumps."""
        (points, masses), outlasts = self.service.atoms, self._outlasts(t - self.times, t)
        if not 0 < len(points) <= 50 or len(self.gap.atoms[0]):
            return float(self.waits @ outlasts)
        jumps = Atoms(points, masses).sf(t - self.times) * masses.sum()
        waits = [self.wait_tail(max(t - x, 0)) if x <= t * (1 + 1e-12) else 1.0 for x in points]
        return float(masses @ waits + (0 if self.service.discrete else self.waits @ (outlasts - jumps)))

    def _outlasts(self, times: Array, t: float) -> Array:
        """P(S > each time), which is only looked up where it is neither 0 nor 1."""
        result = (times < 0).astype(float)
        near = (times > -1e-9 * self.step) & (times < len(self.services) * self.step + t)
        result[near] = self.service.sf(np.maximum(times[near], 0) + 1e-9 * self.step * self.service.discrete)
        return result

    def wait_moment(self, order: int) -> float:
        return float(self.waits @ self.times**order)

    def mean_by_idle_time(self) -> float:
        """The mean wait by Marshall's identity, which hardly feels a cut of S.

        E W = E U**2 / (-2 E U) - E I**2 / (2 E I), where U = S - A and I is an idle period.
        """
        idle = _convolve(self.sojourns, self.gaps[::-1])[: self.count + 1][::-1]
        first, second = self.gaps @ self.times, self.gaps @ self.times**2
        square = second - 2 * first * self.service.mean() + self.service.moment(2)
        return float(square / (2 * (first - self.service.mean())) - idle @ self.times**2 / (2 * idle @ self.times))

    @cached_property
    def _spectra(self) -> tuple[Array, Array]:
        """For Parseval's identity just inside the unit circle: each point's weight, and the gap's transform."""
        size = 1 << (3 * self.count).bit_length()
        damping = np.exp(-32 * np.arange(self.count + 1) / size)
        tail = self.sojourns[::-1].cumsum()[::-1] - self.sojourns / 2
        first = self.step / self.gap.mean() * (np.r_[0, self.gap_tails] + np.r_[self.gap_tails, 0]) / 2
        tail[0] -= self.sojourns[0] / 2 * bool(self.service.cdf(0))  # a true atom at 0 outlasts nothing
        weights = scipy.fft.rfft(first * damping, size) * scipy.fft.rfft(tail / damping, size).conj() * 2 / size
        weights[[0, -1]] /= 2
        return weights, scipy.fft.rfft(self.gaps * damping, size)

    def level(self, function: Callable[[Array], Array]) -> float:
        """A linear measure of the level, where `function` writes it with a**n in place of P(level > n).

        The level exceeds n when a sojourn outlasts an equilibrium gap and n more gaps. In transforms, those n gaps are
        the factor a**n, with a the transform of one gap.
        """
        weights, gap = self._spectra
        return float((weights @ function(gap)).real)


class LindleyNumeric(RenewalArrivals, Counts):
    """G/G/1 with any laws, by a Wiener-Hopf factorisation of Lindley's equation on a grid.

    Both laws are split between neighbouring grid points so that their means are kept, and `_Grid` solves the resulting
    equation by FFTs, in points times log(points) operations. The grid is lengthened until its far end holds no mass.
    The error is then of order step**2, and is extrapolated away over grids of the steps h, 2h, 4h, 8h.

    It gives about seven digits, and so declines small probabilities. It also declines the law at arrivals, infinite
    moments, and waits too long for a grid that resolves a service. The object is its own law of the level.

    References: the slides, on Lindley's equation.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        gap, service = self.gap, self.service
        self._no_waits = bool(service.isf(0) <= gap.ppf(0) * (1 + 1e-12))
        self._cut = min(float(service.isf(1e-17)), 2000 * service.mean())
        # The share of the waits that the cut of the service time touches.
        self._cut_share = float(service.excess(np.array([self._cut]))[0]) * queue.rate / (1 - queue.load)
        spread = min(service.var(), self._cut**2) + min(gap.var(), 100 * gap.mean() ** 2)
        length = 3 * self._cut + 18 * spread / (gap.mean() - service.mean())
        self._lattice = common_step([gap, service])
        for _ in range(6):
            coarse = self._solve(length, range(_GRIDS - 1, _GRIDS))[0]
            if self._no_waits or max(coarse.far_mass, coarse.aliasing / 100) < 1e-11 + self._cut_share:
                break
            length *= 2
        self._grids = self._solve(length, range(_GRIDS))
        finest = self._grids[0]
        noise = _NOISE * math.sqrt(finest.count) + finest.far_mass + finest.aliasing / 100
        self._floor = noise / (1 - queue.load) + 4 * self._cut_share
        exact = self._lattice is not None and gap.discrete and service.discrete
        self.note = f"on a grid of step {finest.step:.3g}" + ", which is exact" * exact

    def _solve(self, length: float, coarsenings: range) -> list[_Grid]:
        """Solve on grids that reach to `length`, with 2**k times the finest step for each k of `coarsenings`."""
        step = min(length / _POINTS, self.service.mean() / 128)
        step, widest = max(step, length / _MOST_POINTS), 2 ** (_GRIDS - 1)
        if self._lattice is not None and self._lattice >= widest * step:
            step = self._lattice / widest / math.floor(self._lattice / widest / step)
        else:
            self._lattice = None
        if step > self.service.mean() / 24:
            raise DeclinedError("the waits are too long for a grid that resolves a service")
        count, cut = (widest * math.ceil(x / step / widest + 1) for x in (length, self._cut))
        return [_Grid(self.gap, self.service, step * 2**k, count >> k, cut >> k) for k in coarsenings]

    def _limit(self, read: Callable[[_Grid], float], size: float = 1.0) -> Value:
        """Extrapolate what `read` gives to step 0, by Richardson's rule for an error of order step**2.

        The error is from the differences between the extrapolations, plus the noise of a probability times `size`.
        """
        values = np.array([read(grid) for grid in self._grids])
        limits = values[:-1] + (values[:-1] - values[1:]) / 3
        steps = np.abs(np.diff(limits))
        return Value(float(limits[0]), float(4 * steps[0] + steps[1] + self._floor * size))

    def wait_moment(self, order: int) -> Number:
        if self._no_waits or order == 0:
            return float(order == 0)
        require_finite_moment(self.service, order)
        if order == 1 and self._cut_share > 1e-13:
            return self._limit(_Grid.mean_by_idle_time, 4 * (self.gap.mean() + float(self.gap.isf(0.01))))
        cut_off = self._cut_share * self._cut**order * 8 / min(1, self.service.tail_index - order - 1)
        found = self._limit(lambda grid: grid.wait_moment(order), 0)
        finest, far = self._grids[0], self._grids[0].far
        noise = _NOISE / 20 * finest.times[-1] ** order + 8 * abs(finest.waits[far] @ finest.times[far] ** order)
        return Value(found.value, found.error + cut_off + noise + self._floor * abs(found.value))

    def wait(self) -> Time:
        return GivenTime(lambda t: 0.0 if self._no_waits else self._limit(lambda grid: grid.wait_tail(t)))

    def sojourn(self) -> Time:
        if self._no_waits:
            return GivenTime(self.service.sf)
        return GivenTime(lambda t: self._limit(lambda grid: grid.sojourn_tail(t)))

    def mean_level(self) -> Number:
        return self.mean_level_by_little()

    def summed_level(self) -> Number:
        if self._no_waits or self._cut_share > 1e-13:
            raise DeclinedError("the law of the level is cut short")
        return self._limit(lambda grid: grid.level(lambda a: 1 / (1 - a)), 1e4)

    def decay_exponent(self) -> float:
        return math.inf if self._no_waits else super().decay_exponent()

    def mean_busy_period(self) -> Number:
        waits = self.wait().tail(0)
        mean = self.service.mean() / (1 - float(waits))
        return Value(mean, abs(mean * waits.error / (1 - waits.value))) if isinstance(waits, Value) else mean

    def level(self, reach: int = 0) -> Counts:
        return self

    def p(self, level: int) -> Number:
        if level == 0 or self._no_waits:
            return [1 - self.queue.load, self.queue.load, 0.0][min(level, 2)]
        return self._limit(lambda grid: grid.level(lambda a: a ** (level - 1) * (1 - a)), 100)

    def tail(self, level: int) -> Number:
        if level <= 0 or self._no_waits:
            return 1.0 if level < 0 else self.queue.load * (level == 0)
        return self._limit(lambda grid: grid.level(lambda a: a**level), 100)

    def moment(self, order: int) -> Number:
        """E(level**order). The sum of ((n + 1)**k - n**k) a**n is an Eulerian polynomial over (1 - a)**k."""
        if order <= 1 or self._no_waits:
            return self.mean_level() if order else 1.0
        rough = add_independent(self.wait_moment, self.service.moment, order)
        eulerian = [
            sum((-1) ** i * math.comb(order + 1, i) * (m + 1 - i) ** order for i in range(m + 1)) for m in range(order)
        ]
        found = self._limit(lambda grid: grid.level(lambda a: np.polyval(eulerian, a) / (1 - a) ** order), 100)
        return Value(found.value, found.error + 100 * abs(rough.error / rough.value * found.value))
