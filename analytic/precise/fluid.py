"""Bounds for a first-order fluid queue. The flux J = p R of the moving phases obeys J' = J A within a region.

A bounded region is crossed by one matrix exponent, with as many further bits as that can lose. In an unbounded one
J = a exp(K x) [I, -Psi], with Psi from Ramaswami's QBD.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from analytic.core.arrays import Array
from analytic.fluid.model import Fluid
from analytic.precise import arithmetic
from analytic.precise.arithmetic import Number, TooWideError, array, inverse, matrix, number, numbers, solve_left, total
from analytic.precise.laws import ball, quantile_of
from analytic.precise.qbd import enclosed_root, first_passage, growth_rate


def extra_bits(fluid: Fluid) -> int:
    """The bits lost to solutions that grow across bounded regions.

    Their growth counts twice in the equations at the borders, and the normal equations of least squares double that.
    """
    lengths = np.diff(fluid.edges)
    growth = sum(
        np.abs(np.linalg.eigvals(region.system(np.zeros(1))[0][0]).real).max() * length
        for region, length in zip(fluid.regions, lengths, strict=True)
        if length < math.inf
    )
    return math.ceil(4 * growth / math.log(2))


def _product(left: Array, right: Array) -> Array:
    return array(matrix(left) * matrix(right))


@dataclass(frozen=True)
class _Piece:
    """Between two levels, z(x) = a exp(T (x - low)) gives the flux z `flux` and the density z `density`."""

    low: Number
    high: Number | None
    exponent: Array
    flux: Array
    density: Array

    def carried(self, x: Number) -> Array:
        """exp(T (x - low)), which takes a to z(x)."""
        return array((matrix(self.exponent) * (x - self.low)).exp()) if len(self.exponent) else self.exponent

    def integral(self, x: Number, weights: Array, order: int) -> Array:
        """The column that takes a to the integral of u**order p(u) weights, from x to the upper end."""
        size, column = len(self.exponent), _product(self.density, weights[:, None])
        if not size:
            return column
        if self.high is None:  # by parts, again and again
            step, result = inverse(-matrix(self.exponent)), 0 * column
            for k in range(order + 1):
                column = array(step * matrix(column))
                result = result + math.perm(order, k) * x ** (order - k) * column
        else:  # repeated integrals, as further unknowns of the differential equation
            system = numbers(np.eye(size + order + 1, k=1))
            system[:size, :size], system[:size, size] = self.exponent, column[:, 0]
            repeated = array((matrix(system) * (self.high - x)).exp())[:size, size:]
            factors = [(-1) ** k * math.perm(order, k) * self.high ** (order - k) for k in range(order + 1)]
            result = _product(repeated, np.array(factors)[:, None])
        return _product(self.carried(x), result)


def _piece(low: Number, high: Number | None, generator: Array, rates: Array) -> _Piece:
    """The solutions of one region: all of them if it is bounded, and otherwise those that decay, which Psi gives."""
    rising, falling = np.flatnonzero(rates > 0), np.flatnonzero(rates < 0)
    moving, still, count = np.r_[rising, falling], np.flatnonzero(rates == 0), len(rising)
    flux = numbers(np.eye(len(rates))[moving])
    density = flux / rates[moving, None]
    if len(still):
        inflow = matrix(_product(density, generator[:, still]))
        density[:, still] = array(solve_left(inflow, -matrix(generator[np.ix_(still, still)])))
    exponent = _product(density, generator[:, moving])
    if high is not None:
        return _Piece(low, high, exponent, flux, density)
    if not count:
        return _Piece(low, None, exponent[:0, :0], flux[:0], density[:0])
    unit = np.vstack([exponent[:count], -exponent[count:]])
    jump = numbers(np.eye(len(moving))) + unit / max(x.abs_upper() for x in unit.diagonal()) / 2
    away, none = np.arange(len(moving)) < count, 0 * jump
    up = numbers(np.diag(away.astype(int)))
    local = np.where(away, jump, none) - numbers(np.diag(1 + away))
    psi = array(first_passage(matrix(np.where(away, none, jump)), matrix(local), matrix(up)))[:count, count:]
    basis = np.hstack([numbers(np.eye(count)), -psi])
    return _Piece(low, None, _product(basis, exponent[:, :count]), _product(basis, flux), _product(basis, density))


class PreciseFluid:
    """Balls that hold the stationary law of a stable fluid. The measures are named as those of a `FluidSolution`.

    Args:
        regions: For each region, the level from which it holds, its generator and its rates, all as exact numbers.
        buffer: The highest level, as an exact number; None for no limit.
    """

    def __init__(self, regions: Sequence[tuple[object, Array, Array]], buffer: object | None) -> None:
        self._exact_edges: list[Any] = [start for start, _, _ in regions] + [buffer] * (buffer is not None)
        self._edges = list(numbers(self._exact_edges))
        generators, rates = [], [numbers(speeds) for _, _, speeds in regions]
        for _, given, _ in regions:
            switching = numbers(given * (1 - np.eye(len(given), dtype=int)))
            generators.append(switching - np.diag(switching.sum(axis=1)))
        ends = [*self._edges, None][1 : len(regions) + 1]
        self._pieces = [_piece(*entry) for entry in zip(self._edges, ends, generators, rates, strict=False)]
        self._bounded, self._rates, self._ones = buffer is not None, rates, numbers(np.ones(len(rates[0])))
        self._solve(generators)

    def _solve(self, generators: Sequence[Array]) -> None:
        """At each border the atoms balance the fluxes. Some equations repeat others, so solve the normal ones."""
        pieces, size, same = self._pieces, len(self._ones), numbers(np.eye(len(self._ones)))
        sides = [self._ones, *self._rates, -self._ones]  # a barrier pushes back
        holds = [(sides[k] >= 0) & (sides[k + 1] <= 0) for k in range(len(self._edges))]
        starts = np.cumsum([0, *(mask.sum() for mask in holds), *(len(piece.exponent) for piece in pieces)])
        atoms = [slice(*starts[k : k + 2]) for k in range(len(holds))]
        weights = [slice(*starts[k : k + 2]) for k in range(len(holds), len(starts) - 1)]
        mass = [np.ones((starts[len(holds)], 1), dtype=int), *(p.integral(p.low, self._ones, 0) for p in pieces)]
        columns = [np.vstack(mass)]
        for k, mask in enumerate(holds):
            balance, below = numbers(np.zeros((2, starts[-1], size)))
            balance[atoms[k]] = generators[min(k, len(pieces) - 1)][mask]
            if k:
                below[weights[k - 1]] = _product(pieces[k - 1].carried(self._edges[k]), pieces[k - 1].flux)
            if k < len(pieces):
                balance[weights[k]] = -pieces[k].flux
            columns += [balance + below, below[:, (sides[k] < 0) & (sides[k + 1] > 0)]]
        system = matrix(np.hstack(columns))
        solution = array(solve_left(matrix(columns[0].T), system * system.transpose()))
        self._atoms = [_product(solution[:, rows], same[mask])[0] for rows, mask in zip(atoms, holds, strict=True)]
        self._weights = [solution[:, rows] for rows in weights]

    def _region(self, x: Any) -> int:
        """The last edge at or below x, or -1. Raises TooWideError for a ball that may lie on either side of one."""
        edges = self._exact_edges if isinstance(x, Fraction | int) else self._edges
        if not all(edge <= x or edge > x for edge in edges):
            raise TooWideError
        return int(sum(bool(edge <= x) for edge in edges)) - 1

    def _moment_above(self, x: Any, weights: Array, order: int = 0) -> Number:
        """E(weights[phase] level**order; level > x)."""
        here = self._region(x)
        atoms = zip(self._atoms[here + 1 :], self._edges[here + 1 :], strict=True)
        result = total(atom @ weights * y**order for atom, y in atoms)
        for k, (a, piece) in enumerate(zip(self._weights, self._pieces, strict=True)):
            if a.size and k >= here:
                result += _product(a, piece.integral(ball(x) if k == here else piece.low, weights, order))[0, 0]
        return result

    def level_moment(self, order: int) -> Number:
        return self._moment_above(-1, self._ones, order)

    def mean_level(self) -> Number:
        return self.level_moment(1)

    def level_tail(self, x: Any) -> Number:
        return self._moment_above(x, self._ones)

    def level_quantile(self, q: Fraction) -> Number:
        for edge, low, atom in zip(self._exact_edges, self._edges, self._atoms, strict=True):
            if self.level_tail(edge) <= ball(1 - q) < self.level_tail(edge) + total(atom):
                return low
        return quantile_of(self.level_tail, q, self.mean_level())

    def mean_density(self, x: Fraction, y: Fraction) -> Number:
        return (self.level_tail(x) - self.level_tail(y)) / ball(y - x)

    def p_phase(self, phase: int) -> Number:
        return self._moment_above(-1, numbers(np.eye(len(self._ones))[phase]))

    def p_empty(self) -> Number:
        return total(self._atoms[0])

    def p_full(self) -> Number:
        return total(self._atoms[-1] * self._bounded)

    def overflow_rate(self) -> Number:
        return self._atoms[-1] @ self._rates[-1] * int(self._bounded)

    def density(self, x: Fraction) -> Number:
        if not 0 <= (k := self._region(x)) < len(self._pieces) or not self._weights[k].size:
            return number(0)
        return total(_product(_product(self._weights[k], self._pieces[k].carried(ball(x))), self._pieces[k].density)[0])

    def mean_busy_period(self) -> Number:
        return self.level_tail(0) / self._departures_from_zero()

    def mean_idle_period(self) -> Number:
        return self.p_empty() / self._departures_from_zero()

    def _departures_from_zero(self) -> Number:
        return total(_product(self._weights[0], self._pieces[0].flux)[0, self._rates[0] > 0])

    def decay_rate(self) -> Number:
        """The s at which the Perron root of K + s I is 0, if every rising phase is proven to occur far up."""
        last = self._pieces[-1]
        exponent, same = matrix(last.exponent), arithmetic.identity(len(last.exponent))
        later = matrix(self._weights[-1]) * (times := inverse(-exponent))
        if not all(x > 0 for x in later.entries()):
            raise TooWideError

        def shifted(x: Number) -> Any:
            return exponent + same / x

        return 1 / enclosed_root(growth_rate(later, times), shifted, shifted)
