"""The likelihood of a phase-type law or a MAP, and the EM algorithm that raises it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic.core.arrays import Array
from analytic.distributions.matrix.continuous import PhaseType
from analytic.fitting.sample import Sample
from analytic.numerics import mmatrix
from analytic.numerics.compiled import compiled
from analytic.numerics.propagator import poisson_head

_CHUNK = 500_000  # matrix entries
_TINY = 1e-100  # no rate is let down to zero, from where EM never returns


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
        return PhaseType.of_parts(self.start, self.hidden, self.arriving.sum(axis=1))


class _Exponentials:
    """exp(D0 x) for each x in rising order, as `matrices` times exp(`logs`), by uniformization and squaring."""

    def __init__(self, rates: Rates, x: Array) -> None:
        outflow = rates.hidden.sum(axis=1) + rates.arriving.sum(axis=1)
        self._clock = outflow.max()
        self._jump = (rates.hidden + np.diag(self._clock - outflow)) / self._clock
        squarings = np.maximum(np.frexp(self._clock * x)[1], 0)
        self._weights = poisson_head(np.ldexp(self._clock * x, -squarings), len(outflow) + 18)
        powers = [np.eye(len(outflow))]
        while len(powers) < self._weights.shape[1]:
            powers.append(powers[-1] @ self._jump)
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
    """Of the whole sequence, with the phase stationary just before the first time."""
    row, total = rates.start, 0.0
    for chunk in np.array_split(times, 1 + len(times) * len(row) ** 2 // _CHUNK):
        values, symbols = np.unique(chunk, return_inverse=True)
        steps = _Exponentials(rates, values)
        rows, score = _forward(row, steps.matrices @ rates.arriving, symbols)
        row, total = rows[-1], total + score + float(steps.logs[symbols].sum())
    return total


def improve_law(sample: Sample, rates: Rates, steps: int) -> tuple[Rates, int]:
    """EM for independent times. Return the result and the number of steps taken."""

    def step(now: Rates) -> tuple[float, Rates]:
        alpha, exits = now.arriving.sum(axis=0) / now.arriving.sum(), now.arriving.sum(axis=1)
        found = _Exponentials(now, sample.means)
        ahead, behind = found.matrices @ exits, alpha @ found.matrices
        densities = ahead @ alpha
        weights = sample.counts / densities
        gradient = found.gradient(weights[:, None, None] * np.outer(exits, alpha))
        starts, ends = alpha * (weights @ ahead), exits * (weights @ behind)
        score = float(sample.counts @ (np.log(densities) + found.logs))
        return score, _maximised(now, gradient, np.outer(ends, starts / starts.sum()), sample.fastest)

    return _ascend(step, rates, steps, 1e-8 * sample.counts.sum())


def improve_process(sample: Sample, rates: Rates, steps: int, length: int) -> tuple[Rates, int]:
    """EM for a sequence: forwards and backwards over the bins of its first `length` times."""
    symbols = sample.bins[:length]
    counts = np.bincount(symbols, minlength=len(sample.means))

    def step(now: Rates) -> tuple[float, Rates]:
        found = _Exponentials(now, sample.means)
        moves = found.matrices @ now.arriving
        rows, score = _forward(now.start, moves, symbols)
        weights = _backward(rows, moves, symbols)
        arrivals = now.arriving * (weights @ found.matrices).sum(axis=0).T
        score += float(counts @ found.logs)
        return score, _maximised(now, found.gradient(now.arriving @ weights), arrivals, sample.fastest)

    return _ascend(step, rates, steps, 1e-7 * len(symbols))


def _maximised(now: Rates, gradient: Array, arrivals: Array, fastest: float) -> Rates:
    """Each rate becomes the expected number of its transitions over the expected time in its phase."""
    moves = now.hidden * gradient
    spent = np.maximum(gradient.diagonal(), (moves.sum(axis=1) + arrivals.sum(axis=1)) / fastest)[:, None] + _TINY
    return Rates(np.where(now.hidden > 0, moves / spent + _TINY, 0), arrivals / spent + _TINY)


def _ascend(step: Callable[[Rates], tuple[float, Rates]], rates: Rates, steps: int, gain: float) -> tuple[Rates, int]:
    """EM creeps, so each step is stretched, further every time, for as long as the likelihood keeps rising."""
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
            pairs = (rates.hidden, following.hidden), (rates.arriving, following.arriving)
            rates = Rates(
                *(new * np.clip((new + _TINY) / (old + _TINY), 0.5, 2) ** (stretch - 1) for old, new in pairs)
            )
            outflow = (rates.hidden + rates.arriving).sum(axis=1), (safe.hidden + safe.arriving).sum(axis=1)
            rates = rates if (outflow[0] < 4 * outflow[1]).all() else safe
        if stalls == 8:
            return safe, count
    return safe, steps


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
