"""The law at a given time, by inverting its transform in time. The transform comes from eigenvectors or from Psi(s)."""

from collections.abc import Callable

import numpy as np

from analytic.core.arrays import Array, generator_of
from analytic.core.errors import NotConvergedError
from analytic.core.value import Value
from analytic.distributions.general import exp_ratio
from analytic.fluid.borders import assemble, borders
from analytic.fluid.model import Fluid
from analytic.numerics.laplace import invert_laplace
from analytic.numerics.propagator import Propagator

Transform = Callable[[Fluid, float | None, Array], Array]  # of P(level > x), or with None of P(level = 0)


def by_eigenvectors(fluid: Fluid, x: float | None, s: Array) -> Array:
    """The transform in time of P(level > x), or with None of P(level = 0), at the points s, for any fluid queue.

    The transform turns the equation of each region into y' = y A(s), whose solutions are exponentials along the
    eigenvectors of A(s). Those that grow are counted from the region's upper end. The equations at the borders, with
    the start as a source at level 0, fix their coefficients. The eigenvalues are taken to be simple. Each point costs
    phases**3 for each region.

    References: the slides, on the description in the transform domain (Ren and Kobayashi).
    """
    nodes, ends, masses = borders(fluid), [], []
    for region, low, high in zip(fluid.regions, fluid.edges, fluid.edges[1:], strict=False):
        matrix, density = region.system(s)
        roots, vectors = np.linalg.eig(matrix.mT)
        order = roots.real.argsort(axis=1)[:, : region.rising if np.isinf(high) else None]
        roots, rows = np.take_along_axis(roots, order, 1), np.take_along_axis(vectors.mT, order[:, :, None], 1)
        rising, start = np.arange(order.shape[1]) < region.rising, min(max(x or 0.0, low), high)
        decays = np.where(rising, -roots, roots)
        across = 0 * decays if np.isinf(high) else np.exp(-decays * (high - low))
        ends.append((np.where(rising, 1, across)[:, :, None] * rows, np.where(rising, across, 1)[:, :, None] * rows))
        beyond = 1 / decays if np.isinf(high) else (high - start) * exp_ratio(decays * (high - start))
        masses.append(beyond * np.exp(-decays * rising * (start - low)) * (rows @ density).sum(axis=2))
    system, _, _ = assemble(nodes, ends, s)
    source = -np.eye(1, system.shape[2], fluid.initial_phase).T
    solution = np.linalg.solve(system.mT, source)[:, :, 0]
    counted = [edge == 0 if x is None else edge > x for edge in fluid.edges[: len(nodes)]]
    atoms = np.repeat(counted, [len(node.own) for node in nodes])
    weights = np.hstack([np.tile(atoms, (len(s), 1)), *(mass * (x is not None) for mass in masses)])
    return np.asarray((solution * weights).sum(axis=1))


