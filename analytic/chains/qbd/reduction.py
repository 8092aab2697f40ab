"""Logarithmic and cyclic reduction. Each step doubles the number of levels accounted for."""

import numpy as np

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, thin
from analytic.core.errors import NotConvergedError
from analytic.numerics import mmatrix

MAX_DOUBLINGS = 128


def first_passage(blocks: Blocks, *, recurrent: bool, killing: float = 0.0) -> tuple[Array, Array, list[float]]:
    """Logarithmic reduction without subtraction, for any drift. Return G, 1 - G 1 and the size of each step.

    `rise` and `fall` are the moves of the process when it is watched only at every 2**n-th level, and `climb` is the
    chance of getting 2**(n+1) - 1 levels up before one down. With `killing`, the process also dies at that rate.
    """
    stay = mmatrix.inverse(blocks.local, blocks.falling + blocks.rising + killing)
    rise, fall, die = stay @ blocks.up, stay @ blocks.down, killing * stay.sum(axis=1)
    g, climb, dead = fall, rise, die
    history: list[float] = []
    for _ in range(MAX_DOUBLINGS):
        back, die = rise @ fall + fall @ rise, die + (rise + fall) @ die
        rise, fall = rise @ rise, fall @ fall
        stay = mmatrix.inverse(back, rise.sum(axis=1) + fall.sum(axis=1) + die)
        rise, fall, die = stay @ rise, stay @ fall, stay @ die
        step = climb @ fall
        g, dead, climb = g + step, dead + climb @ die, climb @ rise
        history.append(float(step.max()))
        away = climb.sum(axis=1)
        if (step <= EPS * g).all() and (not recurrent or away.max() <= EPS):
            return g, dead + away, history
    raise _not_converged("logarithmic reduction")


def logarithmic_reduction(blocks: Blocks) -> Root:
    """G by logarithmic reduction (Latouche and Ramaswami), with every entry accurate to rounding."""
    g, _, history = first_passage(blocks, recurrent=True)
    return Root(G=g, history=history)


def logarithmic_reduction_r(blocks: Blocks) -> Root:
    """R by logarithmic reduction: the same recursion with every product in the opposite order."""
    stay = mmatrix.inverse(blocks.local, blocks.falling + blocks.rising)
    rise, fall = blocks.up @ stay, blocks.down @ stay
    r, descent = rise, fall
    # (I - back) x = slack is known for a positive x, so this form needs no subtraction either.
    weight = blocks.falling + blocks.rising
    history: list[float] = []
    for _ in range(MAX_DOUBLINGS):
        back = rise @ fall + fall @ rise
        rise, fall = rise @ rise, fall @ fall
        moving = weight > 0  # the rows of the other phases are zero, and stay so
        following = (rise + fall) @ weight
        inner = np.ix_(moving, moving)
        stay = np.eye(blocks.phases)
        stay[inner] = weight[moving, None] * mmatrix.inverse(back[inner] * weight[moving], following[moving])
        stay[np.ix_(moving, ~moving)] = stay[inner] @ back[np.ix_(moving, ~moving)]
        rise, fall, weight = rise @ stay, fall @ stay, following
        step = rise @ descent
        r, descent = r + step, fall @ descent
        history.append(float(step.max()))
        if (step <= EPS * r).all() and (np.abs(r @ blocks.falling - blocks.rising) <= 1e-12 * blocks.rising).all():
            return Root(R=r, history=history)
    raise _not_converged("logarithmic reduction for R")


