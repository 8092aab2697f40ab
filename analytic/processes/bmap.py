"""Batch Markovian arrival processes."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import (
    EPS,
    Array,
    as_probabilities,
    as_square,
    as_vector,
    generator_of,
    off_diagonal,
    require_diagonal,
    require_nonnegative,
    require_number,
    require_whole,
)
from analytic.core.ensemble import Disturbance, Ensemble, Outcome, estimated
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.core.value import Value
from analytic.distributions.matrix.continuous import PhaseType
from analytic.numerics import mmatrix
from analytic.numerics.graphs import closed_classes
from analytic.numerics.perron import spectral_radius
from analytic.numerics.powers import Powers
from analytic.processes.base import Measure, Process
from analytic.processes.counts import count_matrices, deviation_integral, mean_counts

MOST_STATES = 3000  # phases, or states within a batch; a round limit on the size of dense matrices


class BMAP(Process):
    """A batch Markovian arrival process: its phase moves by D[0] without an arrival, and by D[k] with k jobs.

    A gap is of phase type with the generator D[0], and the phases just after successive batches form a Markov chain
    with the matrix P = (-D[0])^-1 (D[1] + D[2] + ...). The measures of gaps are products of these matrices, at a cost
    of O(order^3). Those of counts come from uniformization; see `analytic.processes.counts`.

    Inside, a batch is a walk that takes no time and brings one job a step. So D[k] = enter more**(k-1) leave, and
    batches with no upper bound, such as geometric ones, are held exactly.

    Args:
        D: The square blocks D[0], D[1], ..., whose sum is a generator. The diagonal of D[0] may be left as zeros.

    Attributes:
        hidden: D[0] without its diagonal.
        enter: The rates from each phase to the first state of a batch.
        more: The chances of going on to another state of the batch, with one more job.
        leave: The chances of ending the batch in each phase.

    Raises:
        InvalidModelError: If the blocks are not as described or too large, or `require_regular` refuses them.
    """

    method = "matrix_formulas"

    def __init__(self, D: Sequence[ArrayLike]) -> None:
        if len(D) < 2:
            raise InvalidModelError("D", "must list D0, D1 and any further blocks")
        self._read(D, [f"D[{k}]" for k in range(len(D))])

    def _read(self, given: Sequence[ArrayLike], keys: Sequence[str]) -> None:
        first, *blocks = (as_square(block, key) for block, key in zip(given, keys, strict=True))
        self.hidden, size = off_diagonal(first), len(first)
        for block, key in zip([self.hidden, *blocks], keys, strict=True):
            if len(block) != size:
                raise InvalidModelError(key, f"has {len(block)} phases, but {keys[0]} has {size}")
            require_nonnegative(block, key)
        require_size(size * len(blocks), keys[-1])
        self.enter = np.hstack(blocks)
        outflow = self.hidden.sum(axis=1) + self.enter.sum(axis=1)
        require_diagonal(first.diagonal(), outflow, "continuous", keys[0], [self.hidden, *blocks])
        self.more, self.leave = np.eye(size * len(blocks), k=-size), np.eye(size * len(blocks), size)
        self.require_regular(keys[0])

    @staticmethod
    def of_parts(hidden: Array, enter: Array, more: Array, leave: Array) -> "BMAP":
        """Return the process with these parts, which are described in the class and are not checked here."""
        process = BMAP.__new__(BMAP)
        process.hidden, process.enter, process.more, process.leave = off_diagonal(hidden), enter, more, leave
        return process

    def require_regular(self, key: str) -> None:
        """Raise InvalidModelError, naming `key`, if the long run depends on the start or has no arrivals."""
        closed = closed_classes(self.phase_rates)
        if len(closed) > 1:
            raise InvalidModelError(key, f"phases {closed[0][0]} and {closed[1][0]} never reach each other")
        if not self.enter[closed[0]].any():
            raise InvalidModelError(key, f"from phase {closed[0][0]} on, nothing ever arrives")

    def __repr__(self) -> str:
        return f"{'BMAP' if self.batches else 'MAP'}(order={self.order}, rate={self._rate():.6g})"

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self.hidden)

    @cached_property
    def batches(self) -> bool:
        """Whether jobs can come more than one at a time."""
        return bool((self.enter @ self.more).any())

    @cached_property
    def batch_decay(self) -> float:
        """The ratio by which the chances of ever larger batches fall in the end; 0 if their size is bounded."""
        return spectral_radius(self.more)

    def D(self, k: int) -> Array:
        """The block D[k]."""
        if require_whole(k, "k") == 0:
            return generator_of(self.hidden, self.enter.sum(axis=1))
        return np.asarray(Powers(self.more).apply(self.enter, int(k) - 1) @ self.leave)

    def blocks(self, largest: int) -> Array:
        """D[0] without its diagonal, D[1], ..., D[largest], and then the sum of all further blocks."""
        found, walk = np.zeros((largest + 2, self.order, self.order)), self.enter
        found[0] = self.hidden
        for k in range(1, largest + 1):
            if walk.any():
                found[k], walk = walk @ self.leave, walk @ self.more
        found[-1] = walk @ self._phase_after_batch
        return found

    def markov(self) -> "BMAP":
        return self

    def scaled(self, factor: float) -> "BMAP":
        """The same process with every time multiplied by `factor`."""
        factor = require_number(factor, "factor", positive=True)
        return BMAP.of_parts(self.hidden / factor, self.enter / factor, self.more, self.leave)

    def phase_law(self) -> Array:
        """The law of the phase at an arbitrary time."""
        return self._phase_law.copy()

    def arrival_phase_law(self) -> Array:
        """The law of the phase just after a batch."""
        flow = self._phase_law @ self.batch_rates
        return np.asarray(flow / flow.sum())

    def gap(self) -> PhaseType:
        """The law of the time between batches."""
        return self._gap

    def joint_pdf(self, gaps: ArrayLike, lags: Sequence[int] | None = None) -> float:
        """Return the joint density of several gaps of the stationary process.

        Args:
            gaps: The length of each gap.
            lags: Their rising places in the sequence of gaps; by default 0, 1, 2, ...

        Raises:
            InvalidModelError: If a length is negative, or the lags do not fit.
        """
        times = as_vector(gaps, "gaps")
        row = self._gap.alpha
        for t, skipped in zip(times, _skips(lags, len(times)), strict=True):
            row = self._embedded.apply(row, skipped)
            row = self._gap.restarted(row).phase_at(t) * row.sum() @ self.batch_rates if row.any() else row
        return float(row.sum())

    def joint_moment(self, orders: Sequence[int], lags: Sequence[int] | None = None) -> float:
        """Return the mean of the product of gap[lags[i]]**orders[i].

        Args:
            orders: The whole power of each gap.
            lags: Their rising places in the sequence of gaps; by default 0, 1, 2, ...

        Raises:
            InvalidModelError: If an order is not whole, or the lags do not fit.
        """
        row = self._gap.alpha
        for order, skipped in zip(orders, _skips(lags, len(orders)), strict=True):
            row = self._embedded.apply(row, skipped)
            for k in range(1, require_whole(order, "orders") + 1):
                row = k * row @ self._gap.fundamental
            row = row @ self._embedded.matrix
        return float(row.sum())

    def count_law(self, largest: int, t: float, start: ArrayLike | None = None) -> Array:
        """Return the array whose entry [n, j] is P(N(t) = n, phase j at t).

        Args:
            largest: The last n.
            t: The length of the interval.
            start: The law of the phase at time 0; by default `phase_law()`.

        Raises:
            DeclinedError: If that would take too much memory or time.
        """
        if (require_whole(largest, "largest") + 2) * self.order**2 > 2e7:
            raise DeclinedError(f"the law of a count of {largest} would take too much memory")
        return np.asarray(self._start(start) @ count_matrices(self.blocks(largest), require_number(t, "t"))[:-1])

    def mean_count(self, t: ArrayLike, start: ArrayLike | None = None) -> tuple[Any, Any]:
        """Return E N(t) and its derivative in t, each in the shape of `t`.

        Args:
            t: A time, or a list of times.
            start: The law of the phase at time 0; by default `phase_law()`.
        """
        found = mean_counts(self.phase_rates, self._start(start), self.job_rates.sum(axis=1), as_vector(t, "t"))
        return found[0].reshape(np.shape(t))[()], found[1].reshape(np.shape(t))[()]

    @cached_property
    def visits(self) -> Array:
        """(I - more)^-1: the mean number of visits within a batch."""
        return mmatrix.inverse(self.more, self.leave.sum(axis=1))

    @cached_property
    def batch_rates(self) -> Array:
        """The sum of D[k] over k > 0."""
        return np.asarray(self.enter @ self._phase_after_batch)

    @cached_property
    def job_rates(self) -> Array:
        """The sum of k D[k]."""
        return np.asarray(self.enter @ self.visits @ self._phase_after_batch)

    @cached_property
    def phase_rates(self) -> Array:
        """The off-diagonal rates of the phase."""
        return off_diagonal(self.hidden + self.batch_rates)

    @cached_property
    def _phase_after_batch(self) -> Array:
        """From each state within a batch, the law of the phase in which the batch ends."""
        return np.asarray(self.visits @ self.leave)

    @cached_property
    def _phase_law(self) -> Array:
        return mmatrix.stationary(self.phase_rates)

    @cached_property
    def _gap(self) -> PhaseType:
        return PhaseType.of_parts(self.arrival_phase_law(), self.hidden, self.enter.sum(axis=1))

    @cached_property
    def _embedded(self) -> Powers:
        """The powers of P, the transition matrix of the phase from one batch to the next."""
        return Powers(self._gap.fundamental @ self.batch_rates, stochastic=True)

    def _start(self, start: ArrayLike | None) -> Array:
        return self._phase_law if start is None else as_probabilities(start, "start", self.order)

    @property
    def accuracy(self) -> float:
        """The relative error of an ordinary value, beyond what the reruns of the error estimate show."""
        return (4 + self.order) * EPS

    def disturbed(self, disturbance: Disturbance) -> "BMAP":
        """A copy for the error estimate, with every rate changed in its last digits."""
        return BMAP.of_parts(disturbance.digits(self.hidden), disturbance.digits(self.enter), self.more, self.leave)

    @cached_property
    def _ensemble(self) -> Ensemble["BMAP"]:
        return Ensemble.of(self.method, Outcome, self, 2)

    def checked(self, measure: Measure, *arguments: float) -> Value:
        """As for any process, and for three more measures.

        `checked("joint_moment", k, m, n)` is E(X**m Y**n) for gaps X and Y that are k apart. "renewal_function" and
        "renewal_density" take t, and are `mean_count` from just after a batch.

        Args:
            measure: The name of a measure.
            arguments: Its arguments.
        """
        if measure == "joint_moment":
            lag, *orders = map(int, arguments)
            return self._ensemble.value(lambda x: x.joint_moment(orders, [0, lag]), 1 + sum(orders))
        if measure in ("renewal_function", "renewal_density"):
            part = int(measure == "renewal_density")
            return self._ensemble.value(lambda x: x.mean_count(arguments[0], x.arrival_phase_law())[part])
        return super().checked(measure, *arguments)

    def _value(self, measure: Measure, *arguments: float) -> Value:
        if measure == "p_count":  # no reruns: it is slow, and free of subtraction
            n, t = int(arguments[0]), arguments[1]
            return estimated(self.method, [self.count_law(n, t)[n].sum()], self.accuracy + n * EPS)
        order, scale = arguments[0] if measure == "moment" else 1, float(measure in ("scv", "lag_correlation"))
        return self._ensemble.value(lambda process: getattr(process, f"_{measure}")(*arguments), order, scale)

    def _rate(self) -> float:
        return float((self._phase_law @ self.job_rates).sum())

    def _moment(self, order: int) -> float:
        return self._gap.moment(order)

    def _scv(self) -> float:
        return self._gap.scv()

    def _lag_correlation(self, lag: int) -> float:
        """With M = (-D[0])^-1, the covariance is alpha M (P - 1 alpha)**lag (M 1 - mean).

        Taking the limit 1 alpha out of P before raising it to a power keeps the digits of a small correlation.
        """
        gap = self._gap
        if lag == 0:
            return 1.0
        row = Powers(self._embedded.matrix - gap.alpha).apply(gap.phase_times(), lag)
        return float(row @ (gap.fundamental.sum(axis=1) - gap.mean()) / gap.var())

    @cached_property
    def _variance_terms(self) -> tuple[float, Array, Array]:
        """The terms (a, b, c) of Var N(t) = a t + 2 b W(t) c, where W is the `deviation_integral`.

        With the phase law p and J = `job_rates`, a = p (sum of k**2 D[k]) 1, b = p J - rate p, and c = J 1 - rate.
        """
        sizes, law = self.visits.sum(axis=1), self._phase_law
        squares = law @ self.enter @ self.visits @ (1 + 2 * self.more @ sizes)
        return float(squares), law @ self.job_rates - self._rate() * law, self.job_rates.sum(axis=1) - self._rate()

    def _count_variance(self, t: float) -> float:
        a, b, c = self._variance_terms
        return float(a * t + 2 * b @ deviation_integral(self.phase_rates, self._phase_law, t) @ c)

    def _dispersion(self) -> float:
        """W(t) c / t tends to a solution x of -Q x = c, where Q is the generator of the phase.

        Solutions differ by a constant, which does not matter because b sums to zero. So x is set to 0 in one phase.
        """
        a, b, c = self._variance_terms
        others = np.arange(self.order) != self._phase_law.argmax()
        passage = mmatrix.inverse(self.phase_rates[np.ix_(others, others)], self.phase_rates[others][:, ~others][:, 0])
        return float(a + 2 * b[others] @ passage @ c[others]) / self._rate()

    def _variance_transform(self, s: Array) -> Array:
        """(a + 2 b (s I - Q)^-1 c) / s**2. Moving the zero eigenvalue of Q to the left does not change that."""
        a, b, c = self._variance_terms
        deflated = generator_of(self.phase_rates) - self.enter.sum(axis=1).max() * self._phase_law
        return np.asarray((a + 2 * self._resolvents(deflated, s) @ c @ b) / s**2)

    def _count_transform(self, n: int, s: Array) -> Array:
        """With R = (s I - D[0])^-1, the rows v_0 = p R and v_n = (sum of v_(n-k) D[k]) R give it as v_n 1."""
        if n * len(s) * len(self.more) ** 2 > 1e9:
            raise DeclinedError(f"inversion for a count of {n} would take too long")
        resolvents = self._resolvents(self.D(0), s)
        row, within = self._phase_law @ resolvents, np.zeros((len(s), len(self.more)))
        for _ in range(n):
            within = row @ self.enter + within @ self.more
            row = np.einsum("si,sij->sj", within @ self.leave, resolvents)
        return np.asarray(row.sum(axis=1))

    def _resolvents(self, matrix: Array, s: Array) -> Array:
        if len(s) * self.order**2 > 1e7:
            raise DeclinedError("inversion with this many phases would take too much memory")
        return np.linalg.inv(s[:, None, None] * np.eye(self.order) - matrix)

    def _oscillation_period(self, t: float) -> float | None:
        """It comes from the eigenvalues of the phase's generator whose terms are still above exp(-40) at time t."""
        roots = np.linalg.eigvals(generator_of(self.phase_rates))
        frequency = np.abs(roots.imag[roots.real * t > -40]).max(initial=0.0)
        return 2 * math.pi / frequency if frequency else None


