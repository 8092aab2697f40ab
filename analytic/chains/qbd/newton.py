"""Newton's method for G."""

import numpy as np
import scipy

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.reduction import accurate_in_norm
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array
from analytic.core.errors import NotConvergedError

_MAX_ITERATIONS = 100  # a round limit on work
_NOISE = 1e-9  # a round margin: steps smaller than this that stop shrinking are rounding error


def newton(blocks: Blocks) -> Root:
    """G, by Newton's method on B + L G + F G**2 = 0.

    From G = 0, each step sets G <- G + X, where X solves the equation linearized at G:

        (L + F G) X + F X G = -(B + L G + F G**2).

    The iterates increase to G, and converge quadratically in the end. A step costs two Schur forms and m triangular
    systems, O(m^3). The right-hand side is a difference, so G is accurate in norm only.

    Raises NotConvergedError after _MAX_ITERATIONS steps.

    References: the slides, on Newton's iteration.
    """
    g = np.zeros_like(blocks.up)
    history: list[float] = []
    for _ in range(_MAX_ITERATIONS):
        u = blocks.generator + blocks.up @ g
        rise, fall = np.hsplit(np.linalg.solve(-u, np.hstack([blocks.up, blocks.down])), 2)
        step = _solve_stein(rise, g, fall - g)
        g = g + step
        history.append(float(np.abs(step).max()))
        stalled = len(history) > 1 and _NOISE > history[-1] >= history[-2]
        if (history[-1] <= 4 * EPS or stalled) and np.abs(g.sum(axis=1) - 1).max() < 1e-6:
            return accurate_in_norm(g, history, history[-1])
    raise NotConvergedError(f"Newton's method did not converge in {_MAX_ITERATIONS} steps")


def _solve_stein(a: Array, b: Array, c: Array) -> Array:
    """Solve X - A X B = C. In the Schur bases of A and B, each column of X follows from those before it."""
    left, left_basis = scipy.linalg.schur(a, output="complex")
    right, right_basis = scipy.linalg.schur(b, output="complex")
    x = left_basis.conj().T @ c @ right_basis
    identity = np.eye(len(a))
    for k in range(len(b)):
        known = x[:, k] + left @ (x[:, :k] @ right[:k, k])
        x[:, k] = scipy.linalg.solve_triangular(identity - right[k, k] * left, known, check_finite=False)
    return np.asarray((left_basis @ x @ right_basis.conj().T).real)
