"""The generating-function method, for a chain with no top.

Let P(z) be the sum of v_(M+i) z**i over the levels from M on, where only the last segment's blocks apply. Summing
their balance equations gives P(z) K(z) = N(z). Here K is the dual of the characteristic polynomial, and N is a
polynomial in the flows across the cut below M. P is analytic in the unit disc, so N must vanish along each null
vector of K there: those conditions and the balance equations below M fix the unknowns. Moments then come from the
Taylor series at z = 1, and probabilities from Cauchy's integral.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.chains.drift import drift_of
from analytic.chains.generator import generator_window
from analytic.chains.law import Law, Piece, Rows, table_pieces
from analytic.chains.spectral.spectrum import polynomial_of, symmetrising_scale
from analytic.chains.structure import phase_rates
from analytic.core.arrays import EPS, Array
from analytic.core.ensemble import Outcome
from analytic.core.errors import DeclinedError
from analytic.numerics.graphs import closed_classes
from analytic.numerics.polynomial import PARKED, MatrixPolynomial
from analytic.numerics.sparse_solve import MAX_UNKNOWNS, solve_left

_OVERSAMPLING = 8  # points on the circle for each coefficient wanted; a round margin
_MAX_OPERATIONS = 1e9  # points times phases**3; a round limit on work, in which each point also counts 4000


def generating_function(chain: Chain) -> Outcome[Law]:
    """Solve a stable chain with no top from P(z) K(z) = N(z), as the module describes.

    With m phases and jumps of up to d levels down, det K(z) has d m - 1 zeros in the closed unit disc besides z = 1.
    They are taken together as an invariant subspace, so multiple zeros do no harm. The cost is an eigenvalue problem of
    the size that spectral expansion has, a sparse LU of the boundary, and for the probabilities up to level j, O(j)
    solves of size m and an FFT. The result is accurate in norm only.

    Raises DeclinedError if the phases have several closed classes, the problem is too large, or the zeros inside and
    outside the disc cannot be told apart.

    References: the tutorial, section 1, which outlines the approach.
    """
    segment = chain.segments[-1]
    size, fall, cut = segment.phases, segment.fall, max(segment.start, 1)
    if len(closed_classes(phase_rates(segment.blocks, size))) > 1:
        raise DeclinedError("the generating-function method needs phases with one closed class")
    below = chain.states_below(cut)
    if below > MAX_UNKNOWNS or cut < fall:
        raise DeclinedError(f"the boundary has more than {MAX_UNKNOWNS} unknowns, or no way down")
    kernel = polynomial_of(segment).dual()
    environment = drift_of(segment).environment
    roots, null_space, exponent = _zeros_in_disc(kernel, environment, fall * size - 1)

    # Unknowns: the states below M, then the flows from above into the `fall` levels under M. They are N's low terms.
    reach = max(s.rise for s in chain.segments)
    inflow = generator_window(chain, range(cut), range(cut, cut + reach))
    numerator = scipy.sparse.block_array([[None, -inflow], [scipy.sparse.eye_array(fall * size), None]], format="csr")
    from_above = scipy.sparse.eye_array(fall * size, below, k=below - fall * size)
    balance = scipy.sparse.vstack([generator_window(chain, range(cut), range(cut)), from_above], format="csc")
    terms = [null_space]  # X J**l, by which coefficient l of N is multiplied in the conditions at the zeros
    while len(terms) < fall + reach:
        terms.append(terms[-1] @ roots)
    conditions = scipy.sparse.csc_array(numerator @ scipy.sparse.csc_array(np.vstack(terms)))
    flow_up = scipy.sparse.csc_array(numerator[:, fall * size :].sum(axis=1)[:, None])  # across the cut; sets the scale
    system = scipy.sparse.hstack([balance, conditions, flow_up])
    right = np.zeros(system.shape[1])
    right[-1] = -1.0
    solution = solve_left(system, right, np.abs(solve_left(system, right))).real

    transform = _Transform(kernel, (solution @ numerator).reshape(-1, size), exponent)
    pieces = [*table_pieces(chain, range(cut), solution[:below]), Piece.of_levels(cut, size, transform)]
    # The zeros are accurate in norm only, so a small decay rate is known to an absolute EPS.
    shifted = Law(pieces, chain.phases, None, decay=lambda: -math.log(math.exp(-exponent) + EPS / 2))
    return Outcome(Law(pieces, chain.phases, None, decay=lambda: exponent), companions=[shifted])


def _zeros_in_disc(kernel: MatrixPolynomial, environment: Array, count: int) -> tuple[Array, Array, float]:
    """Return (J, X) with sum K_l X J**l = 0 for the zeros in the closed disc other than 1, and log |the next zero|."""
    outflow = np.abs(kernel.coefficients).sum(axis=(0, 2))
    scale = symmetrising_scale(environment)
    transposed = (kernel.coefficients * (scale / outflow)[:, None] / scale).transpose(0, 2, 1)
    quotient = np.cumsum((environment @ kernel.coefficients)[:0:-1], axis=0)[::-1] / scale  # a K(z) / (z - 1)
    parked = MatrixPolynomial(transposed).with_column(int((environment * outflow).argmax()), quotient, 1e3 * PARKED)
    zeros = parked.eigenvalues()
    moduli = np.r_[0.0, np.sort(np.abs(np.delete(zeros, np.abs(zeros - 1e3 * PARKED).argmin())))]
    inner, outer = moduli[count], moduli[count + 1]
    if not (inner <= 1 + 1e-9 and outer > max(1.0, inner)):
        raise DeclinedError("the zeros inside and outside the unit disc cannot be told apart")
    roots, basis = parked.invariant_pair((inner + min(outer, 2.0)) / 2, "qz")
    return roots.T, (basis[:, : kernel.size] / scale).T, math.log(outer)


@dataclass(frozen=True)
class _Transform(Rows):
    """The coefficients of P(z) = N(z) K(z)^-1, whose nearest pole is exp(exponent)."""

    kernel: MatrixPolynomial
    numerator: Array
    exponent: float
    _inverted: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def row(self, index: int) -> Array:
        return np.asarray(self._coefficients(index)[0][index])

    def after(self, index: int) -> Array:
        return np.asarray(self._coefficients(index)[1][index])

    def sums(self, order: int) -> list[Array]:
        """Differentiate P K = N in log z at z = 1, and solve for one derivative of P after another.

        K(1) is singular, so each order is one equation short. The equations of the next order, summed, supply it.
        """
        k, n = (
            [np.tensordot(np.arange(float(len(terms))) ** power, terms, axes=1) for power in range(order + 2)]
            for terms in (self.kernel.coefficients, self.numerator)
        )
        dropped = int(np.abs(k[0].diagonal()).argmax())
        sums: list[Array] = []

        def remainder(p: int) -> Array:
            return np.asarray(n[p] - sum(float(math.comb(p, i)) * known @ k[p - i] for i, known in enumerate(sums)))

        for power in range(order + 1):
            system = k[0].copy()
            system[:, dropped] = (power + 1) * k[1].sum(axis=1)
            right = remainder(power)
            right[dropped] = remainder(power + 1).sum()
            sums.append(np.linalg.solve(system.T, right))
        return sums

    def _coefficients(self, index: int) -> tuple[Array, Array]:
        """The first coefficients of P(z) and of (P(1) - P(z)) / (1 - z), by the trapezoidal rule on a circle.

        The circle runs just inside the pole, where it keeps the relative accuracy of the far coefficients; its
        distance from the pole makes the aliasing error exp(-40).
        """
        count = max(16, 1 << max(index, len(self.numerator)).bit_length())
        if count not in self._inverted:
            points = _OVERSAMPLING * count
            if points * (self.kernel.size**3 + 4000) > _MAX_OPERATIONS:
                raise DeclinedError(f"inverting the generating function as far as term {index} would take too long")
            log_radius = min(self.exponent, 2.0) - 40 / points
            logs = log_radius + 2j * np.pi * (np.arange(points) + 0.5) / points
            z = np.exp(logs)
            right = np.power.outer(z, np.arange(len(self.numerator))) @ self.numerator
            values = np.empty_like(right)
            for part in np.split(np.arange(points), points // 128):  # in batches, to bound the memory
                values[part] = np.linalg.solve(self.kernel(z[part]).transpose(0, 2, 1), right[part, :, None])[..., 0]
            tails = (self.sums(0)[0] - values) / (1 - z[:, None])
            unwind = np.exp(-logs[0] * np.arange(count))[:, None] / points
            rows, after = ((np.fft.fft(x, axis=0)[:count] * unwind).real for x in (values, tails))
            self._inverted[count] = rows, after
        return self._inverted[count]
