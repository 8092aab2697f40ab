"""The differential equations by finite differences, for coefficients that may depend on the level in any way."""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Fluid, Region
from analytic.fluid.spectral import fluid_spectrum
from analytic.numerics.propagator import uniformized_law

Coefficients = Callable[[float], Region]  # what holds at a level

# These, and the sizes and error factors below, are round margins and limits on work.
_REFINEMENTS = 1, 2, 3, 4, 6, 8, 12, 16
_CELLS = 100  # of the coarsest grid


def _chain(fluid: Fluid, at: Coefficients, levels: Array) -> Any:
    """The generator of the chain on (grid point, phase) that stands in for the fluid."""
    here, below = [at(x) for x in levels], [at(x) for x in np.nextafter(levels, 0)]
    rates, spread = np.array([r.rates for r in here]), np.array([r.variances for r in here])
    low_rates, low_spread = np.array([r.rates for r in below]), np.array([r.variances for r in below])
    steps = np.diff(levels)
    ahead, behind = np.r_[steps, steps[-1]][:, None], np.r_[steps[0], steps][:, None]
    # A diffusion that meets a plain rate ends there, unless that rate pushes it back.
    rises = np.where(spread > 0, (low_spread > 0) | (low_rates >= 0), rates > 0)
    falls = np.where(low_spread > 0, (spread > 0) | (rates < 0), (low_rates < 0) & ~rises)
    both, smooth = np.where(spread > 0, spread, low_spread) / (ahead + behind), low_spread > 0
    up = rises * (both * (spread > 0) + rates.clip(min=0)) / ahead
    down = falls * (both * smooth - np.minimum(np.where(smooth & (spread > 0), rates, low_rates), 0)) / behind
    up[0] *= ~((spread[0] > 0) & fluid.absorbs[0])
    down[-1] *= ~((low_spread[-1] > 0) & fluid.absorbs[1] & fluid.bounded)
    size = fluid.phases
    moves = scipy.sparse.diags_array([up[:-1].ravel(), down[1:].ravel()], offsets=[size, -size])
    moves = moves + scipy.sparse.block_diag([r.switching for r in here])
    return scipy.sparse.csr_array(moves - scipy.sparse.diags_array(np.asarray(moves.sum(axis=1)).ravel()))


def _grid(fluid: Fluid, end: float, x: float, cells: int, refinement: int) -> Array:
    """Levels from 0 to `end`, in about `cells` times `refinement` steps. The borders and x are always among them."""
    marks = np.unique([mark for mark in (*fluid.edges[:-1], x, end) if mark <= end])
    parts = (
        np.linspace(a, b, refinement * max(4, math.ceil(cells * (b - a) / end)) + 1)[:-1] for a, b in pairwise(marks)
    )
    return np.concatenate([*parts, [end]])


def _limit(values: list[float]) -> Value:
    """Neville's extrapolation to step 0. The last three orders must agree, and their spread is the error."""
    steps, column, tops = 1 / np.array(_REFINEMENTS[: len(values)]), np.array(values), [values[-1]]
    for k in range(1, len(values)):
        column = column[1:] + np.diff(column) / (steps[:-k] / steps[k:] - 1)
        tops.append(float(column[-1]))
    return Value(tops[-1], 8 * abs(tops[-1] - tops[-2]) + 4 * abs(tops[-2] - tops[-3]) + 1e-7 * abs(tops[-1]) + 1e-11)