class MAP(BMAP):
    """A Markovian arrival process: a `BMAP` whose jobs come one at a time.

    Args:
        D0: The rates of changes of phase without an arrival. Its diagonal may be left as zeros.
        D1: The rates with an arrival.

    Raises:
        InvalidModelError: As for `BMAP`.

    >>> round(MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]).scv(), 12)
    0.5
    """

    def __init__(self, D0: ArrayLike, D1: ArrayLike) -> None:
        self._read([D0, D1], ["D0", "D1"])


def require_size(states: int, key: str) -> None:
    """Refuse a process before its matrices are built, if they would be too large."""
    if states > MOST_STATES:
        raise InvalidModelError(key, f"makes a process with {states} states, and the limit is {MOST_STATES}")


def _skips(lags: Sequence[int] | None, count: int) -> list[int]:
    """How many gaps lie between each of these and the one before it."""
    numbers = list(range(count)) if lags is None else [require_whole(lag, "lags") for lag in lags]
    if len(numbers) != count or not count or (np.diff(numbers) <= 0).any():
        raise InvalidModelError("lags", f"must be {count} rising whole numbers")
    return [0, *(np.diff(numbers) - 1).tolist()]


def thin(process: BMAP, keep: Array) -> BMAP:
    """Keep the job of step i within a batch with the chance keep[i], and censor out the steps that lose theirs."""
    lost = (1 - keep)[:, None]
    visits = mmatrix.inverse(lost * process.more, keep + (lost * process.leave).sum(axis=1))
    next_kept, none_kept = visits * keep, visits @ (lost * process.leave)
    return BMAP.of_parts(
        process.hidden + process.enter @ none_kept,
        process.enter @ next_kept,
        process.more @ next_kept,
        process.leave + process.more @ none_kept,
    )
