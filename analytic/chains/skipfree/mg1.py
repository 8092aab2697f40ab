"""The matrix G of an M/G/1-type chain: B + L G + F_1 G**2 + F_2 G**3 + ... = 0.

A jump of k levels up must be undone by k passages of one level down, each of which changes the phase by G. Each
algorithm takes the `Ladder` of a stable chain.
"""

import numpy as np
import scipy

from analytic.chains.root import LevelRates, Root
from analytic.core.arrays import EPS, Array
from analytic.core.errors import NotConvergedError
from analytic.core.method import Method, Methods, Route
from analytic.core.value import UNDERFLOW
from analytic.numerics.iteration import iterate

_MOST_NEWTON_STEPS = 200  # a round limit on work
_ROUNDING = 16 * EPS  # a round margin


class Ladder(LevelRates):
    """The rates of an M/G/1-type chain, in which up[k - 1] is F_k, the block of k levels up."""

    def landings(self, g: Array) -> Array:
        """S[k - 1] = F_k + F_(k+1) G + ...: the rates of first landing k levels up, on the way back from above."""
        return horner(self.up, g)


def horner(blocks: Array, g: Array) -> Array:
    """Return the stack whose entry k is blocks[k] + blocks[k + 1] G + blocks[k + 2] G**2 + ..., by Horner's rule."""
    sums = blocks.copy()
    for k in range(len(sums) - 2, -1, -1):
        sums[k] += sums[k + 1] @ g
    return sums


def natural(ladder: Ladder) -> Root:
    """G, by solving its equation for the linear term: G <- (-L)^-1 (B + F_1 G**2 + F_2 G**3 + ...), from G = I.

    Every iterate is stochastic, nothing is subtracted, and convergence is linear. With K blocks of m phases a step
    costs O(K m^3).

    Raises NotConvergedError at the cap of `iterate`, as may happen near load 1.

    References: the slides, on M/G/1-type processes.
    """
    stay = ladder.stay()

    def step(g: Array) -> Array:
        following = stay @ (ladder.down + ladder.landings(g)[0] @ g @ g)
        return np.asarray(following / following.sum(axis=1, keepdims=True))  # or rounding errors could grow

    g, history, error = iterate(step, np.eye(len(stay)), len(ladder.up))
    return Root(G=g, history=history, error=error)


def u_based(ladder: Ladder) -> Root:
    """G, by alternating between U and G = (-U)^-1 B: G <- (-L - F_1 G - F_2 G**2 - ...)^-1 B.

    It begins at G = I. Nothing is subtracted. Convergence is linear, and usually
    faster than that of `natural`. With K blocks of m phases a step costs O(K m^3).

    Raises NotConvergedError at the cap of `iterate`, as may happen near load 1.

    References: the slides, on M/G/1-type processes.
    """
    g, history, error = iterate(
        lambda g: ladder.sojourn(ladder.landings(g)[0] @ g) @ ladder.down,
        np.eye(ladder.phases),
        len(ladder.up),
    )
    return Root(G=g, history=history, error=error)


def newton(ladder: Ladder) -> Root:
    """G, by Newton's method among the stochastic matrices.

    Let P(G) = (-U)^-1 B be the step of `u_based`, and S_k the `landings`. Each step sets G <- G + X, where

        X - sum over k of (-U)^-1 S_k X G**k = P(G) - G,   X 1 = 0.

    Keeping G 1 = 1 takes the eigenvalue 1 out of this equation, so convergence stays quadratic up to load 1. With K
    blocks of m phases a step costs O(K m^3 + m^4). X is accurate only relative to the largest entry of the right-hand
    side. So the entries that are already down to their own rounding are left out of it, and further steps put ever
    smaller entries of G right.

    Raises NotConvergedError after _MOST_NEWTON_STEPS steps.

    References: the slides, on Newton's iteration, have the case of a QBD.
    """
    size = ladder.phases
    g, history, worst = np.full((size, size), 1 / size), list[float](), np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        landings = ladder.landings(g)
        sojourn = ladder.sojourn(landings[0] @ g)
        following = sojourn @ ladder.down
        history.append(float(np.abs(following - g).max()))
        before, worst = worst, float((np.abs(following - g) / (following + UNDERFLOW)).max())
        rounding = _ROUNDING * max(1.0, len(history) / 16)  # it grows, in case P(G) itself is noisier than this
        if before / 2 < worst < 4 * _ROUNDING:  # the steps have stopped gaining, so what is left is that noise
            rounding = max(rounding, 2 * worst)
        residual = np.where(np.abs(following - g) <= rounding * (following + UNDERFLOW), 0.0, following - g)
        if not residual.any():
            return Root(G=following, history=history, error=rounding)
        if len(history) > 1:  # the first step only finds which entries are zero
            residual[np.arange(size), g.argmax(axis=1)] -= residual.sum(axis=1)
            moved = g + _correction(sojourn @ landings, g, residual)
            following = np.where((moved > 0) & (following > 0), moved, np.minimum(np.abs(moved), following))
        g = following / following.sum(axis=1, keepdims=True)
    raise NotConvergedError(f"Newton's method did not converge in {_MOST_NEWTON_STEPS} steps")


def _correction(terms: Array, g: Array, right: Array) -> Array:
    """Solve X - sum_j terms[j - 1] X G**j = right with X 1 = 0, column by column in a Schur basis of G - 1 u."""
    triangle, basis = scipy.linalg.schur(g - g.mean(axis=0), output="complex")
    weights = np.abs(terms).sum(axis=(1, 2))[::-1].cumsum()[::-1]
    powers = [triangle]
    while len(powers) < len(terms) and np.abs(powers[-1]).max() * weights[len(powers)] > 1e-10:
        powers.append(powers[-1] @ triangle)
    stack, terms = np.array(powers), terms[: len(powers)]
    wide, x = np.hstack(list(terms)).astype(complex), right @ basis
    for k in range(len(g)):
        known = x[:, k] + wide @ (stack[:, :k, k] @ x[:, :k].T).ravel()
        x[:, k] = np.linalg.solve(np.eye(len(g)) - np.tensordot(stack[:, k, k], terms, axes=1), known)
    return np.asarray((x @ basis.conj().T).real)


ALGORITHMS = Methods[Ladder, Root](
    Method("newton", Route.MATRIX_GEOMETRIC, "G by Newton's method", newton),
    Method("natural", Route.MATRIX_GEOMETRIC, "G by the natural iteration", natural),
    Method("u_based", Route.MATRIX_GEOMETRIC, "G by the iteration through U", u_based),
)
