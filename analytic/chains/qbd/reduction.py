"""Logarithmic and cyclic reduction. Each step doubles the number of levels accounted for.

The notation is that of `blocks`. Each algorithm takes the blocks of a stable QBD with m phases.
"""

import numpy as np

from analytic.chains.qbd import small
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.core.arrays import EPS, Array, product, thin
from analytic.core.errors import NotConvergedError
from analytic.numerics import mmatrix

MAX_DOUBLINGS = 128  # a round limit on work


def first_passage(blocks: Blocks, *, recurrent: bool, killing: float = 0.0) -> tuple[Array, Array, list[float]]:
    """Find G for any drift, by the recurrence of `logarithmic_reduction`.

    In the code `rise` is H, `fall` is K and `climb` is T. `die` is the chance of being killed before the next move, and
    `dead` that of having been killed on the paths counted so far.

    Args:
        blocks: The QBD, which need not be stable.
        recurrent: Whether G is known to be stochastic. If so, the iteration also waits for T to vanish.
        killing: A rate at which the process is stopped. With the rate s, the result is the transform G(s).

    Returns:
        G; the vector 1 - G 1, found without subtraction; and the size of each step.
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
    """G, by watching the chain on every second level, then every fourth, and so on.

    H = (-L)^-1 F and K = (-L)^-1 B are the chances that the next change of level is up or down. Two such moves either
    cancel or make one move of twice the length. So, from G = K and T = H, each step sets

        W = (I - H K - K H)^-1,   H <- W H**2,   K <- W K**2,   G <- G + T K,   T <- T H.

    After n steps T is the chance of getting 2**(n+1) - 1 levels up before one level down, and G counts all paths that
    stay lower. The error is squared at each step once 2**n exceeds about 1 / (1 - load), and halved until then. A step
    costs eight products and one inverse, O(m^3). The row sums of W^-1 are those of H**2 + K**2, so W needs no
    subtraction, and every entry of G is accurate to rounding.

    Raises NotConvergedError after MAX_DOUBLINGS steps.

    References: Latouche and Ramaswami (1993); the slides, on logarithmic reduction; for the form without subtraction,
    Ye (2002).
    """
    g, _, history = first_passage(blocks, recurrent=True)
    return Root(G=g, history=history)


def logarithmic_reduction_r(blocks: Blocks) -> Root:
    """R, by logarithmic reduction with every product in the opposite order.

    From H = F (-L)^-1, K = B (-L)^-1, R = H and T = K, each step sets

        W = (I - H K - K H)^-1,   H <- H**2 W,   K <- K**2 W,   R <- R + H T,   T <- K T.

    H + K is not stochastic here, but it leaves a known vector w unchanged, at first (B + F) 1. Scaling the columns by w
    gives W^-1 known row sums, so again nothing is subtracted. Cost and convergence are those of the form for G.

    Raises NotConvergedError after MAX_DOUBLINGS steps.

    References: the slides, on logarithmic reduction.
    """
    stay = blocks.stay()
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
    """G and R, by censoring out every other level again and again.

    The chain on the remaining levels is again a QBD. With N = (-L)^-1, and from S = 0, each step sets

        S <- S + F N B,   L <- L + F N B + B N F,   B <- B N B,   F <- F N F.

    S, which is `returns` in the code, has the rates of the excursions above a level that are counted so far, and tends
    to F G. With the original blocks, U = L + S then gives G = (-U)^-1 B and R = F (-U)^-1. The diagonal of L is rebuilt
    from the row sums, so nothing is subtracted and every entry is accurate. Convergence is quadratic, and
    `final_landing` often ends it sooner. A step costs six products and one inverse, O(m^3). Small blocks go through
    the same recurrence in compiled form.

    Raises NotConvergedError after MAX_DOUBLINGS steps.

    References: Bini and Meini (1997); the slides, on cyclic reduction.
    """
    down, local, up = blocks.down, blocks.local, blocks.up
    if blocks.phases <= small.LARGEST:
        down, local, up = np.array([down, local, up], dtype=float)  # in the one layout that is compiled
        if (found := small.reduced(down, local, up, False)) is not None:
            return Root(*found[:2], found[3].tolist(), returns=found[2])
    returns = np.zeros_like(local)  # tends to F G
    history: list[float] = []
    ones, thin_down, thin_up = np.ones(blocks.phases), thin(down), thin(up)  # sparse at most in the first step
    for _ in range(MAX_DOUBLINGS):
        rising = up @ ones
        stay = mmatrix.inverse(local, down @ ones + rising)
        fall = product(stay, thin_down)
        step = thin_up @ fall
        returns += step
        history.append(float(step.max() / blocks.outflow.max()))
        away = up @ (stay @ rising)
        if (landing := final_landing(fall, away, returns)) is not None:
            returns += np.outer(away, landing)
        if landing is not None or ((away <= EPS * blocks.rising).all() and (step <= EPS * returns).all()):
            sojourn = blocks.sojourn(returns)
            return Root(sojourn @ blocks.down, blocks.times_up(sojourn), history, returns=returns)
        rise = product(stay, thin_up)
        step += local
        step += thin_down @ rise
        local, down, up = step, thin_down @ fall, thin_up @ rise
        thin_down, thin_up = down, up
    raise _not_converged("cyclic reduction")


def final_landing(fall: Array, away: Array, returns: Array) -> Array | None:
    """Return the law of the phase in which the uncounted excursions end, if it is known well enough to stop.

    `away` has the rates of those excursions, and each ends with two long falls. Once a fall all but forgets where it
    began, they land by the left Perron vector of `fall`, with an error of the second order in the spread of its rows.
    That ends the iteration as early as a shift would.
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
    """Return the law of the phase in which a fall from phase 0 ends, and the spread of that law over starting phases.

    `fall` has the chances of a fall, by its first and last phase. The spread is 1 if some phase all but never falls.
    """
    sums = fall.sum(axis=1, keepdims=True)
    if not sums.min() > 1e-100:
        return fall[0], np.ones(len(fall))
    rows = fall / sums
    return rows[0], rows.max(axis=0) - rows.min(axis=0)


def cyclic_reduction_shift(blocks: Blocks) -> Root:
    """G, by cyclic reduction on an equation from which the eigenvalue 1 has been removed.

    Near load 1 reduction is slow, because G has the eigenvalue 1 and R has one close to it. For the uniform row vector
    u, the matrix G - 1 u has 0 in its place, and solves the equation with the blocks

        B - B 1 u,   L + F 1 u,   F.

    The recurrence of `cyclic_reduction` runs on these, at O(m^3) a step, and stays fast up to load 1. The shift brings
    negative entries, so G is accurate in norm only: its smallest entries may be noise.

    Raises NotConvergedError after MAX_DOUBLINGS steps.

    References: Bini and Meini (1997), for cyclic reduction itself.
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
