"""Eigenvalues and invariant subspaces of a matrix polynomial Q(x) = Q_0 + Q_1 x + ... + Q_r x**r.

The row vector y = [u, x u, ..., x**(r-1) u] turns u Q(x) = 0 into the pencil y A = x y B. Four routes solve that:

direct      the matrix A B^-1, with eigenvalues x; needs Q_r non-singular
reciprocal  the matrix B A^-1, with eigenvalues 1/x; needs Q_0 non-singular
mobius      (gB + A)(gB - A)^-1, with eigenvalues (g + x)/(g - x), here for g = -1; needs Q(g) non-singular
qz          the generalised Schur form of the pencil; needs nothing
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError

Linearisation = Literal["direct", "reciprocal", "mobius", "qz"]

PARKED = -2.718281828  # where a known eigenvalue is moved to: well outside the unit disc, and no round number
_SINGULAR = 1e13  # a round limit on the condition number of Q(-1)
_LARGEST_GROWTH = 1e5  # a round limit on that of an inverted block; the eigenvalues lose that much accuracy


@dataclass(frozen=True)
class MatrixPolynomial:
    """Q(x), as an array of its r + 1 square coefficients in rising order."""

    coefficients: Array

    def __repr__(self) -> str:
        return f"MatrixPolynomial(degree={self.degree}, size={self.size})"

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def size(self) -> int:
        return len(self.coefficients[0])

    def __call__(self, x: complex | Array) -> Array:
        """Return Q(x), or a stack of them for an array of points."""
        return np.tensordot(np.power.outer(x, np.arange(self.degree + 1)), self.coefficients, axes=1)

    def dual(self) -> "MatrixPolynomial":
        """Return x**r Q(1/x), the polynomial of the dual process, whose level moves the other way.

        It has the same eigenvectors and the reciprocal eigenvalues.
        """
        return MatrixPolynomial(self.coefficients[::-1])

    def eigenvalues(self, linearisation: Linearisation = "qz") -> Array:
        """Return all r * size eigenvalues, with inf for those that a singular Q_r sends to infinity."""
        if linearisation == "qz":
            return _quotient(*scipy.linalg.eigvals(*self._pencil(), homogeneous_eigvals=True))
        matrix, to_x = self._linearised(linearisation)
        return to_x(scipy.linalg.eigvals(matrix))

    def invariant_pair(
        self, radius: float, linearisation: Linearisation, *, outside: bool = False
    ) -> tuple[Array, Array]:
        """Return (T, Y), where the rows of Y are an orthonormal basis for the eigenvalues with |x| < radius.

        With Y = [W, T W, ..., T**(r-1) W], each sequence a T**j W solves sum_l v_(j+l) Q_l = 0. With `outside` the
        other eigenvalues are taken, T has their reciprocals, and Y = [T**(r-1) W, ..., T W, W].
        Unlike eigenvectors, this basis exists and is well conditioned when eigenvalues are multiple or clustered.
        """
        a, b = self._pencil()

        def wanted(x: Array) -> Array:
            return np.asarray((np.abs(x) < radius) != outside)

        try:
            if linearisation == "qz":
                *_, alpha, beta, _, vectors = scipy.linalg.ordqz(a.T, b.T, sort=lambda p, q: wanted(_quotient(p, q)))
                count = int(wanted(_quotient(alpha, beta)).sum())
            else:
                matrix, to_x = self._linearised(linearisation)
                _, vectors, count = scipy.linalg.schur(
                    matrix.T, output="complex", sort=lambda z: bool(wanted(to_x(np.asarray(z))))
                )
        except (ValueError, scipy.linalg.LinAlgError):
            raise DeclinedError("the eigenvalues inside and outside the unit disc cannot be told apart") from None
        basis = vectors[:, :count].T
        source, image = (basis @ a, basis @ b) if outside else (basis @ b, basis @ a)
        return np.linalg.lstsq(source.T, image.T)[0].T, basis

    def parked(self, root: complex) -> "MatrixPolynomial":
        """Move the known simple eigenvalue `root` out of the unit disc; keep the other left eigenpairs."""
        null = np.linalg.svd(self(root))[2][-1].conj()
        image = self.coefficients @ null
        quotient = np.zeros_like(image[1:])  # Q(x) null / (x - root), by Horner's rule
        quotient[-1] = image[-1]
        for power in range(self.degree - 1, 0, -1):
            quotient[power - 1] = image[power] + root * quotient[power]
        return self.with_column(int(np.abs(null).argmax()), quotient, PARKED * root)

    def with_column(self, column: int, quotient: Array, root: complex) -> "MatrixPolynomial":
        """Replace one column by (x - root) times the vector polynomial `quotient`, scaled to a largest entry of 1.

        If Q(x) w = (x - x0) quotient(x) for a vector w with w[column] != 0, this moves the eigenvalue x0 to `root` and
        keeps the other left eigenpairs.
        """
        coefficients = self.coefficients.astype(np.result_type(self.coefficients, quotient, root))
        zero = np.zeros((1, self.size))
        replacement = np.vstack([zero, quotient]) - root * np.vstack([quotient, zero])
        coefficients[:, :, column] = replacement / (np.abs(replacement).max() or 1.0)
        return MatrixPolynomial(coefficients)

    def _pencil(self) -> tuple[Array, Array]:
        """Return the companion matrices A and B of the pencil y A = x y B."""
        size, order = self.size, self.size * self.degree
        a = np.eye(order, k=-size, dtype=self.coefficients.dtype)
        a[:, -size:] = -self.coefficients[:-1].reshape(order, size)
        b = np.eye(order, dtype=self.coefficients.dtype)
        b[-size:, -size:] = self.coefficients[-1]
        return a, b

    def _linearised(self, linearisation: Linearisation) -> tuple[Array, Callable[[Array], Array]]:
        """Return the matrix of one of the three linearisations, and the map from its eigenvalues to x."""
        a, b = self._pencil()
        if linearisation == "direct":
            self._require_regular(self.coefficients[-1], "the block of the longest jump down", _LARGEST_GROWTH)
            return np.linalg.solve(b.T, a.T).T, lambda z: z
        if linearisation == "reciprocal":
            self._require_regular(self.coefficients[0], "the block of the longest jump up", _LARGEST_GROWTH)
            return np.linalg.solve(a.T, b.T).T, lambda z: _quotient(np.ones_like(z), z)
        self._require_regular(self(-1.0), "Q(-1)", _SINGULAR)
        return np.linalg.solve((b + a).T, (b - a).T).T, lambda z: _quotient(1 - z, 1 + z)

    def _require_regular(self, matrix: Array, name: str, limit: float) -> None:
        if not np.abs(self.coefficients).max() < limit * scipy.linalg.svdvals(matrix, check_finite=False)[-1]:
            raise DeclinedError(f"this linearisation inverts {name}, which is singular or nearly so")


def _quotient(numerator: Array, denominator: Array) -> Array:
    finite = np.abs(denominator) > 1e-300
    return np.where(finite, numerator / np.where(finite, denominator, 1), np.inf)