def cyclic_reduction(blocks: Blocks) -> Root:
    """G by cyclic reduction: censor out every other level, again and again. No subtraction occurs."""
    down, local, up = blocks.down, blocks.local, blocks.up
    returns = np.zeros_like(local)  # tends to F G
    history: list[float] = []
    ones, thin_down, thin_up = np.ones(blocks.phases), thin(down), thin(up)  # sparse at most in the first step
    for _ in range(MAX_DOUBLINGS):
        rising = up @ ones
        stay = mmatrix.inverse(local, down @ ones + rising)
        fall = np.ascontiguousarray(stay @ thin_down)
        step = thin_up @ fall
        returns += step
        history.append(float(step.max() / blocks.outflow.max()))
        away = up @ (stay @ rising)
        if (rest := _rest(fall, away, returns)) is not None:
            returns += np.outer(away, rest)
        if rest is not None or ((away <= EPS * blocks.rising).all() and (step <= EPS * returns).all()):
            sojourn = blocks.sojourn(returns)
            return Root(sojourn @ blocks.down, blocks.times_up(sojourn), history, returns=returns)
        rise = np.ascontiguousarray(stay @ thin_up)
        step += local
        step += thin_down @ rise
        local, down, up = step, thin_down @ fall, thin_up @ rise
        thin_down, thin_up = down, up
    raise _not_converged("cyclic reduction")


def _rest(fall: Array, away: Array, returns: Array) -> Array | None:
    """The phase in which the excursions that are still `away` come back, if that is known well enough to stop.

    Each ends with two long falls. Once a fall all but forgets where it began, they land by its left Perron vector,
    with an error of the second order in the spread of its rows. That ends the iteration as early as a shift would.
    """
    worst, (first, last) = int(away.argmax()), fall[[0, -1]]
    if not min(first.sum(), last.sum()) > 1e-100:
        return None
    gap = np.abs(first / first.sum() - last / last.sum())
    if (away[worst] * gap * gap.sum() / 2 > EPS * returns[worst]).any():  # a cheap look at two rows first
        return None
    landing, spread = landing_of(fall)
    if spread.max() == 1 or (np.outer(away, spread * min(1.0, spread.sum())) > EPS * returns).any():
        return None
    for _ in range(3):
        landing = landing @ fall
        landing /= landing.sum()
    return np.asarray(landing)


def landing_of(fall: Array) -> tuple[Array, Array]:
    """Where a fall from the first phase lands, given that it does; and how much that differs between the phases."""
    sums = fall.sum(axis=1, keepdims=True)
    if not sums.min() > 1e-100:
        return fall[0], np.ones(len(fall))
    rows = fall / sums
    return rows[0], rows.max(axis=0) - rows.min(axis=0)


def cyclic_reduction_shift(blocks: Blocks) -> Root:
    """Cyclic reduction for G - 1 u, which has the eigenvalue 0 where G has 1.

    The shift keeps convergence fast up to load 1. It also brings negative entries, so G is accurate in norm only.
    """
    scale = blocks.outflow[:, None]
    u = np.full(blocks.phases, 1 / blocks.phases)
    down = (blocks.down - np.outer(blocks.falling, u)) / scale
    local = first = (blocks.generator + np.outer(blocks.rising, u)) / scale
    up = blocks.up / scale
    history: list[float] = []
    for _ in range(MAX_DOUBLINGS):
        fall, rise = np.hsplit(np.linalg.solve(-local, np.hstack([down, up])), 2)
        step = up @ fall
        first, local = first + step, local + step + down @ rise
        down, up = down @ fall, up @ rise
        history.append(float(np.abs(step).max()))
        if history[-1] <= EPS and np.abs(up).max() * np.abs(down).max() <= EPS:
            return accurate_in_norm(np.linalg.solve(-first, blocks.down / scale), history)
    raise _not_converged("shifted cyclic reduction")


def accurate_in_norm(g: Array, history: list[float], error: float = 0.0) -> Root:
    """Hand back a G whose small entries may be noise. Negative entries and row sums show how large that is."""
    noise = max(error, EPS, float(-g.min()), float(np.abs(g.sum(axis=1) - 1).max()))
    return Root(G=g.clip(min=0), history=history, error=noise, entrywise=False)


def _not_converged(name: str) -> NotConvergedError:
    return NotConvergedError(f"{name} did not converge in {MAX_DOUBLINGS} doublings")
