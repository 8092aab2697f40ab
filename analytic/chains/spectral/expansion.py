"""Spectral expansion: v_j = sum of a_k u_k x_k**j over the left eigenpairs of the characteristic polynomial.

An unbounded segment uses the eigenvalues inside the unit disc. A bounded one uses the others too, counted from its
upper end so that no power overflows. Where eigenvectors are missing or nearly dependent, the expansion declines. Its
variant on a basis of their invariant subspace needs none.
"""

from functools import cache, partial

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.law import Law
from analytic.chains.spectral.matching import Modes, eigenterms, expand
from analytic.chains.spectral.spectrum import deflated_polynomial, net_flow
from analytic.core.arrays import EPS, Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.numerics.polynomial import Linearisation

_DEPENDENT = 1e7  # a round limit on the condition number of the eigenvectors, which costs seven digits
_ON_CIRCLE = 1e-10  # a round margin: in a bounded segment, eigenvalues this near the unit circle count as inside


def spectral(chain: Chain, linearisation: Linearisation, *, eigenvectors: bool = True) -> Outcome[Law]:
    """Solve a chain, with or without a top, by spectral expansion.

    Within a segment the balance equations are a difference equation with constant coefficients: the sum of v_(j+l) Q_l
    over l is 0. Each pair with u Q(x) = 0 gives a solution u x**j. With m phases and jumps of up to r levels up and d
    down, a stable segment has exactly r m eigenvalues inside the unit disc. The coefficients of their solutions come
    from the equations at the boundary; see `expand`. Each long segment costs O(((r + d) m)^3). The result is accurate
    in norm only, since terms of both signs are added.

    Args:
        chain: The chain, in canonical form.
        linearisation: How Q(x) becomes a linear eigenvalue problem; see `analytic.numerics.polynomial`.
        eigenvectors: If False, the invariant subspace is used in place of eigenvectors.

    Raises:
        DeclinedError: No segment is long enough, the problem is too large, the linearisation would invert a singular
            matrix, the wrong number of eigenvalues is found inside the disc, or the eigenvectors are nearly dependent.

    References: the tutorial, section 3; the chapter, sections 5.5 to 5.7; the overview, section 3.
    """
    conditions = [0.0]

    def diagonalised(matrix: Array, basis: Array) -> tuple[Array, Array]:
        if not (eigenvectors and len(matrix)):
            return matrix, basis
        values, vectors = np.linalg.eig(matrix.T)
        conditions.append(float(np.linalg.cond(vectors)))
        if not conditions[-1] < _DEPENDENT:
            raise DeclinedError("the eigenvectors are missing or nearly dependent; spectral_schur needs none")
        return np.diag(values), vectors.T @ basis

    @cache
    def subspaces(segment: Segment) -> tuple[Array, list[tuple[Array, Array]]]:
        polynomial, scale = deflated_polynomial(segment)
        if segment.stop is None:
            return scale, [polynomial.invariant_pair(1.0, linearisation)]
        return scale, [polynomial.invariant_pair(1 + _ON_CIRCLE, linearisation, outside=x) for x in (False, True)]

    def law(noise: float) -> Law:
        """The law, when this much is added to the entries of the matrices that hold the eigenvalues."""
        inner: list[Array] = []

        def modes(segment: Segment) -> Modes:
            (scale, pairs), size, signs = subspaces(segment), segment.phases, np.random.default_rng(0)
            (up, low), *outer = (
                diagonalised(x + noise * signs.choice([-1, 1], x.shape) / max(1, len(x)) ** 0.5, basis)
                for x, basis in pairs
            )
            if segment.stop is None:
                if len(up) != (needed := segment.rise * size):
                    raise DeclinedError(f"found {len(up)} eigenvalues inside the unit disc, of {needed} needed")
                inner.append(up)
                return Modes((up, low[:, :size] * scale))
            down, high = outer[0]
            flow = high @ (net_flow(segment) * scale).ravel()
            return Modes((up, low[:, :size] * scale), (down, high[:, -size:] * scale), np.r_[np.zeros(len(up)), flow])

        pieces = expand(chain, modes)
        decay = (lambda: float(-np.log(np.abs(np.linalg.eigvals(inner[0])).max()))) if inner else None
        form = partial(eigenterms, pieces) if eigenvectors else None
        return Law(pieces, chain.phases, chain.top, decay=decay, form=form)

    # An eigenvalue routine drops what is small in norm, and drops the same in every rerun. Noise shows the effect.
    return Outcome(law(0.0), bias=EPS * max(conditions), companions=map(law, [EPS / 2]))
