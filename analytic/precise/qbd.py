"""Bounds on G and R of a QBD, by the textbook logarithmic reduction with its remainder, and on the decay rate."""

from collections.abc import Callable
from operator import itemgetter

import numpy as np

from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.precise import arithmetic
from analytic.precise.arithmetic import Bounds, Matrix, Number, TooWideError, array, inverse, matrix, number, numbers


def first_passage(down: Matrix, local: Matrix, up: Matrix) -> Matrix:
    """Balls that hold the least G with down + local G + up G**2 = 0, for any drift. `local` has its diagonal.

    From L = (-local)^-1 down and H = (-local)^-1 up, each step sets W = (I - H L - L H)^-1, L <- W L**2, H <- W H**2.
    After k steps,

        G = L0 + H0 L1 + ... + H0 ... H(k-1) Lk + T X,    where T = H0 ... Hk and X = G**(2**(k + 1)).

    X is not negative, and its rows sum to at most 1, so row i of the remainder lies between 0 and the sum of row i of
    T. If the drift is upward T does not vanish, but X does: G**(2**k) is the least solution of Y = Lk + Hk Y**2, so if
    the rows of Lk sum to at most e <= 1/4, its own sum to at most 2 e. A column of G is 0 if that of `down` is.

    The remainder is bounded wherever the iteration ends, which is when further steps could not narrow the balls.

    References: Latouche and Ramaswami (1993).
    """
    stay, same = inverse(-local), arithmetic.identity(local.nrows())
    rise, fall, ones = stay * up, stay * down, matrix(np.ones((local.nrows(), 1), dtype=int))
    g, climb, small = fall, rise, number(2) ** -arithmetic.bits()
    for _ in range(2 * arithmetic.bits()):
        falling = max(x.abs_upper() for x in (fall * ones).entries())
        rest = [(x * (4 * falling**2 if falling <= 0.25 else 1)).abs_upper() for x in (climb * ones).entries()]
        widths = (x.rad() + small * x.abs_upper() for x in g.entries() if not x.is_zero())
        if all(not width < max(rest) for width in widths):
            break
        try:
            stay = inverse(same - rise * fall - fall * rise)
        except ZeroDivisionError:
            break
        rise, fall = stay * (rise * rise), stay * (fall * fall)
        g, climb = g + climb * fall, climb * rise
    else:
        raise TooWideError
    entered = [int(not all(x.is_zero() for x in column)) for column in array(down).T]
    return g + matrix(np.outer([x.union(0) for x in rest], entered))


def rate_matrix(down: Matrix, local: Matrix, up: Matrix) -> Matrix:
    """R = up (-local - up G)^-1."""
    return arithmetic.solve_left(up, -local - up * first_passage(down, local, up))


def rounded_root(down: Array, local: Array, up: Array, which: str) -> Array:
    """The matrix "G" or "R" of blocks of doubles, each entry rounded to a double. The diagonal is derived exactly."""

    def build() -> list[Number]:
        blocks = [numbers(block) for block in (down, off_diagonal(local), up)]
        blocks[1] = blocks[1] - np.diag(sum(blocks).sum(axis=1))  # type: ignore[union-attr]
        return list((first_passage if which == "G" else rate_matrix)(*map(matrix, blocks)).entries())

    found = arithmetic.settle(build, list(map(itemgetter, range(local.size))), 20)
    for reason in (x for x in found if isinstance(x, str)):
        raise DeclinedError(reason)
    return np.array([float(x.rounded(20)[0]) for x in found if isinstance(x, Bounds)]).reshape(local.shape)


def growth_rate(start: Matrix, square: Matrix) -> Number:
    """A guess, with no bounds, at the rate at which start square**n grows, for non-negative matrices.

    It lies between the least and the greatest factor by which one more step multiplies an entry. Where those never
    meet, as for a periodic or a defective matrix, the n-th root of the size gets there.
    """
    start, power, close = start.mid(), square.mid(), 1 + number(2) ** -(arithmetic.bits() // 2)
    for _ in range(steps := arithmetic.bits() // 2):
        power = (power * power).mid()
        vector = (start * power).mid()
        pairs = zip(vector.entries(), (vector * square.mid()).mid().entries(), strict=True)
        factors = [(after / before).mid() for before, after in pairs if not (before.is_zero() and after.is_zero())]
        if not factors:
            raise DeclinedError("the level is bounded, so it has no decay rate")
        if all(factor.is_finite() for factor in factors) and max(factors) < close * min(factors):
            return factors[0]
    return (arithmetic.total(map(abs, vector.entries())).mid().log() / 2**steps).exp().mid()


def enclosed_root(guess: Number, decays: Callable[[Number], Matrix], grows: Callable[[Number], Matrix]) -> Number:
    """A ball about `guess` that holds the point at which a Perron root passes through 0.

    Both functions return matrices with no negative entry off the diagonal. For such an A, the solution v of A v = -1 is
    positive if and only if the Perron root is negative, whether or not A is irreducible or has a basis of eigenvectors.
    So one solution proves that `decays` has a negative root just above the guess, and another that `grows` has none
    just below it. Raises TooWideError if either fails.
    """
    low, high = ((guess * (1 + side * number(2) ** -(arithmetic.bits() * 2 // 5))).mid() for side in (-1, 1))

    def solution(system: Matrix) -> list[Number]:
        return list((inverse(-system) * matrix(np.ones((system.nrows(), 1), dtype=int))).entries())

    if all(x > 0 for x in solution(decays(high))) and any(x < 0 for x in solution(grows(low))):
        return low.union(high)
    raise TooWideError
