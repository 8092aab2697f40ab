"""Array types, and the checks that turn a user's matrix into one of them."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from analytic.core.errors import DeclinedError, InvalidModelError

Array = NDArray[Any]
Time = Literal["continuous", "discrete"]

EPS = float(np.finfo(float).eps)
ROW_SUM_TOLERANCE = 1e-10  # relative to the row; a round margin above rounding
_MOST_ENTRIES = 6000**2  # a round limit on memory
_ROUNDED = 2e-3  # what printing three or four digits can do to a row


def as_matrix(value: ArrayLike, key: str) -> Array:
    """Return `value` as a finite, real, non-empty matrix. A plain number is a 1 x 1 matrix."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c":
            raise TypeError
        matrix = np.ascontiguousarray(raw.reshape(1, 1) if raw.ndim == 0 else raw, dtype=float)
    except (TypeError, ValueError):
        raise InvalidModelError(key, "is not a matrix of real numbers with rows of equal length") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InvalidModelError(key, f"must be a matrix (a list of rows), but has shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InvalidModelError(key, f"row {row}, column {column} is {matrix[row, column]}")
    return matrix


def as_square(value: ArrayLike, key: str) -> Array:
    """Return `value` as a square matrix."""
    matrix = as_matrix(value, key)
    if matrix.shape[0] != matrix.shape[1]:
        raise InvalidModelError(key, f"must be square, but is {matrix.shape[0]} x {matrix.shape[1]}")
    return matrix


def as_vector(value: ArrayLike, key: str, size: int | None = None, *, signed: bool = False) -> Array:
    """Return `value` as a non-empty list of finite numbers, none negative unless `signed`."""
    try:
        vector = np.atleast_1d(np.array(value, dtype=float).squeeze())
    except (TypeError, ValueError):
        raise InvalidModelError(key, "is not a list of real numbers") from None
    if vector.ndim != 1 or len(vector) != (size or max(1, len(vector))):
        raise InvalidModelError(key, f"must be a list of {size or 'one or more'} numbers, but has shape {vector.shape}")
    wrong = ~np.isfinite(vector) | (vector < 0) & (not signed)
    if wrong.any():
        raise InvalidModelError(key, f"entry {wrong.argmax()} is {vector[wrong.argmax()]:g}")
    return vector


def as_probabilities(value: ArrayLike, key: str, size: int | None = None) -> Array:
    """Return `value` as probabilities that sum to 1."""
    vector = as_vector(value, key, size)
    total = math.fsum(vector)
    if abs(total - 1) > ROW_SUM_TOLERANCE:
        raise InvalidModelError(key, f"must sum to 1, but sum to {total:.12g}, which is off by {abs(total - 1):.1e}")
    return vector / total


def require_number(value: object, key: str, *, positive: bool = False) -> float:
    """Return `value` if it is a finite number that is not negative, or that is `positive`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InvalidModelError(key, f"must be a finite number that is not negative, not {value!r}")
    if positive and value == 0:
        raise InvalidModelError(key, "must be greater than 0")
    return float(value)


def require_nonnegative(matrix: Array, key: str) -> None:
    """Refuse a matrix with a negative entry."""
    if matrix.min() < 0:
        row, column = np.argwhere(matrix < 0)[0]
        raise InvalidModelError(key, f"row {row}, column {column} is negative ({matrix[row, column]:g})")


def require_time(time: str) -> None:
    """Refuse anything but the two kinds of time."""
    if time not in ("continuous", "discrete"):
        raise InvalidModelError("time", f"must be 'continuous' or 'discrete', not {time!r}")


def require_whole(value: object, key: str, least: int = 0) -> int:
    """Return `value` if it is a whole number no less than `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InvalidModelError(key, f"must be a whole number, {least} or more, not {value!r}")
    return int(value)


def require_diagonal(diagonal: Array, outflow: Array, time: Time, key: str, blocks: Iterable[Array] = ()) -> None:
    """Check a diagonal against the rest of its rows, which are in `blocks` and whose sums are `outflow`.

    In continuous time it is minus the outflow, or all zeros; in discrete time it brings each row to 1.
    """
    if time == "continuous" and (np.abs(diagonal + outflow) < ROW_SUM_TOLERANCE * outflow).all():
        return
    if not np.isfinite(outflow).all():
        raise InvalidModelError(key, "the rates of a row add up to more than floating point can hold")
    if time == "continuous" and not diagonal.any():
        return
    if time == "discrete" and diagonal.min() < 0:
        row = int(diagonal.argmin())
        raise InvalidModelError(key, f"row {row}, column {row} is negative ({diagonal[row]:g}) in discrete time")

    def misses(sums: Array) -> Array:
        """How far each row, with these off-diagonal sums, is from its right total, relative to its size."""
        scale = np.maximum(np.maximum(sums, np.abs(diagonal)), 5e-324) if time == "continuous" else 1.0
        return np.asarray(np.abs(diagonal + sums - (time == "discrete")) / scale)

    wrong = misses(outflow) > ROW_SUM_TOLERANCE
    if not wrong.any():
        return
    row = int(wrong.argmax())
    total = diagonal[row] + outflow[row]
    if time == "discrete":
        problem = f"the probabilities of row {row} sum to {total:.12g}, which is off by {abs(total - 1):.1e}"
    else:
        problem = (
            f"the diagonal of row {row} is {diagonal[row]:.12g}, but the rates out of that state sum to "
            f"{outflow[row]:.12g}, so the row is off by {abs(total):.1e}"
        )
    inflow = sum((block.sum(axis=0) for block in blocks if block.shape[1] == len(outflow)), start=0 * outflow)
    if misses(outflow).max() < _ROUNDED:
        advice = "if the numbers were rounded, give more digits or fractions"
    elif misses(inflow).max() < _ROUNDED:
        advice = "the columns do sum right, so it looks transposed"
    elif time == "continuous" and diagonal.min() >= 0 and np.abs(diagonal + outflow - 1).max() < _ROUNDED:
        advice = "the rows sum to 1, so these look like the probabilities of discrete time"
    else:
        advice = "give minus that sum, or zeros on the whole diagonal" if time == "continuous" else "they must sum to 1"
    raise InvalidModelError(key, f"{problem}; {advice}")


def off_diagonal(matrix: Array) -> Array:
    """Return a copy with zeros on the diagonal."""
    result = matrix.copy()
    np.fill_diagonal(result, 0)
    return result


def generator_of(rates: Array, slack: Array | float = 0.0) -> Array:
    """Return the matrix with the off-diagonal entries of `rates` whose rows sum to -slack."""
    result = off_diagonal(rates)
    np.fill_diagonal(result, -(result.sum(axis=1) + slack))
    return result


def dense(matrix: Any) -> Array:
    """A dense or sparse matrix, in dense form."""
    if isinstance(matrix, np.ndarray):
        return matrix
    require_room(*matrix.shape)
    return np.asarray(matrix.toarray())


def require_room(rows: int, columns: int) -> None:
    """Decline before a model that is held in sparse form takes the memory of a huge dense matrix."""
    if rows * columns > _MOST_ENTRIES:
        raise DeclinedError(f"this would need a dense matrix of {rows:,} x {columns:,}")


def entries(matrix: Any) -> tuple[Array, Array, Array]:
    """The rows, the columns and the values of the entries of a dense or sparse matrix that are not zero."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1] or 1)
        return rows, columns, matrix[rows, columns]
    rows, kept = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.data != 0
    return rows[kept], matrix.indices[kept].astype(int), matrix.data[kept]


def add_to(total: Array, matrix: Any) -> Array:
    """Add a dense or sparse matrix to `total` in place, and return that."""
    if isinstance(matrix, np.ndarray):
        total += matrix
    else:
        rows, columns, values = entries(matrix)
        np.add.at(total, (rows, columns), values)
    return total


def thin(matrix: Any) -> Any:
    """The matrix in sparse form if it is large and has so few entries that products gain by it; else itself.

    The thresholds (64 rows, one entry in 32) are round numbers that affect speed only. The middle row is looked at
    first, so that most dense matrices are passed over quickly.
    """
    size = matrix.shape[1]
    if not isinstance(matrix, np.ndarray) or len(matrix) < 64 or np.count_nonzero(matrix[len(matrix) // 2]) > size // 8:
        return matrix
    places = np.flatnonzero(matrix != 0)
    if len(places) > matrix.size // 32:
        return matrix
    starts = np.searchsorted(places, size * np.arange(len(matrix) + 1))
    return scipy.sparse.csr_array((matrix.ravel()[places], places % size, starts), shape=matrix.shape)


def product(a: Any, b: Any) -> Array:
    """The product of two matrices, of which one may be sparse. If that one is diagonal, it only scales the other."""
    for matrix, other, shape in ((a, b, (-1, 1)), (b, a, (1, -1))):
        square = not isinstance(matrix, np.ndarray) and matrix.shape[0] == matrix.shape[1]
        if square and np.count_nonzero(diagonal := matrix.diagonal()) == matrix.nnz:
            return np.asarray(other * diagonal.reshape(shape))
    return np.ascontiguousarray(a @ b)


def kronecker_sum(a: Array, b: Array) -> Array:
    """The rates of two independent chains that run side by side."""
    return np.asarray(np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b))


def split_exponent(values: Array) -> tuple[Array, int]:
    """Write `values` as mantissas times 2**exponent, with the largest mantissa in [1/2, 1)."""
    exponent = math.frexp(values.max())[1]
    return np.ldexp(values, -exponent), exponent


def join_exponent(values: Array, exponent: int) -> Array:
    """Return values * 2**exponent for an exponent of any size."""
    return np.asarray(np.ldexp(values, max(-4000, min(exponent, 4000)))) if exponent else values
