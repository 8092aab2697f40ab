"""The stationary law from the solutions of y' = y A in each region: by its spectrum, or by the matrix exponent."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
import scipy

from analytic.chains.spectral.matching import null_vector
from analytic.chains.spectral.spectrum import Spectrum
from analytic.core.arrays import EPS, Array
from analytic.core.ensemble import Disturbance
from analytic.core.errors import DeclinedError
from analytic.fluid.borders import assemble, borders
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Fluid, Region
from analytic.numerics.powers import shifted

# The plain matrix exponent may multiply rounding errors by exp(18), a round limit that leaves half of the digits.
_MOST_GROWTH = 18.0


def without_flux(region: Region) -> tuple[Array, Array, Array]:
    """Restrict y' = y A to the solutions with no net flux, which removes the eigenvalue 0.

    Return (B, Y, P), where the new coordinates z obey z' = z B, and y = z Y, and the density is y P.
    """
    matrix, density = (x[0] for x in region.system(np.zeros(1)))
    sums = region.flux.sum(axis=1)
    busiest = int((region.flux @ (region.drift.environment * (np.abs(region.rates) + region.variances))).argmax())
    others, basis = np.arange(len(sums)) != busiest, np.eye(len(sums))
    basis[:, busiest] = -sums
    reduced, (scale, _) = scipy.linalg.matrix_balance((basis[others] @ matrix)[:, others], permute=False, separate=True)
    # The unit of time cancels in A. Factors that depend on the rates' last digits make reruns round differently.
    factors = np.random.default_rng(zlib.crc32(region.rates.tobytes())).uniform(1, 1.5, len(scale))
    return reduced * factors / factors[:, None], basis[others] / (scale * factors)[:, None], density


def fluid_spectrum(fluid: Fluid) -> Spectrum:
    """Count the eigenvalues of the highest region left of the axis, without the one at 0 and without the drift.

    A stable queue has one for each phase in which the level can rise. With a positive drift one of them is on the
    right instead, and with none it is a second zero.
    """
    regions = fluid.regions[-1], fluid.disturbed(Disturbance(0)).regions[-1]
    roots, rerun = (np.sort_complex(scipy.linalg.eigvals(without_flux(region)[0])) for region in regions)
    margin = 16 * np.abs(roots.real - rerun.real) + 8 * EPS * np.abs(roots).max(initial=0.0)  # round factors
    inside, unresolved = roots.real < -margin, np.abs(roots.real) <= margin
    return Spectrum(int(inside.sum()), fluid.regions[-1].rising, int(unresolved.sum()), roots)


def integrals(matrix: Array, length: float, order: int) -> tuple[Array, list[Array], list[Array]]:
    """exp(T L), and the integrals over 0 < u < L of exp(T u) times u**k and times (L - u)**k, for k up to `order`.

    T is `matrix` and L is `length`. Taylor's series gives all three on a step with |T| step <= 1/2, where 18 terms
    reach rounding, and the step is then doubled up to L. For an infinite L, T must decay and the last list is empty.
    """
    same = np.eye(len(matrix))
    if math.isinf(length):
        ahead = [np.linalg.inv(-matrix)]
        for k in range(1, order + 1):
            ahead.append(k * ahead[-1] @ ahead[0])
        return 0 * same, ahead, []
    doublings = max(0, math.frexp(2 * length * np.abs(matrix).sum(axis=1).max(initial=0.0))[1])
    step, terms = length / 2.0**doublings, [same]
    for n in range(1, 18):
        terms.append(terms[-1] @ matrix * (step / n))
    series, counts = np.array(terms), np.arange(len(terms))
    ahead = [np.tensordot(step ** (k + 1) / (counts + k + 1), series, 1) for k in range(order + 1)]
    behind = [
        np.tensordot([step ** (k + 1) / ((n + k + 1) * math.comb(n + k, k)) for n in counts], series, 1)
        for k in range(order + 1)
    ]
    power, triangular = series.sum(axis=0), not np.triu(matrix, 1).any()
    for _ in range(doublings):
        ahead = [x + power @ y for x, y in zip(ahead, shifted(ahead, step), strict=True)]
        behind = [x + power @ y for x, y in zip(shifted(behind, step), behind, strict=True)]
        power, step = power @ power, 2 * step
        if triangular:  # or a slow mode would lose a digit for each tenfold of the fastest
            np.fill_diagonal(power, np.exp(matrix.diagonal() * step))
    return power, ahead, behind


@dataclass(frozen=True)
class _Modes:
    """The solutions in one region: y(x) = a exp(up (x - low)) up_basis + b exp(down (high - x)) down_basis.

    a and b are the unknown coefficients, and the density is y `density`.
    """

    low: float
    high: float
    up: Array
    up_basis: Array
    down: Array
    down_basis: Array
    density: Array

    def at(self, x: float) -> Array:
        """The matrix that takes [a, b] to y(x)."""
        rising = integrals(self.up, x - self.low, 0)[0] @ self.up_basis
        if math.isinf(x):
            return np.asarray(0 * rising)
        return np.vstack([rising, integrals(self.down, self.high - x, 0)[0] @ self.down_basis])

    def moment(self, x: float, order: int) -> Array:
        """The matrix that takes [a, b] to the integral of u**order p(u) from x to the upper end."""
        rising = shifted(integrals(self.up, self.high - x, order)[1], x)[order]
        parts = [integrals(self.up, x - self.low, 0)[0] @ rising @ self.up_basis]
        if len(self.down):
            parts.append(shifted(integrals(self.down, self.high - x, order)[2], x)[order] @ self.down_basis)
        return np.asarray(np.vstack(parts) @ self.density)


def _modes(region: Region, high: float, split: bool) -> _Modes:
    """The solutions in a region that ends at `high`. With `split`, those that grow are counted from that end."""
    matrix, basis, density = without_flux(region)
    length, roots = high - region.start, np.sort(scipy.linalg.eigvals(matrix).real)
    if not split:
        if not roots.max(initial=0.0) * length < _MOST_GROWTH:
            raise DeclinedError("the matrix exponent needs a buffer small enough for no solution to swamp the others")
        return _Modes(region.start, high, matrix, basis, matrix[:0, :0], basis[:0], density)
    if math.isinf(high) and (roots < 0).sum() != region.rising:
        raise DeclinedError(f"found {(roots < 0).sum()} eigenvalues left of the axis, of {region.rising} needed")
    border, halves = 0.0 if math.isinf(high) else 1e-3 / length, []
    for sign in (1, -1):
        triangle, vectors, count = scipy.linalg.schur(
            matrix.T, "complex", sort=lambda z, k=sign: k * (z.real - border) < 0
        )
        count *= sign > 0 or high < math.inf
        halves += [sign * triangle[:count, :count].T, vectors[:, :count].T @ basis]
    return _Modes(region.start, high, halves[0], halves[1], halves[2], halves[3], density)


class SpectralLaw(FluidLaw):
    """The stationary law of any fluid queue, from the linear differential equation y' = y A of each region.

    See `Region.system` for y and A. No net flux crosses any level, and that removes the eigenvalue 0. Two ordered Schur
    forms then split the solutions into those that decay upwards and those that grow; they stand in for eigenvectors,
    which may be missing. Growing solutions are counted from the region's upper end, so that a large buffer loses
    nothing, and an unbounded region has none. The equations at the borders and the total mass of 1 fix the coefficients
    and the atoms. The cost is phases**3 for each region.

    Without `split`, this is the method `matrix_exponent`: y(x) = y(low) exp(A (x - low)) across each region.

    It declines if an unbounded region has the wrong number of decaying solutions, or, without `split`, if a solution
    grows by more than exp(_MOST_GROWTH).

    References: the slides, on the stationary solution of fluid models.
    """

    def __init__(self, fluid: Fluid, split: bool = True) -> None:
        super().__init__(fluid)
        nodes, size = borders(fluid), fluid.phases
        self._modes = [_modes(r, high, split) for r, high in zip(fluid.regions, fluid.edges[1:], strict=True)]
        ends = [(modes.at(modes.low)[None], modes.at(modes.high)[None]) for modes in self._modes]
        (system,), rows, columns = assemble(nodes, ends, np.zeros(1))
        groups = [scipy.sparse.csc_array(system[:, first : first + size]) for first in columns[:-1]]
        further = np.delete(system, (columns[:-1, None] + np.arange(size)).ravel(), axis=1)
        mass = np.concatenate([np.ones(rows[len(nodes)]), *(m.moment(m.low, 0).sum(axis=1) for m in self._modes)])
        parts = np.split(null_vector(groups, further, mass), rows[1:-1])
        self._atoms = [(part @ np.eye(size)[node.holds]).real for part, node in zip(parts, nodes, strict=False)]
        self._pieces = list(zip(parts[len(nodes) :], self._modes, strict=True))

    def empty(self) -> Array:
        return np.asarray(self._atoms[0])

    def full(self) -> Array:
        return np.asarray(self._atoms[-1] * self.fluid.bounded)

    def _moment_above(self, x: float, order: int) -> Array:
        """E(level**order; level > x), by phase."""
        atoms = (atom * level**order for atom, level in zip(self._atoms, self.fluid.edges, strict=False) if level > x)
        inside = ((c @ m.moment(max(x, m.low), order)).real for c, m in self._pieces if m.high > x)
        return np.asarray(sum((*atoms, *inside), start=np.zeros(self.fluid.phases)))

    def p_phase(self, phase: int) -> float:
        return float(self._moment_above(-1.0, 0)[phase])

    def tail(self, x: float) -> float:
        return float(self._moment_above(x, 0).sum())

    def moment(self, order: int) -> float:
        return float(self._moment_above(-1.0, order).sum())

    def density(self, x: float) -> float:
        return sum(float((c @ m.at(x) @ m.density).sum().real) for c, m in self._pieces if m.low <= x < m.high)

    def tail_in(self, phase: int, x: float) -> float:
        return float(self._moment_above(x, 0)[phase])

    def density_in(self, phase: int, x: float) -> float:
        return sum(float((c @ m.at(x) @ m.density)[phase].real) for c, m in self._pieces if m.low <= x < m.high)

    def mean_in(self, phase: int) -> float:
        return float(self._moment_above(-1.0, 1)[phase])

    def decay(self) -> float:
        return -float(self._modes[-1].up.diagonal().real.max(initial=-math.inf))
