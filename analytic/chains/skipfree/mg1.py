"""The matrix G of an M/G/1-type chain: B + L G + F_1 G**2 + F_2 G**3 + ... = 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from analytic.chains.drift import Drift, drift_of_blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, generator_of
from analytic.core.method import Method, Methods, Route
from analytic.numerics import mmatrix
from analytic.numerics.iteration import iterate

_MOST_NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Ladder:
    """`down` is B, `local` is L without its diagonal, and up[k - 1] is F_k, the rates of k levels up."""

    down: Array
    local: Array
    up: Array

    @cached_property
    def falling(self) -> Array:
        return np.asarray(self.down.sum(axis=1))

    @cached_property
    def rising(self) -> Array:
        return np.asarray(self.up.sum(axis=(0, 2)))

    @property
    def by_jump(self) -> dict[int, Array]:
        return {-1: self.down, 0: self.local, **dict(enumerate(self.up, 1))}

    @cached_property
    def drift(self) -> Drift:
        return drift_of_blocks(self.by_jump, len(self.local))

    def landings(self, g: Array) -> Array:
        """S[k - 1] = F_k + F_(k+1) G + ...: the rates of first landing k levels up, on the way back from above."""
        return horner(self.up, g)

    def sojourn(self, returns: Array) -> Array:
        """(-U)^-1, where U = L + returns is the generator within a level until the first step below it."""
        return mmatrix.inverse(self.local + returns, self.falling)


def horner(blocks: Array, g: Array) -> Array:
    """blocks[k] + blocks[k + 1] G + blocks[k + 2] G**2 + ..., for each k."""
    sums = blocks.copy()
    for k in range(len(sums) - 2, -1, -1):
        sums[k] += sums[k + 1] @ g
    return sums


def natural(ladder: Ladder) -> Root:
    """G <- (-L)^-1 (B + F_1 G**2 + F_2 G**3 + ...), from G = I."""
    stay = mmatrix.inverse(ladder.local, ladder.falling + ladder.rising)

    def step(g: Array) -> Array:
        following = stay @ (ladder.down + ladder.landings(g)[0] @ g @ g)
        return np.asarray(following / following.sum(axis=1, keepdims=True))  # or rounding errors could grow

    g, history, error = iterate(step, np.eye(len(stay)), len(ladder.up))
    return Root(G=g, history=history, error=error)


def u_based(ladder: Ladder, start: Array | None = None) -> Root:
    """G <- (-L - F_1 G - F_2 G**2 - ...)^-1 B, from G = I."""
    g, history, error = iterate(
        lambda g: ladder.sojourn(ladder.landings(g)[0] @ g) @ ladder.down,
        np.eye(len(ladder.local)) if start is None else start,
        len(ladder.up),
    )
    return Root(G=g, history=history, error=error)


def newton(ladder: Ladder) -> Root:
    """Newton's method among the stochastic matrices; then steps of `u_based` put the smallest entries right.

    Keeping G 1 = 1 takes the eigenvalue 1 out of each step's equation, so convergence stays quadratic up to load 1.
    """
    size = len(ladder.local)
    g, history = np.full((size, size), 1 / size), list[float]()
    for _ in range(_MOST_NEWTON_STEPS):
        landings = ladder.landings(g)
        sojourn = ladder.sojourn(landings[0] @ g)
        following = sojourn @ ladder.down
        history.append(float(np.abs(following - g).max()))
        if history[-1] <= 4 * EPS or (len(history) > 2 and 1e-13 > history[-1] > history[-2] / 4):
            break
        if len(history) > 1:  # the first step only finds which columns are zero
            following = np.maximum(g + _correction(sojourn @ landings, g, following - g), following * 1e-3)
        g = following / following.sum(axis=1, keepdims=True)
    polished = u_based(ladder, following)
    return Root(G=polished.G, history=history + polished.history[:-1], error=polished.error)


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


def level_generator(ladder: Ladder, g: Array) -> Array:
    """U."""
    return generator_of(ladder.local + ladder.landings(g)[0] @ g, ladder.falling)


ALGORITHMS = Methods[Ladder, Root](
    Method("newton", Route.MATRIX_GEOMETRIC, "G by Newton's method", newton),
    Method("natural", Route.MATRIX_GEOMETRIC, "G by the natural iteration", natural),
    Method("u_based", Route.MATRIX_GEOMETRIC, "G by the iteration through U", u_based),
)
