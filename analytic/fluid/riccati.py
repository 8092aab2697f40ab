"""The matrix-analytic solution of a first-order queue with no buffer.

With time rescaled so that every rate is 1 or -1, Psi[i, j] is the chance that the level, leaving in phase i, first
comes back in phase j. It is the least solution of T_ab + T_aa Psi + Psi T_bb + Psi T_ba Psi = 0, where T is the
generator, a are the phases that lead away and b those that lead back.

Each algorithm takes that `Equation`, and returns Psi, the chances 1 - Psi 1 of no return, and the size of each step.
Its thresholds are round numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from analytic.chains.qbd.blocks import Blocks
from analytic.chains.qbd.reduction import MAX_DOUBLINGS, first_passage, landing_of
from analytic.core.arrays import EPS, Array, generator_of, off_diagonal
from analytic.core.errors import InvalidModelError, NotConvergedError
from analytic.core.method import Method, Methods, Route
from analytic.distributions.matrix.continuous import PhaseType
from analytic.fluid.law import FluidLaw
from analytic.fluid.model import Fluid
from analytic.numerics import mmatrix

Equation = tuple[Array, slice, slice]  # T without its diagonal, the phases a, and the phases b
Passage = tuple[Array, Array, list[float]]


def doubling(equation: Equation, *, recurrent: bool = False) -> Passage:
    """Psi, from the chances of crossing a slab of levels whose thickness doubles at each step. Nothing is subtracted.

    A path that enters the slab leading away goes `through` (E) or comes `back` (G). One that enters from the far side
    is `returned` there (H) or has `fallen` through (F). The first slab is (c I - T)^-1 (c I + T), with c the greatest
    rate out of a phase. With V = (I - G H)^-1, two equal slabs on top of each other have

        E <- E V E,    G <- G + E V G F,    H <- H + F H V E,    F <- F F + F H V G F,

    and G tends to Psi. The error is squared at each step, unless the drift is zero. A step costs O(phases**3). If the
    level is known to be `recurrent`, it stops as soon as a fall through the slab forgets the phase in which it began.

    Raises NotConvergedError after MAX_DOUBLINGS steps.
    """
    rates, a, b = equation
    clock = rates.sum(axis=1).max()
    # The first slab is 2 clock N - I, where N has the mean times until the clock strikes. Its diagonal is a sum too.
    stay = mmatrix.inverse(rates, np.full(len(rates), clock))
    slab = 2 * clock * stay
    np.fill_diagonal(slab, np.einsum("ij,ji->i", stay, rates) + stay.diagonal() * (clock - rates.sum(axis=1)))
    through, back, returned, fallen = slab[a, a], slab[a, b], slab[b, a], slab[b, b]
    history: list[float] = []
    for _ in range(MAX_DOUBLINGS):
        passing, falling = _normalise(through, back), _normalise(fallen, returned)
        # From the joint upwards: the chances of leaving at the top, and at the bottom.
        visits = mmatrix.inverse(back @ returned, passing + back @ falling)
        top, bottom, turning = visits @ through, visits @ (back @ fallen), fallen @ returned
        step = through @ bottom
        through, back = through @ top, back + step
        returned, fallen = returned + turning @ top, fallen @ fallen + turning @ bottom
        history.append(float(step.max()))
        if min(fallen.max(), through.max()) < 1e-18 and (step <= EPS * back + 1e-300).all():
            return back, through.sum(axis=1), history
        if recurrent:
            (landing, spread), beyond = landing_of(fallen), through.sum(axis=1)
            if spread.max() < 1e-3 and (np.outer(beyond, spread) <= 16 * EPS * back).all():
                return back + np.outer(beyond, landing), 0 * beyond, history
    raise NotConvergedError(f"doubling did not converge in {MAX_DOUBLINGS} steps")


def _normalise(across: Array, back: Array) -> Array:
    """Bring the rows of the two together back to sum 1, drop what underflows, and return the sums of the first."""
    sums = across.sum(axis=1)
    totals = sums + back.sum(axis=1)
    for block in (across, back):
        block /= totals[:, None]
        block[block < 1e-300] = 0.0
    return np.asarray(sums / totals)


def by_qbd(equation: Equation) -> Passage:
    """Psi, as the block (a, b) of the G of Ramaswami's QBD, by logarithmic reduction without subtraction.

    With P the uniformized T, a step of P into a phase b goes down a level, and one into a phase a stays on its level.
    Each phase a also goes up a level at the rate 1. The error is squared at each step, which costs O(phases**3).

    Raises NotConvergedError if the reduction does not converge.
    """
    rates, a, b = equation
    clock = rates.sum(axis=1).max()
    jump = (rates + np.diag(clock - rates.sum(axis=1))) / clock
    down, local, up = np.zeros((3, *jump.shape))
    down[:, b], local[:, a], up[a, a] = jump[:, b], jump[:, a], np.eye(a.stop)
    g, lost, history = first_passage(Blocks(down, off_diagonal(local), up), recurrent=False)
    return g[a, b], lost[a], history


def newton(equation: Equation) -> Passage:
    """Psi by Newton's method from Psi = 0. It subtracts, and so is accurate in norm only.

    Each step adds the X that solves the Sylvester equation (T_aa + Psi T_ba) X + X (T_bb + T_ba Psi) = -residual, at a
    cost of O(phases**3). It stops when X is at the level of rounding, or is small and has stopped shrinking.

    Raises NotConvergedError after 100 steps.
    """
    rates, a, b = equation
    t, psi, history = generator_of(rates), np.zeros_like(rates[a, b]), list[float]()
    for _ in range(100):
        residual = t[a, b] + t[a, a] @ psi + psi @ (t[b, b] + t[b, a] @ psi)
        step = scipy.linalg.solve_sylvester(t[a, a] + psi @ t[b, a], t[b, b] + t[b, a] @ psi, -residual)
        psi = psi + step
        history.append(float(np.abs(step).max()))
        if history[-1] <= 4 * EPS or (len(history) > 1 and 1e-9 > history[-1] >= history[-2]):
            return psi.clip(min=0), np.abs(1 - psi.sum(axis=1)), history
    raise NotConvergedError("Newton's method did not converge in 100 steps")


ALGORITHMS = Methods[Equation, Passage](
    Method("doubling", Route.MATRIX_GEOMETRIC, "Psi by doubling, without subtraction", doubling, reruns=1),
    Method("qbd", Route.MATRIX_GEOMETRIC, "Psi as the G of a QBD, without subtraction", by_qbd, reruns=2),
    Method("newton", Route.MATRIX_GEOMETRIC, "Psi by Newton's method", newton, reruns=5),
)


def _equation(switching: Array, rates: Array) -> tuple[Equation, Array, Array]:
    """The equation in which the positive `rates` lead away. T is for each unit of level, without the still phases.

    Also return the moving phases in the order of T, and for each still phase the law of the next moving one.
    """
    order, away = np.r_[np.flatnonzero(rates > 0), np.flatnonzero(rates < 0)], int((rates > 0).sum())
    still = np.flatnonzero(rates == 0)
    exits = switching[np.ix_(still, order)]
    onwards = mmatrix.inverse(switching[np.ix_(still, still)], exits.sum(axis=1)) @ exits
    censored = switching[np.ix_(order, order)] + switching[np.ix_(order, still)] @ onwards
    return (off_diagonal(censored) / np.abs(rates[order, None]), slice(away), slice(away, None)), order, onwards


class RiccatiLaw(FluidLaw):
    """The stationary law from Psi, which `algorithm` finds.

    The level has the law of the highest point of the path run backwards in time, with no barrier. Psi of that reversed
    path gives the phase in which it regains its record after a fall. So the phase at successive record heights is a
    Markov chain with the generator T_++ + T_+- Psi, which ends when the path never returns: the level is phase type.
    """

    def __init__(self, fluid: Fluid, algorithm: Method[Equation, Passage]) -> None:
        super().__init__(fluid)
        region = fluid.regions[0]
        self._environment = region.drift.environment
        used = self._environment > 1e-300
        law, rates = self._environment[used], region.rates[used]
        self._empty, self._level = self._environment.copy(), None
        self._given: Callable[[int], PhaseType | None] = lambda phase: None  # the level's law, given the phase
        if (rates > 0).any():
            equation, order, onwards = _equation(region.switching[np.ix_(used, used)].T * law / law[:, None], -rates)
            (unit, _, rising), (psi, lost, self.history) = equation, algorithm.run(equation)
            # For each phase: the phase in which the path first rises above its start, or that it never does.
            records = np.zeros((len(law), psi.shape[1] + 1))
            records[order] = np.vstack([np.column_stack([psi, lost]), np.eye(psi.shape[1], records.shape[1])])
            records[rates == 0] = onwards @ records[order]
            start, moves = law @ records, unit[rising] @ records[order]
            self._level = PhaseType.of_parts(start[:-1], moves[:, :-1], moves[:, -1].copy(), start[-1])
            self._empty[used] = law * records[:, -1]
            rows, inner = dict(zip(np.flatnonzero(used).tolist(), records, strict=True)), moves[:, :-1]
            self._given = lambda i: (
                PhaseType.of_parts(rows[i][:-1], inner, moves[:, -1].copy(), rows[i][-1]) if i in rows else None
            )

    def empty(self) -> Array:
        return self._empty

    def full(self) -> Array:
        return 0 * self._empty

    def p_phase(self, phase: int) -> float:
        return float(self._environment[phase])

    def tail(self, x: float) -> float:
        return 0.0 if self._level is None else float(self._level.sf(x))

    def density(self, x: float) -> float:
        return 0.0 if self._level is None else float(self._level.pdf(x))

    def moment(self, order: int) -> float:
        return float(order == 0) if self._level is None else self._level.moment(order)

    def tail_in(self, phase: int, x: float) -> float:
        return 0.0 if (law := self._given(phase)) is None else self.p_phase(phase) * float(law.sf(x))

    def density_in(self, phase: int, x: float) -> float:
        return 0.0 if (law := self._given(phase)) is None else self.p_phase(phase) * float(law.pdf(x))

    def mean_in(self, phase: int) -> float:
        return 0.0 if (law := self._given(phase)) is None else self.p_phase(phase) * law.moment(1)

    def decay(self) -> float:
        return np.inf if self._level is None else self._level.decay


@dataclass(frozen=True)
class RiccatiSolution:
    """The matrices of a first-order fluid queue. T is the generator for each unit of level, without the still phases.

    Attributes:
        Psi: Entry (i, j) is the chance that the level, leaving in the i-th rising phase, first returns in the j-th
            falling one.
        K: T_++ + Psi T_-+. The density at the level x is linear in exp(K x).
        method: The algorithm that ran.
        iterations: The number of its steps.
    """

    Psi: Array
    K: Array
    method: str
    iterations: int


def solve_riccati(fluid: Fluid, *, method: str = "doubling") -> RiccatiSolution:
    """Solve T_+- + T_++ Psi + Psi T_-- + Psi T_-+ Psi = 0 for its least non-negative solution, at any drift.

    Args:
        fluid: A first-order queue with one region and rates of both signs. Its buffer is ignored.
        method: `doubling`, `qbd` or `newton`.

    Returns:
        Psi and K, with the number of steps.

    Raises:
        InvalidModelError: The method is unknown, or the queue is of another kind.
        NotConvergedError: The algorithm reached its limit of steps.
    """
    rates = fluid.regions[0].rates
    if method not in ALGORITHMS or not (fluid.plain and rates.min() < 0 < rates.max()):
        raise InvalidModelError("method", "must be doubling, qbd or newton, for first order with rates of both signs")
    unit, a, b = equation = _equation(fluid.regions[0].switching, rates)[0]
    recurrent = method == "doubling" and fluid.drift().stable
    psi, _, history = doubling(equation, recurrent=True) if recurrent else ALGORITHMS[method].run(equation)
    return RiccatiSolution(psi, generator_of(unit)[a, a] + psi @ unit[b, a], method, len(history))
