"""The fixed-point iterations for G and R. They converge linearly, and ever more slowly as the load nears 1."""

from collections.abc import Callable

import numpy as np

from analytic.chains.qbd.blocks import Blocks, Root
from analytic.errors import NotConvergedError
from analytic.numerics import mmatrix
from analytic.numerics.arrays import EPS, Array
from analytic.value import UNDERFLOW

_TOLERANCE = 16 * EPS
_MAX_ITERATIONS = 30_000
_MAX_OPERATIONS = 2_000_000_000  # iterations times phases**3


def natural(blocks: Blocks) -> Root:
    """R <- (F + R**2 B)(-L)^-1, from R = 0."""
    stay = mmatrix.inverse(blocks.local, blocks.falling + blocks.rising)
    constant, quadratic = blocks.up @ stay, blocks.down @ stay
    return _root_from_below(blocks, *iterate(lambda r: constant + r @ r @ quadratic, np.zeros_like(stay)))


def linear_r(blocks: Blocks) -> Root:
    """R <- F (-L - R B)^-1, from R = 0."""
    loss = blocks.rising  # F 1 - R B 1, carried along so that it needs no subtraction

    def step(r: Array) -> Array:
        nonlocal loss
        following = blocks.up @ blocks.sojourn(r @ blocks.down, loss)
        loss = following @ loss
        return np.asarray(following)

    return _root_from_below(blocks, *iterate(step, np.zeros_like(blocks.up)))


def linear_progression(blocks: Blocks) -> Root:
    """G <- (-L - F G)^-1 B, from G = 0. Step n counts the paths that stay below n levels up."""
    missing = np.ones(blocks.phases)  # 1 - G 1

    def step(g: Array) -> Array:
        nonlocal missing
        loss = blocks.up @ missing
        sojourn = blocks.sojourn(blocks.up @ g, loss)
        missing = sojourn @ loss
        return np.asarray(sojourn @ blocks.down)

    g, history, error = iterate(step, np.zeros_like(blocks.up))
    return Root(G=g, history=history, error=max(error, float(missing.max())))


def linear_boundary(blocks: Blocks) -> Root:
    """G <- (-L - F G)^-1 B, from G = I. Step n is exact for a process that is reflected n levels up."""
    g, history, error = iterate(lambda g: blocks.sojourn(blocks.up @ g) @ blocks.down, np.eye(blocks.phases))
    return Root(G=g, history=history, error=error)


def _root_from_below(blocks: Blocks, r: Array, history: list[float], error: float) -> Root:
    """The limit has R B 1 = F 1; what is still missing from that bounds the error of an increasing iteration."""
    missing = np.abs(blocks.rising - r @ blocks.falling) / (blocks.rising + UNDERFLOW)
    return Root(R=r, history=history, error=max(error, float(missing.max())))


def iterate(step: Callable[[Array], Array], current: Array, blocks: int = 1) -> tuple[Array, list[float], float]:
    """Repeat `step` until no entry changes. Return the result, the steps' sizes and the estimated relative error.

    If n steps shrank the change from 1 to the tolerance, each shrank it by tolerance**(1/n), and the steps not taken
    add up to less than n times the last one. A step costs one product for each of `blocks`.
    """
    cap = max(100, min(_MAX_ITERATIONS, _MAX_OPERATIONS // (blocks * (len(current) ** 3 + 4000))))
    history: list[float] = []
    while len(history) < cap:
        following = step(current)
        change = np.abs(following - current)
        history.append(float(change.max()))
        current = following
        if (change <= _TOLERANCE * (current + UNDERFLOW)).all():
            return current, history, _TOLERANCE * max(1.0, len(history) / 8)
    raise NotConvergedError(
        f"a linear iteration did not converge in {cap} steps (the last was {history[-1]:.0e}); "
        "a quadratic method, such as the default, will"
    )