def by_busy_periods(fluid: Fluid, x: float | None, s: Array) -> Array:
    """The same transform for first order, one region and no buffer, from the path's returns to level 0.

    Psi(s), the transform of a busy period by first and last phase, solves the Riccati equation for Q - s I. Let E be
    the phases that do not rise, a the initial law, and give Psi zero columns for the still phases. The atom at 0 is

        e = (a_E + a_+ Psi) (s I - Q_EE - Q_E+ Psi)^-1,

    and the tail is (a_+ + e Q_E+) exp(K x) (-K)^-1 [I Psi] w. Here K = T_++ + Psi T_-+, and w is the transform of the
    time that goes with a unit of level in each moving phase. Each point costs phases**3 for each doubling. Raises
    NotConvergedError if Psi(s) does not settle.

    References: the slides, on the Markov regenerative approach (Ahn and Ramaswami).
    """
    region, start = fluid.regions[0], np.eye(fluid.phases)[fluid.initial_phase]
    up, down, still = (np.flatnonzero(np.sign(region.rates) == sign) for sign in (1, -1, 0))
    moving, idle, count = np.r_[up, down], np.r_[down, still], len(up)
    q = generator_of(region.switching) - s[:, None, None] * np.eye(fluid.phases)
    resting = q[:, moving][:, :, still] @ np.linalg.inv(-q[:, still][:, :, still])
    speeds = np.abs(region.rates[moving])
    unit = (q[:, moving][:, :, moving] + resting @ q[:, still][:, :, moving]) / speeds[:, None]
    psi = _complex_doubling(unit, count)
    ending = np.pad(psi, ((0, 0), (0, 0), (0, len(still))))
    leaving = q[:, idle][:, :, up]
    empty = (start[idle] + start[up] @ ending)[:, None] @ np.linalg.inv(-q[:, idle][:, :, idle] - leaving @ ending)
    if x is None:
        return np.asarray(empty.sum(axis=(1, 2)))
    roots, vectors = np.linalg.eig(unit[:, :count, :count] + psi @ unit[:, count:, :count])
    times = ((1 + resting.sum(axis=2)) / speeds)[:, :, None]
    weights = np.linalg.solve(vectors, times[:, :count] + psi @ times[:, count:])[:, :, 0]
    rises = ((start[up] + empty @ leaving) @ vectors)[:, 0]
    return np.asarray((rises * np.exp(roots * x) / -roots * weights).sum(axis=1))


def _complex_doubling(unit: Array, count: int) -> Array:
    """Psi(s) for a stack of complex matrices, by the steps of `riccati.doubling` with ordinary inverses."""
    shift = np.abs(unit).sum(axis=2).max(axis=1)[:, None, None] * np.eye(unit.shape[1])
    slab = np.linalg.solve(shift - unit, shift + unit)
    e, g, h, f = slab[:, :count, :count], slab[:, :count, count:], slab[:, count:, :count], slab[:, count:, count:]
    for _ in range(80):
        if np.abs(e).max(initial=0.0) * np.abs(f).max(initial=0.0) < 1e-18:
            return np.asarray(g)
        left, right = e @ np.linalg.inv(np.eye(count) - g @ h), f @ np.linalg.inv(np.eye(f.shape[1]) - h @ g)
        e, g, h, f = left @ e, g + left @ g @ f, h + right @ h @ e, right @ f
    raise NotConvergedError("Psi(s) did not converge in 80 doublings")


def inverted(transform: Transform, fluid: Fluid, x: float | None, t: float) -> Value:
    """P(level at t > x), or with None P(level at t = 0), by numerical inversion of `transform`.

    The paths that keep their first speed all pass x at one instant. That jump would spoil the inversion, so it is taken
    out and put back. The sizes below are round limits on work, and 1e-13 is a round floor for the error.
    """
    when, jump = _first_wave(fluid, x or 0.0)
    chunk = max(16, 200_000 // (fluid.phases * len(fluid.regions)) ** 2)

    def smooth(s: Array) -> Array:
        parts = [transform(fluid, x, s[k : k + chunk]) for k in range(0, len(s), chunk)]
        return np.asarray(np.concatenate(parts) - jump * np.exp(-s * when) / s)

    found = invert_laplace(smooth, t, max_points=int(np.clip(3e6 / fluid.phases**3, 1024, 1 << 15)))
    return Value(found.value + jump * (t > when * (1 + 1e-12)), found.error + 1e-13)


def _first_wave(fluid: Fluid, x: float) -> tuple[float, float]:
    """When the paths that have kept the initial phase's speed in every region pass x, and their probability."""
    row, when, first = np.eye(fluid.phases)[fluid.initial_phase], 0.0, fluid.initial_phase
    for region, high in zip(fluid.regions, fluid.edges[1:], strict=True):
        if region.start < x:
            if region.rates[first] <= 0:
                return 0.0, 0.0
            alike = (region.rates == region.rates[first]) & ~region.diffusing
            time = (min(x, high) - region.start) / region.rates[first]
            row = Propagator(region.switching * alike[:, None]).law(row * alike, np.array([time]))[0] * alike
            when += time
    return when, float(row.sum()) * (when > 0)
