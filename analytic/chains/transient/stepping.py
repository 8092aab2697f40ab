"""Three ways to the law of a window at equally spaced times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from analytic.chains.transient.window import Window
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.numerics.compiled import compiled_when_hot
from analytic.numerics.powers import Powers
from analytic.numerics.propagator import Propagator, poisson_weights

Laws = tuple[Array, Array]  # the probabilities, with a row for each time, and their absolute errors

_TINY = 1e-305  # a probability below this is dropped, since arithmetic near underflow is slow
_MARGIN = 1.125  # of the clock over the fastest state, so that no chance of staying is a small difference
_MOST_SOLVING = 1.5e8  # entries of triangular factors that `pade` goes through; a round limit on work


@dataclass(frozen=True)
class Journey:
    """A window, whose law is wanted at the times step, 2 step, ..., count * step."""

    window: Window
    step: float
    count: int = 1

    @property
    def ticks(self) -> float:
        """The mean number of ticks in one step, of a clock that is faster than every state."""
        return self.step if self.window.discrete else _MARGIN * float(self.window.outflow.max()) * self.step

    @property
    def terms(self) -> float:
        """About how many ticks of one step have a chance that does not underflow."""
        return self.ticks if self.window.discrete else self.ticks + 40 * math.sqrt(self.ticks) + 200


def uniformization(journey: Journey) -> Laws:
    """The law as a Poisson mixture: p(t) = sum over n of Poisson(n; c t) p(0) P**n, with P = I + Q / c.

    The clock rate c exceeds every outflow, so no term is negative. A tick then adds at most a few roundings to the
    relative error of each probability, and their sum is a bound. In discrete time there is the one term n = t. The cost
    is c t products with a sparse matrix, which is too much for a stiff chain or a very late time.

    Reference: Jensen (1953).
    """
    window, ticks = journey.window, journey.ticks
    scale = journey.step / ticks if ticks else 0.0
    stay, moves = _staying(scale * window.outflow), (scale * window.rates).T.tocsr()
    weights = np.eye(1, int(ticks) + 1, int(ticks))[0] if window.discrete else poisson_weights(ticks)
    weights = np.trim_zeros(weights * (weights > _TINY), "b")
    laws = [window.start]
    for _ in range(journey.count):
        laws.append(_mixture(moves.indptr, moves.indices, moves.data, stay, weights, laws[-1]))
    found, rounding = np.array(laws[1:]), journey.count * len(weights) * EPS
    entering, leaving = np.diff(moves.indptr)[:-1].max() + 6, np.diff(window.rates.indptr).max() + 2
    relative = entering + leaving * (1 / stay[stay > 0].min() - 1)
    errors = rounding * np.minimum(relative * found, entering + leaving)
    return found, errors + _TINY * journey.count * len(weights)


def _staying(leaving: Array) -> Array:
    """The chance of staying. It is 0 where the chances of leaving add up to 1 but for rounding."""
    return np.where(leaving > 1 - 4 * EPS, 0.0, 1 - leaving)


@compiled_when_hot(lambda firsts, sources, chances, stay, weights, law: len(weights) * (len(chances) + 3 * len(law)))
def _mixture(firsts: Array, sources: Array, chances: Array, stay: Array, weights: Array, law: Array) -> Array:
    """The sum of weights[n] law P**n. The moves into state i are those from firsts[i] up to firsts[i + 1]."""
    total, now, after = weights[0] * law, law.copy(), law.copy()
    for weight in weights[1:]:
        for i in range(len(now)):
            mass = now[i] * stay[i]
            for move in range(firsts[i], firsts[i + 1]):
                mass += now[sources[move]] * chances[move]
            after[i] = mass if mass > _TINY else 0.0
            total[i] += weight * after[i]
        now, after = after, now
    return np.asarray(total)


def squaring(journey: Journey) -> Laws:
    """Uniformization for a short time, and then P(2 h) = P(h)**2 with dense matrices, which never subtracts either.

    The cost is O(n^3 log(c t)) for n states, however stiff the chain or late the time. The rounding error is an
    estimate: eight times the change when the rates are disturbed in their last digits, and some roundings a squaring.
    """
    window, times = journey.window, journey.step * np.arange(1, journey.count + 1)

    def laws(rates: Array) -> Array:
        if not window.discrete:
            return np.asarray(Propagator(rates).law(window.start, times))
        powers = Powers(rates + np.diag(_staying(rates.sum(axis=1)) * (_staying(window.outflow) > 0)), stochastic=True)
        return np.array([powers.apply(window.start, int(t)) for t in times])

    rates = window.rates.toarray()
    found, again = laws(rates), laws(rates * (1 + EPS * np.random.default_rng(0).integers(-3, 2, rates.shape)))
    return found, 8 * np.abs(found - again) + 64 * EPS * math.log2(2 + journey.ticks * journey.count) * found + _TINY


def pade(journey: Journey) -> Laws:
    """Implicit steps through dp/dt = p Q: each multiplies by r(h Q), where r is the (4, 5) Pade approximant of exp.

    r has the order 9 and vanishes at infinity, so a step may be far longer than the stay in a fast state. It is applied
    as five factors (z - zero) / (z - pole), each a sparse solve. The step is halved until the law settles, and the
    error is an estimate: the last change, and the rounding of the diagonal of Q, which grows with c t. Small
    probabilities have only an absolute accuracy.

    Reference: Hairer and Wanner, Solving Ordinary Differential Equations II, where r belongs to the Radau IIA method.
    """
    window, ticks = journey.window, journey.ticks * journey.count
    generator = (window.rates - scipy.sparse.diags_array(window.outflow)).T.tocsc()
    zeros, poles = (np.roots([math.comb(n, k) / math.perm(9, k) for k in range(n, -1, -1)]) for n in (4, 5))
    same, poles, work = scipy.sparse.eye_array(len(window.start), format="csc"), -poles, 0.0

    def laws(steps: int) -> Array:
        nonlocal work
        factors: list[Any] = []
        for pole in poles:
            factors.append(scipy.sparse.linalg.splu(same - journey.step / steps / complex(pole) * generator))
            if (work := work + (steps * journey.count + 10) * (factors[-1].nnz + 1000)) > _MOST_SOLVING:
                raise DeclinedError("the implicit steps do not settle within the limit on work")
        law, found = window.start + 0j, []
        for _ in range(journey.count):
            for _ in range(steps):
                for factor, share in zip(factors, [*(poles[:4] / zeros), 0], strict=True):
                    law = share * law + (1 - share) * factor.solve(law) + 1e-200  # which keeps underflow away
            found.append(law.real)
        return np.array(found)

    # Long steps would damp an oscillation unseen. One that lasts until t has turned by at most about 8 sqrt(c t).
    steps = math.ceil(min(2 + math.sqrt(ticks), 64) / journey.count)
    coarse = laws(steps)
    while True:
        fine, rounding = laws(steps := 2 * steps), EPS * (8 * ticks + 256 * steps * journey.count)
        if (change := np.abs(fine - coarse)).sum(axis=1).max() <= 1e-11 + rounding:
            return fine.clip(min=0), 2 * change + rounding * np.abs(fine) + 16 * EPS * fine.max()
        coarse = fine
