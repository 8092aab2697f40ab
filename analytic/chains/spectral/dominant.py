"""The dominant eigenvalue of a chain and its left eigenvector, found without the other eigenvalues.

Let A(s) be the sum of A_k exp(k s) over the jumps k of the last segment. Its Perron root is convex in s, zero at
s = 0, and its slope there is the drift. The dominant eigenvalue is gamma = exp(-s) at the other zero.
Working with s keeps the relative accuracy of 1 - gamma in heavy traffic.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.chains.drift import drift_of, drift_of_blocks
from analytic.chains.spectral.sparse_dominant import sparse_dominant
from analytic.chains.structure import canonical, phase_rates
from analytic.core.arrays import EPS, Array, add_to, off_diagonal
from analytic.core.errors import DeclinedError, NoAnswerError
from analytic.numerics.graphs import classes, reachable
from analytic.numerics.perron import perron_vectors

# All are round numbers.
_MANY = 1000  # phases
_LARGEST_EXPONENT = 256.0  # a level that decays faster than exp(-this) a jump counts as bounded
_TIE = 1e-9  # the roots of two classes count as equal if they differ by this fraction at most
_STEEP = 8.0  # A(s) is balanced first if s times the longest jump up exceeds this


@dataclass(frozen=True)
class DominantEigenpair:
    """The eigenvalue gamma that governs the tail of a chain, with its left eigenvector.

    Attributes:
        exponent: -log(gamma). It is infinite if the level is bounded.
        vector: The eigenvector, scaled to sum 1. It is the law of the phase at high levels.
    """

    exponent: float
    vector: Array = field(repr=False)

    @property
    def gamma(self) -> float:
        """The eigenvalue: the rate at which the law of the level decays."""
        return math.exp(-self.exponent)

    @property
    def gap(self) -> float:
        """1 - gamma, to full relative accuracy."""
        return -math.expm1(-self.exponent)


def dominant_eigenpair(chain: Chain | Mapping[int, Any]) -> DominantEigenpair:
    """Return the largest eigenvalue inside the unit disc, and its left eigenvector, for a stable chain with no top.

    The positive zero of the Perron root of A(s) = sum of A_k exp(k s) is bracketed, and then found by Brent's method.
    Each value of s costs a few inversions, O(m^3) for m phases. For very many, `sparse_dominant` is tried first.

    Args:
        chain: The chain. For very many phases, give instead its repeating blocks by jump, as SciPy's sparse matrices of
            rates; `sparse_dominant` then does the work.

    Raises:
        UnstableError: The level does not drift downwards.
        DeclinedError: The chain has a top, or floating point cannot place the root; or sparse blocks are reducible, or
            fit in no narrow band.
        InvalidModelError: The stationary law is not unique, or sparse blocks have a wrong shape or rate.

    References: the chapter, section 5.8, for the role of this eigenpair.
    """
    if isinstance(chain, Mapping):
        return DominantEigenpair(*sparse_dominant(chain))
    if chain.top is not None:
        raise DeclinedError("a chain with a top has no dominant eigenvalue")
    last = canonical(chain).segments[-1]
    drift_of(last).require_stable()
    if last.phases > _MANY:
        with suppress(NoAnswerError):
            return DominantEigenpair(*sparse_dominant(last.stored))
    return dominant_of_blocks(last.stored, last.phases)


def dominant_of_blocks(blocks: Mapping[int, Any], phases: int) -> DominantEigenpair:
    """Return the dominant eigenpair of a stable segment with these blocks, by jump, dense or sparse.

    Each communicating class of phases has its own zero s, and the least one dominates. The eigenvector is that of this
    class, extended by u A(s) = 0 to the phases that the class leads to.
    """
    rates = phase_rates(blocks, phases)
    roots = [(*_class_root(blocks, rates, states), states) for states, _ in classes(rates)]
    exponent = min(root for root, _, _ in roots)
    if exponent == math.inf:
        return DominantEigenpair(exponent, drift_of_blocks(blocks, phases).environment)
    # Of classes that tie, only one that feeds no other has an eigenvector.
    tied = [(left, states) for root, left, states in roots if root <= exponent * (1 + _TIE)]
    reached = [(reachable(rates, np.isin(np.arange(phases), states)), left, states) for left, states in tied]
    fed, left, states = min(reached, key=lambda candidate: int(candidate[0].sum()))
    vector = np.zeros(phases)
    vector[states], fed[states] = left, False
    if fed.any():
        outflow = sum(block.sum(axis=1) for block in blocks.values())
        tilted = _tilted(blocks, phases, exponent) - np.diag(outflow)
        vector[fed] = np.linalg.solve(-tilted[np.ix_(fed, fed)].T, vector @ tilted[:, fed]).clip(min=0)
    return DominantEigenpair(exponent, vector / vector.sum())


def _tilted(blocks: Mapping[int, Any], phases: int, s: float) -> Array:
    """A(s), without the outflows on its diagonal."""
    return reduce(add_to, (block * math.exp(jump * s) for jump, block in blocks.items()), np.zeros((phases, phases)))


def _class_root(blocks: Mapping[int, Any], rates: Array, states: Array) -> tuple[float, Array]:
    """The positive zero of the Perron root of A(s) within one class, and the left Perron vector there."""
    inner = {jump: x if len(states) == len(rates) else x[np.ix_(states, states)] for jump, x in blocks.items()}
    leak = np.delete(rates[states], states, axis=1).sum(axis=1)
    speeds = {jump: block.sum(axis=1) for jump, block in inner.items()}
    rise = max((jump for jump in inner if speeds[jump].any()), default=0)
    if rise <= 0:
        return math.inf, np.ones(len(states))

    moving = {jump: block for jump, block in inner.items() if jump <= rise}
    others = phase_rates(moving, len(states)).sum(axis=1)

    def perron(s: float) -> tuple[float, Array]:
        """The Perron root of A(s), divided by a factor that removes its zero at s = 0, and the left vector."""
        tilted = off_diagonal(_tilted(moving, len(states), s))
        sums, scale = sum(speeds[jump] * math.expm1(jump * s) for jump in moving) - leak, 1.0
        if rise * s > _STEEP:  # the rows are far apart, and must be levelled before the search for a root
            own = sum(block.diagonal() * math.expm1(jump * s) for jump, block in moving.items()) - others
            with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and then drops those
                tilted, (scale, _) = scipy.linalg.matrix_balance(tilted, permute=False, separate=True)
            sums = tilted.sum(axis=1) + own - leak
        left = perron_vectors(tilted, sums)[0]
        return float(left @ sums) / math.expm1(min(rise * s, _STEEP)), left / scale / (left / scale).sum()

    low = high = 0.25 / rise
    while perron(high)[0] <= 0:
        if high * rise >= _LARGEST_EXPONENT:
            if rise > 1 and high < 40:
                raise DeclinedError("the longest jumps are too rare for the dominant eigenvalue to be found")
            return math.inf, np.ones(len(states))
        low, high = high, min(2 * high, _LARGEST_EXPONENT / rise)
    while low == high or perron(low)[0] > 0:
        low, high = low / 16, low
        if low < 1e-100:
            raise DeclinedError("the dominant eigenvalue cannot be told from 1")
    root = scipy.optimize.brentq(lambda s: perron(s)[0], low, high, xtol=1e-300, rtol=4 * EPS, maxiter=500)
    return float(root), perron(root)[1]
