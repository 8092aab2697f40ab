"""A MAP that makes a queue wait as long as a trace does."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, require_whole
from analytic.fitting.sample import in_units_of_mean
from analytic.fitting.waits import markov_waits, replayed_waits
from analytic.processes.bmap import MAP

# All the numbers in this file are round choices, tried on Ethernet, request and synthetic traces.
_LOADS = np.linspace(0.1, 0.9, 17)
_WEIGHTS = np.where((_LOADS > 0.19) & (_LOADS < 0.81), 1, 0.2)
_SCV_WEIGHT = 0.1
_NEGLIGIBLE = 0.003  # a wait, in service times, that is added before a logarithm is taken
_CLOSE = 0.06  # a miss in the logarithm at which the search ends
_MOST_PHASES, _MOST_REGIMES = 32, 8
_WORK = 300  # the steps of least squares after each new regime, times the phases


def fit_time_scales(times: ArrayLike, order: int | None = None) -> MAP:
    """Return a MAP with the rate of a trace, and nearly its mean wait at one exponential server at every load.

    A queue feels the bursts on all time scales up to its busy periods, while likelihood sees only the next few gaps. So
    this MAP switches among regimes, each with its own speed of arrivals, share of the time and mean duration. A regime
    builds a queue at those loads at which it outruns the server, and its duration sets how long that queue gets. Gaps
    are exponential within a regime, or Erlang if the trace is smoother than a Poisson process.

    Regimes are added one at a time. After each, least squares brings the logarithms of the waits near those of
    `replayed_waits` at the loads 0.1, 0.15, ..., 0.9, chiefly from 0.2 to 0.8, with a slight pull towards the SCV of
    the gaps. The search is local, and ends at a miss of 6% or at 8 regimes. It costs a replay and a few thousand small
    QBDs at each load.

    Neither the law of a gap nor the correlations are fitted, and other queues may be predicted less well. Nearly
    periodic traces need more phases than are allowed.

    Args:
        times: Two or more gaps in their order, not all zero.
        order: The most phases that may be used. There are never more than 32.

    Raises:
        InvalidModelError: If an argument is not as described.
    """
    most = _MOST_PHASES if order is None else min(require_whole(order, "order", 1), _MOST_PHASES)
    gaps, unit = in_units_of_mean(times)
    waits = replayed_waits(gaps, _LOADS)
    searches = [_Search(waits, float(gaps.var()), len(gaps), n) for n in (1, 2, 4, 8, 16, 32) if n <= most]
    # Regimes only add to the waits. So begin with the fewest stages that do not overshoot. If that is not close, try
    # more stages, which leave room for more bursts, and then fewer, which leave room for more regimes.
    overshoots = [search.misses(_ONE_REGIME)[:-1].max() for search in searches]
    first = next((k for k, overshoot in enumerate(overshoots) if overshoot < _CLOSE / 2), len(searches) - 1)
    best, regimes = searches[first], searches[first].run(most)
    for k in [first + 1, *reversed(range(first))]:
        if k < len(searches) and best.worst(regimes) > max(overshoots[k], 2 * _CLOSE):
            found = searches[k].run(most)
            if searches[k].worst(found) < best.worst(regimes):
                best, regimes = searches[k], found
    D0, D1, _ = best.process(regimes)
    return MAP(D0 / unit, D1 / unit)


_ONE_REGIME = np.zeros(3)


@dataclass(frozen=True)
class _Search:
    """What is to be matched, and the stages of a gap. `regimes` lists the logarithms of share, speed and duration."""

    waits: Array
    scv: float
    length: int
    stages: int

    def process(self, regimes: Array) -> tuple[Array, Array, Array]:
        """D0, D1 and the law of the phase, at rate 1. When a regime ends, the next is drawn afresh."""
        shares, speeds, durations = np.exp(regimes).reshape(-1, 3).T
        shares = shares / shares.sum()
        starts = shares / durations
        switching = (starts / starts.sum() - np.eye(len(shares))) / durations[:, None]
        pace, same = np.diag(self.stages * speeds / (shares @ speeds)), np.eye(self.stages)
        D0 = np.kron(switching, same) + np.kron(pace, np.eye(self.stages, k=1) - same)
        return D0, np.kron(pace, np.outer(same[-1], same[0])), shares.repeat(self.stages) / self.stages

    def misses(self, regimes: Array) -> Array:
        """The weighted logarithms of fit over trace: for the wait at each load, and last for 1 + SCV."""
        D0, D1, phases = self.process(regimes)
        waits = markov_waits(D0, D1, phases, _LOADS).clip(min=0)
        second_moment = 2 * np.linalg.solve(-D0.T, phases).sum()
        ratios = np.r_[(waits + _NEGLIGIBLE) / (self.waits + _NEGLIGIBLE), second_moment / (1 + self.scv)]
        return np.asarray(np.r_[_WEIGHTS, _SCV_WEIGHT] * np.log(ratios))

    def worst(self, regimes: Array) -> float:
        """The largest miss of a wait."""
        return float(np.abs(self.misses(regimes)[:-1]).max())

    def run(self, most: int) -> Array:
        """Add regimes until the waits are close, three in a row do not help, or there are `most` phases."""
        best = regimes = _ONE_REGIME
        for _ in range(1, min(_MOST_REGIMES, most // self.stages)):
            if self.worst(best) < _CLOSE or len(regimes) - len(best) > 2 * len(_ONE_REGIME):
                break
            regimes = self._extended(regimes)
            if self.worst(regimes) < 0.97 * self.worst(best):
                best = regimes
        return best

    def _extended(self, regimes: Array) -> Array:
        """Add the most helpful regime from a grid, and then adjust them all."""
        shares, speeds, durations = np.exp(regimes).reshape(-1, 3).T
        scaled = np.log([shares / shares.sum(), speeds * shares.sum() / (shares @ speeds), durations]).T.ravel()
        grid = product((0.02, 0.3), (0.1, 1.3, 2, 4, 10, 300), np.geomspace(1, self.length, 6))
        starts = [np.r_[scaled, np.log([part / max(speed, 1), speed, jobs / speed])] for part, speed, jobs in grid]
        limits = [[1e-9, 1e-4, 1e-4], [1e3, 1e5, 10 * self.length]]
        low, high = np.tile(np.log(limits), len(shares) + 1)
        start = min((x.clip(low, high) for x in starts), key=lambda x: np.square(self.misses(x)).sum())

        def slopes(x: Array) -> Array:  # a long step, since slow regimes cost the waits many digits
            return np.asarray(scipy.optimize.approx_fprime(x, self.misses, 1e-3))

        steps = _WORK // (self.stages * (len(shares) + 1))
        found = scipy.optimize.least_squares(self.misses, start, slopes, (low, high), ftol=3e-3, max_nfev=steps)
        return np.asarray(found.x)