class DifferenceLaw(FluidLaw):
    """The law of a fluid queue, from a Markov chain on a grid of levels.

    On a grid of step h, a phase with the rate r and the variance v moves up at the rate max(r, 0) / h + v / (2 h**2),
    and down at max(-r, 0) / h + v / (2 h**2). These upwind differences conserve mass, and atoms gather where they
    should. The error is a power series in h, which is extrapolated away over a sequence of grids.

    Each grid costs one banded LU factorisation. It gives about six digits, and declines more than 40 phases, or scales
    that one grid cannot resolve. `at` gives the coefficients at each level, if they are not those of the regions.

    References: the slides, on the numerical solution of the differential equations.
    """

    def __init__(self, fluid: Fluid, at: Coefficients | None = None) -> None:
        super().__init__(fluid)
        if fluid.phases > 40:
            raise DeclinedError("finite differences are limited to 40 phases")
        self._at = at or (lambda x: fluid.regions[int(np.searchsorted(fluid.edges[:-1], x, side="right")) - 1])
        self._stationary = cache(self._solve)

    def _solve(self, x: float) -> list[tuple[Array, Array]]:
        """The levels and the stationary law of each grid through x. With no buffer, a grid ends at a tail of e**-32."""
        fluid, end = self.fluid, self.fluid.buffer
        roots = fluid_spectrum(fluid).eigenvalues
        if not fluid.bounded:
            end = max(x, fluid.edges[-2]) + 32 / -roots.real[roots.real < 0].max(initial=-32e3)
        cells = max(_CELLS // 4, math.ceil(end * np.abs(roots).max(initial=0.0)))
        if cells * fluid.phases > 10_000:
            raise DeclinedError("the level has scales too far apart for one grid")
        found = []
        for refinement in _REFINEMENTS:
            levels = _grid(fluid, end, x, cells, refinement)
            generator = _chain(fluid, self._at, levels)
            # Inverse iteration: a chain that is killed very slowly spends its life in the stationary law.
            size, killing = generator.shape[0], 1e-12 * -generator.diagonal().min()
            killed = scipy.sparse.csc_array(killing * scipy.sparse.eye_array(size) - generator.T)
            factors = scipy.sparse.linalg.splu(killed, permc_spec="NATURAL", diag_pivot_thresh=0.0)
            law = np.ones(size)
            for _ in range(6):
                law = factors.solve(law / law.sum())
            found.append((levels, (law / law.sum()).reshape(len(levels), -1)))
        return found

    def _mean(self, weight: Callable[[Array], Array], x: float = 0.0, phase: int | None = None) -> Value:
        """E(weight(level)), or its part in one phase, extrapolated from grids that pass through x."""
        own = slice(None) if phase is None else [phase]
        return _limit([float(weight(levels) @ law[:, own].sum(axis=1)) for levels, law in self._stationary(x)])

    def p_empty(self) -> Value:
        return self._mean(lambda levels: levels == 0)

    def p_full(self) -> Value:
        return self._mean(lambda levels: levels == self.fluid.buffer)

    def p_phase(self, phase: int) -> Value:
        return _limit([float(law[:, phase].sum()) for _, law in self._stationary(0.0)])

    def tail(self, x: float) -> Value:
        return self._mean(lambda levels: levels > x, x)

    def moment(self, order: int) -> Value:
        return self._mean(lambda levels: levels**order)

    def empty_in(self, phase: int) -> Value:
        return self._mean(lambda levels: levels == 0, phase=phase)

    def full_in(self, phase: int) -> Value:
        return self._mean(lambda levels: levels == self.fluid.buffer, phase=phase)

    def tail_in(self, phase: int, x: float) -> Value:
        return self._mean(lambda levels: levels > x, x, phase)

    def mean_in(self, phase: int) -> Value:
        return self._mean(lambda levels: levels, phase=phase)

    def at_time(self, x: float | None, t: float) -> Value:
        """P(level at t > x), or with None P(level at t = 0). Each grid's chain is run by uniformization."""
        fluid = self.fluid
        regions = [self._at(level) for level in np.linspace(0, min(fluid.buffer, fluid.edges[-2] + 1), 50)]
        speed = max(max(r.rates.max(), 0) for r in (*regions, *fluid.regions))
        spread = max(r.variances.max() for r in (*regions, *fluid.regions))
        end, values = min(fluid.buffer, (x or 0) + 1.5 * speed * t + 7 * math.sqrt(spread * t) + 1e-9 * t), []
        for refinement in _REFINEMENTS:
            levels = _grid(fluid, end, x or 0.0, _CELLS // (3 if spread else 1), refinement)
            generator = _chain(fluid, self._at, levels)
            if -generator.diagonal().min() * t > 3e4:
                break
            law = uniformized_law(generator, np.eye(1, generator.shape[0], fluid.initial_phase)[0], t)
            values.append(float(law.reshape(len(levels), -1).sum(axis=1) @ (levels == 0 if x is None else levels > x)))
        if len(values) < 6:
            raise DeclinedError("finite differences would take too many steps of time")
        return _limit(values)
