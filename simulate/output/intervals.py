"""Confidence intervals from one long run: warm-up removal and batch means."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from simulate.stream import PROBABILITY, Array

BATCHES = 40
_FINE = 4  # short batches to a batch; their correlation shows whether the batches are long enough
_MOST_CORRELATION = 0.25
_MOST_SKEWNESS = 1.25  # of a batch


@dataclass(frozen=True)
class Interval:
    """An estimate with its confidence interval. If `doubt` is not empty, it says why the interval may not hold."""

    estimate: float
    low: float
    high: float
    doubt: str = ""

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def warm_up(witness: Array) -> int:
    """How many leading slices to discard, from their (numerator, denominator) rows.

    MSER picks the cut that minimises the variance of the remaining mean. On a stationary run it would also trim
    high stretches by chance, which biases the mean, so its cut is taken only if it helps by a clear margin.
    """
    least = math.ceil(len(witness) / 64)
    if not (witness[:, 1] > 0).all():
        return least
    means = witness[:, 0] / witness[:, 1]
    means = means - means[-1]
    count = np.arange(len(means), 0, -1)
    sums, squares = (np.cumsum(x[::-1])[::-1] for x in (means, means**2))
    score = ((squares - sums**2 / count) / count**2)[least : len(means) // 2]
    best = int(score.argmin())
    return least + best if score[best] < 0.5 * score[0] else least


def batch_interval(slices: Array, confidence: float, limits: tuple[float, float], certain: bool = False) -> Interval:
    """The interval for sum(numerators) / sum(denominators), from the rows of consecutive slices past the warm-up.

    The variance is the larger of what long and short batches give. The side towards which the batches are skewed
    is lengthened by Willink's correction, since a queue's rare high excursions make a symmetric interval too short.
    """
    edges = np.linspace(0, len(slices), BATCHES * _FINE + 1).astype(int)[:-1]
    numerators, denominators = np.add.reduceat(slices, edges).T
    if not denominators.sum() > 0:
        return Interval(math.nan, *limits, "never observed")
    estimate = float(numerators.sum() / denominators.sum())
    if not math.isfinite(estimate):
        return Interval(math.nan, *limits, "the values are too large for floating point")
    fine = (numerators - estimate * denominators) / denominators.mean()
    size = float(np.abs(fine).max())
    if size <= 1e-13 * abs(estimate):
        rounding = 1e-9 * abs(estimate)
        return (
            Interval(estimate, estimate - rounding, estimate + rounding)
            if certain
            else _constant(estimate, confidence, limits)
        )
    fine = fine / size
    coarse = fine.reshape(BATCHES, _FINE).mean(axis=1)
    correlation = float(fine[1:] @ fine[:-1] / (fine @ fine))
    skewness = float(np.mean(fine**3) / np.mean(fine**2) ** 1.5 / math.sqrt(_FINE))
    variance = max(coarse.var(ddof=1) / BATCHES, fine.var(ddof=1) / len(fine)) * (1 + 2 * max(correlation, 0) / _FINE)
    t = float(scipy.special.stdtrit(BATCHES - 1, (1 + confidence) / 2))
    a = abs(skewness) / (6 * math.sqrt(BATCHES))
    long_side = max(t, float(1 - np.cbrt(1 - 6 * a * (t + a))) / (2 * a)) if a > 1e-9 else t
    below, above = (t, long_side) if skewness > 0 else (long_side, t)
    error = size * math.sqrt(variance)
    doubt = ""
    if correlation > _MOST_CORRELATION:
        doubt = "the run is too short: its batches are still correlated"
    elif abs(skewness) > _MOST_SKEWNESS:
        doubt = "the run is too short: a few rare excursions dominate it"
    return Interval(estimate, max(limits[0], estimate - below * error), min(limits[1], estimate + above * error), doubt)


def allowing_for_luck(
    interval: Interval, slices: Array, witness: Interval, witness_slices: Array, limits: tuple[float, float]
) -> Interval:
    """Lengthen the side on which the truth lies if the run has missed the witness's high excursions.

    Such a run is too low and looks too calm, and nothing in its own batches shows that. The chance of it grows with
    the witness's relative standard error e. The factor 1 + (10 e)**2 is fitted to the coverage of queues' short runs.
    """
    measured = math.isfinite(interval.half_width + witness.half_width)  # a constant witness has no excursions
    if not (measured and witness.estimate > 0 and witness_slices[:, 0].min() >= 0):
        return interval
    factor = 1 + min(10 * witness.half_width / 2 / witness.estimate, 1.2) ** 2
    own, theirs = (x[:, 0] - y.estimate * x[:, 1] for x, y in ((slices, interval), (witness_slices, witness)))
    if np.sign(own) @ theirs >= 0:
        return replace(interval, high=min(limits[1], interval.estimate + factor * (interval.high - interval.estimate)))
    return replace(interval, low=max(limits[0], interval.estimate - factor * (interval.estimate - interval.low)))


def replication_interval(values: Array, confidence: float) -> Interval:
    """The t interval for the mean of independent estimates."""
    t = float(scipy.special.stdtrit(len(values) - 1, (1 + confidence) / 2))
    mean, reach = float(values.mean()), t * float(values.std(ddof=1)) / math.sqrt(len(values))
    return Interval(mean, mean - reach, mean + reach)


def quantile_interval(slices: Array, grid: Array, q: float, confidence: float) -> Interval:
    """The values at which the interval for the tail holds 1 - q (Woodruff). slices[:, k] counts those above grid[k]."""
    totals = slices.sum(axis=0)
    if not totals[0, 1] > 0:
        return Interval(math.nan, 0.0, math.inf, "never observed")
    tails = totals[:, 0] / totals[:, 1]
    middle = int((tails > 1 - q).sum())
    if middle == len(grid):
        return Interval(math.nan, float(grid[-1]), math.inf, "the quantile lies beyond the values that are counted")
    own = batch_interval(slices[:, max(middle - 1, 0)], confidence, PROBABILITY)
    above, below = 1 - q + (own.estimate - own.low), 1 - q - (own.high - own.estimate)
    low, high = int((tails > above).sum()), int((tails > below).sum())
    near = slice(max(middle - 1, 0), middle + 1)
    estimate = float(np.interp(q - 1, -tails[near], grid[near]))
    return Interval(estimate, float(grid[max(low - 1, 0)]), float(np.r_[grid, math.inf][high]), own.doubt)


def _constant(estimate: float, confidence: float, limits: tuple[float, float]) -> Interval:
    """No variation was seen. For a probability, that no short batch saw the event still bounds it."""
    if limits == PROBABILITY:
        bound = -math.log(1 - confidence) / (BATCHES * _FINE)
        return Interval(estimate, max(0.0, estimate - bound), min(1.0, estimate + bound))
    return Interval(estimate, *limits, "no variation was observed")
