"""G and R of a QBD by the textbook logarithmic reduction. It subtracts, and more precision makes up for that."""

import numpy as np

from analytic.core.arrays import Array, off_diagonal
from analytic.core.errors import NotConvergedError
from analytic.precise import arithmetic
from analytic.precise.arithmetic import Matrix, inverse, matrix, number, numbers


def first_passage(down: Matrix, local: Matrix, up: Matrix) -> Matrix:
    """The least G with down + local G + up G**2 = 0, for any drift. `local` has its diagonal.

    From L = (-local)^-1 down and H = (-local)^-1 up, each step sets W = (I - H L - L H)^-1, L <- W L**2, H <- W H**2,
    and G = L0 + H0 L1 + H0 H1 L2 + ... At zero drift a step gains only one bit, so twice as many steps as bits are
    allowed before NotConvergedError.
    """
    stay, same = inverse(-local), arithmetic.identity(local.nrows())
    rise, fall = stay * up, stay * down
    g, climb, small = fall, rise, number(2) ** (8 - arithmetic.bits())
    for _ in range(2 * arithmetic.bits()):
        stay = inverse(same - rise * fall - fall * rise)
        rise, fall = (stay * (rise * rise)).mid(), (stay * (fall * fall)).mid()
        step = (climb * fall).mid()
        g, climb = (g + step).mid(), (climb * rise).mid()
        settled = not any(abs(x) > small * abs(y) for x, y in zip(step.entries(), g.entries(), strict=True))
        if settled and min(max(map(abs, part.entries())) for part in (climb, fall)) < small:
            return g
    raise NotConvergedError("logarithmic reduction did not converge in arbitrary precision")


def rate_matrix(down: Matrix, local: Matrix, up: Matrix) -> Matrix:
    """R = up (-local - up G)^-1."""
    return arithmetic.solve_left(up, -local - up * first_passage(down, local, up))


def rounded_root(down: Array, local: Array, up: Array, which: str) -> Array:
    """The matrix "G" or "R" of blocks of doubles, each entry rounded to a double. The diagonal is derived exactly."""

    def build() -> list[arithmetic.Number]:
        blocks = [numbers(block) for block in (down, off_diagonal(local), up)]
        blocks[1] = blocks[1] - np.diag(sum(blocks).sum(axis=1))  # type: ignore[union-attr]
        return list((first_passage if which == "G" else rate_matrix)(*map(matrix, blocks)).entries())

    reads = [lambda entries, k=k: entries[k] for k in range(local.size)]
    return np.array([float(x.value) for x in arithmetic.settle(build, reads, 20)]).reshape(local.shape)
