"""Powers of a matrix and weighted sums of them, at a cost logarithmic in the exponent."""

from math import comb

import numpy as np

from analytic.core.arrays import EPS, Array
from analytic.core.errors import NotConvergedError

_MAX_DOUBLINGS = 80  # a round limit on work: 2**80 terms


def shifted(sums: list[Array], by: float | Array) -> list[Array]:
    """From the sums of i**k x_i for k = 0, 1, ..., return those of (i + by)**k x_i."""
    by = np.asarray(by, dtype=float)
    return [sum((comb(k, i) * by ** (k - i) * sums[i] for i in range(k)), start=sums[k]) for k in range(len(sums))]


class Powers:
    """A square matrix T with its repeated squares, computed as they are needed.

    The squares of a `stochastic` T are brought back to row sums of 1, or their rounding errors would double each time.
    """

    def __init__(self, matrix: Array, *, stochastic: bool = False) -> None:
        self.matrix, self._stochastic = matrix, stochastic
        self._squares = [matrix]

    def square(self, doublings: int) -> Array:
        """Return T**(2**doublings). Once the squares of a stochastic T stop changing, no more are computed."""
        while len(self._squares) <= doublings:
            if self._stochastic and len(self._squares) > 1 and np.array_equal(self._squares[-1], self._squares[-2]):
                return self._squares[-1]
            square = self._squares[-1] @ self._squares[-1]
            self._squares.append(square / square.sum(axis=1, keepdims=True) if self._stochastic else square)
        return self._squares[doublings]

    def apply(self, start: Array, exponent: int) -> Array:
        """Return start T**exponent."""
        for bit in range(exponent.bit_length()):
            if exponent >> bit & 1:
                start = start @ self.square(bit)
        return start

    def apply_each(self, start: Array, exponents: Array) -> Array:
        """Return start T**n, with a row for each n in an array of whole numbers."""
        rows, bit = np.tile(start, (len(exponents), 1)), 0
        while exponents.any():
            odd = exponents % 2 == 1
            rows[odd] = rows[odd] @ self.square(bit)
            exponents, bit = exponents // 2, bit + 1
        return rows

    def sums(self, start: Array, count: int, order: int, *, backwards: bool = False) -> list[Array]:
        """Return the sums over 0 <= i < count of i**k start T**i, for k = 0, ..., order.

        With `backwards`, term i has T**(count - 1 - i) instead. T may have eigenvalues on the unit circle.
        """
        block = [start] + [np.zeros_like(start)] * order
        total, length = [np.zeros_like(start)] * (order + 1), 0

        def extend(run: list[Array], run_length: int, bit: int) -> list[Array]:
            """Join the sums of a run of terms to those of `block`, which has 2**bit terms."""
            square = self.square(bit)
            if backwards:
                return [x @ square + y for x, y in zip(run, shifted(block, run_length), strict=True)]
            return [x + y @ square for x, y in zip(block, shifted(run, 1 << bit), strict=True)]

        for bit in range(count.bit_length()):
            if count >> bit & 1:
                total, length = extend(total, length, bit), length + (1 << bit)
            block = extend(block, 1 << bit, bit)
        return total


def stein_series(left: Array, middle: Array, right: Array) -> Array:
    """Return the sum over k >= 0 of left**k middle right**k for non-negative matrices, by doubling.

    Each step adds left S right to the sum S and squares both factors, which doubles the number of terms. Raises
    NotConvergedError if the sum overflows or does not settle.
    """
    total = middle
    for _ in range(_MAX_DOUBLINGS):
        step = left @ total @ right
        total = total + step
        if not np.isfinite(total).all():
            break
        if (step <= EPS * total).all():
            return np.asarray(total)
        left, right = left @ left, right @ right
    raise NotConvergedError("a matrix-geometric series does not converge in floating point")
