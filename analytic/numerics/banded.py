"""Elimination without subtraction, as in `mmatrix`, at a cost linear in the size of a banded matrix."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.core.arrays import Array, entries
from analytic.numerics.compiled import compiled


@dataclass(frozen=True)
class Band:
    """A pattern of non-zero entries. Entry (i, j) of a matrix with it is kept at [i, below + j - i]."""

    size: int
    below: int
    above: int

    @classmethod
    def around(cls, size: int, rows: Array, columns: Array) -> "Band":
        """The narrowest band that holds the entries at these rows and columns."""
        offsets = columns - rows
        return cls(size, -int(offsets.min(initial=0)), int(offsets.max(initial=0)))

    @classmethod
    def holding(cls, *matrices: Any) -> "tuple[Band, list[Array]] | None":
        """A band with the matrices in its storage, if they are sparse and it is narrow enough to save work."""
        if any(isinstance(matrix, np.ndarray) for matrix in matrices):
            return None
        found, size = [entries(matrix) for matrix in matrices], matrices[0].shape[0]
        band = cls.around(size, *(np.concatenate([x[k] for x in found]) for k in (0, 1)))
        return (band, [band.stored(*x) for x in found]) if band.below + band.above <= size // 8 else None

    @property
    def work(self) -> float:
        """The multiplications of one elimination."""
        return float(self.size) * (self.below + 1) * (self.above + 1)

    def stored(self, rows: Array, columns: Array, values: Array) -> Array:
        """The matrix with these entries, in the storage of this band."""
        result = np.zeros((self.size, self.below + self.above + 1))
        np.add.at(result, (rows, self.below + columns - rows), values)
        return result

    def factored(self, rates: Array, slack: Array) -> "Factors":
        """Factor M = diag(rates 1 + slack) - rates. If some slack is negative, M may be no M-matrix."""
        factors = rates.copy()
        return Factors(factors, self.below, _factor(factors, self.below, np.array(slack, dtype=float)))

    def stationary(self, rates: Array) -> Array | None:
        """The stationary law, or None if the last state is transient or floating point does not reach.

        With a slack in one recurrent state only, that state's row of M^-1 is a multiple of the law. A first pass in
        logarithms finds the likeliest state, from which nothing can overflow.
        """
        last = (np.arange(self.size) == self.size - 1).astype(float)
        if (factors := self.factored(rates, last)).positive_pivots < self.size:
            return None
        likeliest = (np.arange(self.size) == factors.solve_left(np.where(last, 0, -np.inf), logs=True).argmax()) * 1.0
        if (factors := self.factored(rates, likeliest)).positive_pivots < self.size:
            return None
        law = factors.solve_left(likeliest)
        return law / law.sum() if law.sum() < np.inf else None


@dataclass(frozen=True)
class Factors:
    """M = L U. All the pivots are positive if and only if M is a non-singular M-matrix."""

    entries: Array
    below: int
    positive_pivots: int

    def solve(self, right: Array) -> Array:
        """M^-1 right, for a matrix `right`."""
        result = np.array(right, order="C")
        _solve(self.entries, self.below, result)
        return result

    def solve_left(self, left: Array, *, logs: bool = False) -> Array:
        """left M^-1, for a vector `left`. With `logs`, both vectors are logarithms, and so cannot overflow."""
        result = np.array(left)
        _solve_left(self.entries, self.below, result, logs)
        return result


@compiled
def _factor(a: Array, below: int, slack: Array) -> int:
    """Overwrite the rates `a` with L and U, as far as the first pivot that is not positive. Return how many are."""
    size, above = len(a), a.shape[1] - below - 1
    for k in range(size):
        pivot = slack[k]
        for j in range(1, above + 1):
            pivot += a[k, below + j]
        if not pivot > 0.0:
            return k
        a[k, below] = pivot
        for i in range(1, min(below, size - 1 - k) + 1):
            share = a[k + i, below - i] = a[k + i, below - i] / pivot
            slack[k + i] += share * slack[k]
            for j in range(1, above + 1):
                a[k + i, below - i + j] += share * a[k, below + j]
    return size


@compiled
def _solve(a: Array, below: int, x: Array) -> None:
    size, above = len(a), a.shape[1] - below - 1
    for k in range(size):
        for i in range(1, min(below, k) + 1):
            _add(x[k], a[k, below - i], x[k - i])
    for k in range(size - 1, -1, -1):
        for j in range(1, min(above, size - 1 - k) + 1):
            _add(x[k], a[k, below + j], x[k + j])
        row, pivot = x[k], a[k, below]
        for n in range(len(row)):
            row[n] /= pivot


@compiled
def _add(target: Array, factor: float, source: Array) -> None:
    for n in range(len(target)):
        target[n] += factor * source[n]


@compiled
def _solve_left(a: Array, below: int, x: Array, logs: bool) -> None:
    size, above = len(a), a.shape[1] - below - 1
    for k in range(size):
        x[k] = x[k] - math.log(a[k, below]) if logs else x[k] / a[k, below]
        for j in range(1, min(above, size - 1 - k) + 1):
            x[k + j] = _plus(x[k + j], a[k, below + j], x[k], logs)
    for k in range(size - 1, -1, -1):
        for i in range(1, min(below, k) + 1):
            x[k - i] = _plus(x[k - i], a[k, below - i], x[k], logs)


@compiled
def _plus(total: float, factor: float, term: float, logs: bool) -> float:
    """Return total + factor * term. With `logs`, total, term and the result are logarithms."""
    if not logs:
        return total + factor * term
    if factor == 0.0 or term == -math.inf:
        return total
    term += math.log(factor)
    return max(total, term) + math.log1p(math.exp(-abs(total - term)))
