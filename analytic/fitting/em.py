"""The likelihood of a phase-type law or a MAP, and the EM algorithm that raises it.

If the path of the phase were seen, the best estimate of a rate would be the number of its transitions over the time
spent in its phase. EM replaces both by their expectations, given the data and the current rates (the E-step), and takes
the quotients as the next rates (the M-step). The expectations are derivatives of the log-likelihood L: the time in
phase i is dL / dD0[i, i], and the number of transitions by a rate q is q dL / dq.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from analytic.core.arrays import Array
from analytic.distributions.matrix.continuous import PhaseType
from analytic.fitting.sample import Sample
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled
from analytic.numerics.propagator import poisson_head

_CHUNK = 500_000  # matrix entries at once; a round limit on memory
_TINY = 1e-100  # added to the rates, since EM never moves one away from zero


@dataclass(frozen=True)
class Rates:
    """A MAP: D0 without its diagonal, and D1. A phase-type law is the MAP with D1 = exits alpha."""

    hidden: Array
    arriving: Array

    @classmethod
    def of_law(cls, law: PhaseType) -> "Rates":
        return cls(law.moves, np.outer(law.exits, law.alpha))

    @property
    def start(self) -> Array:
        """The stationary law of the phase just after an arrival."""
        flow = mmatrix.stationary(self.hidden + self.arriving) @ self.arriving
        return np.asarray(flow / flow.sum())

    def law(self) -> PhaseType:
        """The law of one gap."""
        return PhaseType.of_parts(self.start, self.hidden, self.arriving.sum(axis=1))


class _Exponentials:
    """exp(D0 x) for each x in rising order, as `matrices` times exp(`logs`), by uniformization and squaring."""

    def __init__(self, rates: Rates, x: Array) -> None:
        outflow = rates.hidden.sum(axis=1) + rates.arriving.sum(axis=1)
        self._clock = outflow.max()
        self._jump = (rates.hidden + np.diag(self._clock - outflow)) / self._clock
        squarings = np.maximum(np.frexp(self._clock * x)[1], 0)
        # Enough terms to cross all the phases, and 18 more: under one jump is expected, and 1 / 18! is near EPS.
        self._weights = poisson_head(np.ldexp(self._clock * x, -squarings), len(outflow) + 18)
        powers = list(accumulate([self._jump] * (self._weights.shape[1] - 1), np.matmul, initial=np.eye(len(outflow))))
        self.matrices, self.logs = np.tensordot(self._weights, powers, axes=1), np.zeros(len(x))
        self._levels: list[tuple[int, Array, Array]] = []
        for first in np.searchsorted(squarings, np.arange(squarings.max()), side="right"):
            before = self.matrices[first:].copy()
            square = before @ before
            size = square.reshape(len(square), -1).sum(axis=1)[:, None, None]
            self.matrices[first:], self.logs[first:] = square / size, 2 * self.logs[first:] + np.log(size[:, 0, 0])
            self._levels.append((first, before, size))

    def gradient(self, weights: Array) -> Array:
        """J[i, j] = the derivative by D0[i, j] of the sum of trace(matrices[n] weights[n]), with `logs` held.

        It runs the squarings backwards, so the integrals of the E-step cost about as much as the exponentials.
        """
        weights = weights.copy()
        for first, before, size in reversed(self._levels):
            weights[first:] = (before @ weights[first:] + weights[first:] @ before) / size
        terms = np.tensordot(self._weights[:, 1:].T, weights, axes=1) / self._clock
        total = one_sided = np.zeros_like(self._jump)
        for term in terms[::-1]:
            one_sided = term + one_sided @ self._jump
            total = one_sided + self._jump @ total
        return np.asarray(total.T)


def log_likelihood(rates: Rates, times: Array) -> float:
    """The logarithm of start exp(D0 x_1) D1 exp(D0 x_2) D1 ... 1, for the sequence of `times` x_1, x_2, ..."""
    row, total = rates.start, 0.0
    for chunk in np.array_split(times, 1 + len(times) * len(row) ** 2 // _CHUNK):
        values, symbols = np.unique(chunk, return_inverse=True)
        steps = _Exponentials(rates, values)
        rows, score = _forward(row, steps.matrices @ rates.arriving, symbols)
        row, total = rows[-1], total + score + float(steps.logs[symbols].sum())
    return total


def improve_law(sample: Sample, rates: Rates, steps: int) -> tuple[Rates, int]:
    """Take up to `steps` steps of EM for independent times. Return the result and the number of steps taken.

    The likelihood is the product of alpha exp(T x) exits over the times x. A step costs O(bins order^3).
    """

    def step(current: Rates) -> tuple[float, Rates]:
        alpha, exits = current.arriving.sum(axis=0) / current.arriving.sum(), current.arriving.sum(axis=1)
        found = _Exponentials(current, sample.means)
        ahead, behind = found.matrices @ exits, alpha @ found.matrices
        densities = ahead @ alpha
        weights = sample.counts / densities
        gradient = found.gradient(weights[:, None, None] * np.outer(exits, alpha))
        starts, ends = alpha * (weights @ ahead), exits * (weights @ behind)
        score = float(sample.counts @ (np.log(densities) + found.logs))
        return score, _maximised(current, gradient, np.outer(ends, starts / starts.sum()), sample.fastest)

    return _ascend(step, rates, steps, 1e-8 * sample.counts.sum())


def improve_process(sample: Sample, rates: Rates, steps: int, length: int) -> tuple[Rates, int]:
    """Take up to `steps` steps of EM for the first `length` gaps in sequence. Return the result and the steps taken.

    The phases at arrivals are a hidden Markov chain, so the E-step is a pass forwards and a pass backwards. The
    starting law is held fixed within a step, which costs O(length order^2 + bins order^3).
    """
    symbols = sample.bins[:length]
    counts = np.bincount(symbols, minlength=len(sample.means))

    def step(current: Rates) -> tuple[float, Rates]:
        found = _Exponentials(current, sample.means)
        moves = found.matrices @ current.arriving
        rows, score = _forward(current.start, moves, symbols)
        weights = _backward(rows, moves, symbols)
        arrivals = current.arriving * (weights @ found.matrices).sum(axis=0).T
        score += float(counts @ found.logs)
        return score, _maximised(current, found.gradient(current.arriving @ weights), arrivals, sample.fastest)

    return _ascend(step, rates, steps, 1e-7 * len(symbols))


def _maximised(current: Rates, gradient: Array, arrivals: Array, fastest: float) -> Rates:
    """The M-step: each rate becomes the expected number of its transitions over the expected time in its phase.

    No phase is made faster than `fastest`.
    """
    moves = current.hidden * gradient
    spent = np.maximum(gradient.diagonal(), (moves.sum(axis=1) + arrivals.sum(axis=1)) / fastest)[:, None] + _TINY
    return Rates(np.where(current.hidden > 0, moves / spent + _TINY, 0), arrivals / spent + _TINY)


def _ascend(step: Callable[[Rates], tuple[float, Rates]], rates: Rates, steps: int, gain: float) -> tuple[Rates, int]:
    """Repeat `step`, which gives the log-likelihood of some rates and the next rates. Return the last and the count.

    Plain EM converges slowly, so each step is stretched 1.5 times as far as the last, up to 50-fold. If the likelihood
    falls, the search goes back to the last plain result. It ends when a plain step fails too, after eight steps in a
    row that each add less than `gain`, or after `steps`. These numbers are round choices.
    """
    best, safe, stretch, stalls = -np.inf, rates, 1.0, 0
    for count in range(1, steps + 1):
        with np.errstate(all="ignore"):
            score, following = step(rates)
            if not (score >= best and np.isfinite(following.arriving).all()):
                if stretch == 1:
                    return safe, count
                rates, stretch = safe, 1.0
                continue
            stalls = stalls + 1 if score - best < gain else 0
            best, safe, stretch = score, following, min(1.5 * stretch, 50)
            rates = _stretched(rates, following, stretch)
        if stalls == 8:
            return safe, count
    return safe, steps


def _stretched(old: Rates, new: Rates, stretch: float) -> Rates:
    """Lengthen a step `stretch` times in the logarithms of the rates, unless that makes a phase four times as fast."""
    pairs = (old.hidden, new.hidden), (old.arriving, new.arriving)
    far = Rates(*(y * np.clip((y + _TINY) / (x + _TINY), 0.5, 2) ** (stretch - 1) for x, y in pairs))
    return far if ((far.hidden + far.arriving).sum(axis=1) < 4 * (new.hidden + new.arriving).sum(axis=1)).all() else new


@compiled
def _forward(start: Array, moves: Array, symbols: Array) -> tuple[Array, float]:
    """The law of the phase before each time given the earlier ones, and the log of all the scale factors."""
    size = len(start)
    rows, score = np.zeros((len(symbols) + 1, size)), 0.0
    for i in range(size):
        rows[0, i] = start[i]
    for n in range(len(symbols)):
        total = 0.0
        for i in range(size):
            for j in range(size):
                rows[n + 1, j] += rows[n, i] * moves[symbols[n], i, j]
        for j in range(size):
            total += rows[n + 1, j]
        if not total > 0:
            return rows, -np.inf
        for j in range(size):
            rows[n + 1, j] /= total
        score += np.log(total)
    return rows, score


@compiled
def _backward(rows: Array, moves: Array, symbols: Array) -> Array:
    """W[s, j, i]: the derivative of the log-likelihood by moves[s, i, j]."""
    size = rows.shape[1]
    weights, column, earlier = np.zeros(moves.shape), np.ones(size), np.ones(size)
    for n in range(len(symbols) - 1, -1, -1):
        total = 1e-300
        for i in range(size):
            earlier[i] = 0.0
            for j in range(size):
                earlier[i] += moves[symbols[n], i, j] * column[j]
            total += rows[n, i] * earlier[i]
        for j in range(size):
            for i in range(size):
                weights[symbols[n], j, i] += column[j] * rows[n, i] / total
        for i in range(size):
            column[i] = earlier[i] / total
    return weights
