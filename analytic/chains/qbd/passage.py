"""The time that a QBD takes to go down one level: its transforms and its moments."""

import cmath
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.reduction import MAX_DOUBLINGS, first_passage
from analytic.core.arrays import EPS, Array, Time, require_whole
from analytic.core.errors import InvalidModelError, NotConvergedError
from analytic.numerics.powers import stein_series


@dataclass(frozen=True)
class PassageTransforms:
    """Transforms in time, at one point s, of a QBD that is stopped when it first goes below its starting level.

    G  of the time until then, by the phase in which it ends:  B + (L - sI) G + F G**2 = 0
    V  of the chance of being at the starting level:           V = (sI - L - F G)^-1, and G = V B
    R  of the chance of being one level up after a step up:    R = F V
    """

    G: Array
    V: Array
    R: Array


def passage_transforms(
    down: ArrayLike, local: ArrayLike, up: ArrayLike, s: complex, *, time: Time = "continuous"
) -> PassageTransforms:
    """Return the Laplace transforms G(s), V(s) and R(s) of a QBD's passage one level down, whatever the drift.

    G(s) is the G of the QBD that is killed at the rate s, and is found by logarithmic reduction at O(m^3) a step. For
    real s every entry is accurate; for complex s the result is accurate in norm.

    Args:
        down: The block of one level down.
        local: The block within a level.
        up: The block of one level up.
        s: A real or complex number whose real part is 0 or more.
        time: "continuous" or "discrete". In discrete time step n is weighted by exp(-s n), so that G = exp(-s) V B and
            R = exp(-s) F V.

    Raises:
        InvalidModelError: The blocks or s are invalid.
        NotConvergedError: The reduction reached its cap.

    References: the slides, on the analysis of the level process.
    """
    blocks = Blocks.checked(down, local, up, time)
    s = complex(s)
    if not (cmath.isfinite(s) and s.real >= 0):
        raise InvalidModelError("s", f"must be finite with a real part of 0 or more, not {s}")
    killing = s if time == "continuous" else complex(np.expm1(s))
    if s.imag == 0:
        g, lost, _ = first_passage(blocks, recurrent=s == 0 and blocks.drift.stable, killing=killing.real)
        v = blocks.sojourn(blocks.up @ g, blocks.up @ lost + killing.real)
    else:
        local_at_s = blocks.generator - killing * np.eye(blocks.phases)
        g = _complex_passage(blocks, local_at_s)
        v = np.linalg.inv(-local_at_s - blocks.up @ g)
    one_step = 1.0 if time == "continuous" else 1 + (killing if s.imag else killing.real)
    return PassageTransforms(g, v * one_step, blocks.up @ v)


def _complex_passage(blocks: Blocks, local: Array) -> Array:
    """Logarithmic reduction with ordinary elimination, since complex entries have no sign to preserve."""
    rise, fall = np.hsplit(np.linalg.solve(-local, np.hstack([blocks.up, blocks.down])), 2)
    g, climb = fall, rise
    for _ in range(MAX_DOUBLINGS):
        stay = np.eye(blocks.phases) - rise @ fall - fall @ rise
        rise, fall = np.hsplit(np.linalg.solve(stay, np.hstack([rise @ rise, fall @ fall])), 2)
        g, climb = g + climb @ fall, climb @ rise
        if np.abs(climb).max() * np.abs(fall).max() <= EPS**2:
            return np.asarray(g)
    raise NotConvergedError(f"G(s) did not converge in {MAX_DOUBLINGS} doublings")


def passage_moments(
    down: ArrayLike, local: ArrayLike, up: ArrayLike, order: int, *, time: Time = "continuous"
) -> list[Array]:
    """Return the moments of the time T that a stable QBD takes to go one level down.

    Differentiating the equation of G(s) at 0 gives M_k = N C_k + N F M_k G, with N = (-U)^-1 and

        C_k = k M_(k-1) + F (sum over 0 < i < k of binom(k, i) M_i M_(k-i)).

    Each of these linear equations is solved by summing its series with repeated squaring, at O(m^3) a step.

    Args:
        down: The block of one level down.
        local: The block within a level.
        up: The block of one level up.
        order: The highest moment wanted.
        time: "continuous", or "discrete" if T counts steps.

    Returns:
        M_0 = G, M_1, ..., M_order, where M_k[i, j] = E(T**k; the passage from phase i ends in phase j). Their row sums
            are the moments of T.

    Raises:
        InvalidModelError: The blocks or the order are invalid.
        UnstableError: The load is 1 or more.
    """
    blocks = Blocks.checked(down, local, up, time)
    require_whole(order, "order")
    blocks.drift.require_stable()
    moments = [first_passage(blocks, recurrent=True)[0]]
    sojourn = blocks.sojourn(blocks.up @ moments[0])
    for k in range(1, order + 1):
        if time == "continuous":
            known = k * moments[k - 1]
        else:  # the moments of T**k - (T - 1)**k
            known = sum(((-1) ** (i + 1) * comb(k, i) * moments[k - i] for i in range(2, k + 1)), k * moments[k - 1])
        for i in range(1, k):
            known = known + comb(k, i) * blocks.up @ moments[i] @ moments[k - i]
        moments.append(stein_series(sojourn @ blocks.up, sojourn @ known, moments[0]))
    return moments
