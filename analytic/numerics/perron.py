"""The rightmost eigenvalue of a matrix whose off-diagonal entries are non-negative, without the other eigenvalues."""

import numpy as np

from analytic.core.arrays import EPS, Array, off_diagonal
from analytic.core.errors import NotConvergedError
from analytic.core.value import UNDERFLOW
from analytic.numerics import mmatrix
from analytic.numerics.graphs import classes

_MAX_ITERATIONS = 1000  # a round limit on work


def perron_vectors(rates: Array, row_sums: Array) -> tuple[Array, Array]:
    """Return the left (sum 1) and right (largest entry 1) Perron vectors of an irreducible matrix.

    The matrix has the off-diagonal entries of `rates` and the given row sums. Its root is `left @ row_sums`.

    This is Noda's inverse iteration. The root lies between the least and the greatest row sum. With the greatest as
    the shift, the matrix to invert is an M-matrix whose slack is known; a diagonal similarity by the solution then
    draws the row sums together, quadratically.

    A step costs one inversion, O(n^3). Raises NotConvergedError after _MAX_ITERATIONS steps.
    """
    rates = off_diagonal(rates)
    slack = row_sums.max() - row_sums
    right = np.ones(len(rates))
    small = EPS * np.abs(row_sums).max()
    for _ in range(_MAX_ITERATIONS):
        if slack.max() <= small:
            break
        step = mmatrix.inverse(rates, slack).sum(axis=1)
        slack = 1 / step - 1 / step.max()
        step /= step.max()
        rates *= step / step[:, None]
        right = np.maximum(right * step / (right * step).max(), 1e-300)
    else:
        raise NotConvergedError(f"the Perron vector did not settle in {_MAX_ITERATIONS} iterations")
    left = mmatrix.stationary(rates) / right
    return left / left.sum(), right


def spectral_radius(matrix: Array) -> float:
    """Return the spectral radius of a non-negative matrix, to high relative accuracy even if it is defective."""
    radius = 0.0
    for states, _ in classes(matrix):
        block = matrix[np.ix_(states, states)]
        if len(states) > 1:
            # Power steps level the row sums first: Noda's error is relative to the greatest of them.
            scale = np.ones(len(states))
            for _step in range(50):
                image = block @ scale
                scale = np.maximum(np.sqrt(scale) * np.sqrt(image / image.max()), 1e-150)
            block *= scale / scale[:, None]
            right = perron_vectors(block, block.sum(axis=1))[1]
            block *= right / right[:, None]
        sums = block.sum(axis=1)
        radius = max(radius, float(perron_vectors(block, sums)[0] @ sums))
    return radius


def radius_at_most(matrix: Array, row: Array) -> float:
    """An upper bound on the spectral radius of a non-negative matrix, within the states that `row` leads to.

    If no entry of a positive row grows by more than some factor, then that is a bound (Collatz and Wielandt). Steps of
    the power method are taken until it is within a factor 2 of the growth of the sum, but no more than 30.
    """
    bound, row = 1.0, row @ matrix
    for _ in range(30 if row.any() else 0):
        row /= row.sum()
        following = row @ matrix
        row, bound = following, float((following / (row + UNDERFLOW)).max())
        if not bound > 2 * following.sum():
            break
    return bound
