"""Confidence intervals from one long run: removal of the warm-up, batch means, and two corrections for skewed output.

A run arrives as consecutive *slices*, each with a row (numerator, denominator) for every statistic. The *witness* is
the slowest quantity of the system, usually its mean level. The cost of everything here is linear in the number of
slices. The constants are round choices, except where a docstring says that one was fitted. docs/calibration.md measures
the coverage that they give together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from simulate.stream import PLAIN, PROBABILITY, UNBOUNDED, Array

BATCHES = 40
_SHORT_PER_BATCH = 4  # the correlation of these shorter batches shows whether the batches are long enough
_MOST_CORRELATION = 0.25  # about three standard errors of the correlation of 160 independent short batches
_MOST_SKEWNESS = 1.25  # beyond this skewness of a batch, the correction for it is not trusted


@dataclass(frozen=True)
class Interval:
    """An estimate with its confidence interval.

    Attributes:
        estimate: The point estimate, or NaN if the run gave none.
        low: The lower end of the interval, which need not be symmetric about the estimate.
        high: The upper end. Either end may be infinite.
        doubt: Why the interval may not hold at its confidence. It is empty for a sound interval.
        technique: What made it: "plain", "control variates", "identity" (controls that leave only rounding), or a
            technique for rare events such as "tilting".
        gain: How many times as many events a plain run would need for this width. It is a lower bound where a plain
            run is too short to tell.
    """

    estimate: float
    low: float
    high: float
    doubt: str = ""
    technique: str = PLAIN
    gain: float = 1.0

    @property
    def half_width(self) -> float:
        """Half of the distance from `low` to `high`."""
        return (self.high - self.low) / 2


def warm_up(witness: Array) -> int:
    """Return how many leading slices to discard as warm-up, by the marginal standard error rule (MSER).

    With y_i the witness's ratio in slice i of n, the score of discarding d slices is

        MSER(d) = sum over i >= d of (y_i - mean of those y_i)^2 / (n - d)^2,

    the squared standard error of the remaining mean if slices were independent. It falls while the cut removes the
    initial transient, and rises once the cut removes only good data. It is minimised over n / 64 <= d < n / 2.

    On a stationary run the rule would also trim high stretches by chance, which biases the mean. So its cut is taken
    only if it halves the score of the smallest cut. The smallest cut is also used if some slice has no denominator. A
    transient that lasts beyond half of the run is not removed.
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
    """The interval for r = sum(numerators) / sum(denominators), by the method of batch means.

    Neighbouring slices are correlated, but the totals over long batches of them are nearly independent and normal.

    1. The slices are joined into 160 short batches (N_j, D_j). To first order the error of r is the mean of the
       residuals z_j = (N_j - r D_j) / mean(D). Four short batches make one of the 40 batches.
    2. The variance s^2 of that mean is the larger of the estimates from the batches and from the short batches. It is
       multiplied by 1 + 2 max(c, 0) / 4, where c is the lag-one correlation of the z_j.
    3. The interval reaches t s to either side, where t is Student's quantile with 39 degrees of freedom.
    4. A queue's rare high excursions skew the batches, and make a symmetric interval too short on that side.
       Willink's correction replaces t there by (1 - cbrt(1 - 6 a (t + a))) / (2 a), if that is larger. Here
       a = |g| / (6 sqrt(40)), and g, the skewness of a batch, is taken as half that of the z_j.

    Args:
        slices: The rows (numerator, denominator) of at least 160 consecutive slices, past the warm-up.
        confidence: The chance that the interval should have of holding the true ratio.
        limits: The range in which the ratio must lie. The interval is cut to it.
        certain: Whether nothing in the system is random, so that a ratio which never varies is known to rounding.

    Returns:
        The interval. It carries a doubt if c or |g| is too large, or if the ratio was never observed, overflowed, or
            did not vary although it might have. Nothing is raised.
    """
    edges = np.linspace(0, len(slices), BATCHES * _SHORT_PER_BATCH + 1).astype(int)[:-1]
    numerators, denominators = np.add.reduceat(slices, edges).T
    if not denominators.sum() > 0:
        return Interval(math.nan, *limits, "never observed")
    estimate = float(numerators.sum() / denominators.sum())
    if not math.isfinite(estimate):
        return Interval(math.nan, *limits, "the values are too large for floating point")
    fine = (numerators - estimate * denominators) / denominators.mean()
    size = float(np.abs(fine).max())
    if size <= 1e-13 * abs(estimate):
        if certain:
            return Interval(estimate, estimate - 1e-9 * abs(estimate), estimate + 1e-9 * abs(estimate))
        return _interval_without_variation(estimate, confidence, limits)
    fine = fine / size
    coarse = fine.reshape(BATCHES, _SHORT_PER_BATCH).mean(axis=1)
    correlation = float(fine[1:] @ fine[:-1] / (fine @ fine))
    skewness = float(np.mean(fine**3) / np.mean(fine**2) ** 1.5 / math.sqrt(_SHORT_PER_BATCH))
    variance = max(coarse.var(ddof=1) / BATCHES, fine.var(ddof=1) / len(fine))
    error = size * math.sqrt(variance * (1 + 2 * max(correlation, 0) / _SHORT_PER_BATCH))
    below, above = skewed_quantiles(confidence, BATCHES - 1, skewness / math.sqrt(BATCHES))
    doubt = ""
    if correlation > _MOST_CORRELATION:
        doubt = "the run is too short: its batches are still correlated"
    elif abs(skewness) > _MOST_SKEWNESS:
        doubt = "the run is too short: a few rare excursions dominate it"
    return Interval(estimate, max(limits[0], estimate - below * error), min(limits[1], estimate + above * error), doubt)


def skewed_quantiles(confidence: float, freedom: float, skewness: float) -> tuple[float, float]:
    """How many standard errors an interval reaches below and above an estimate that has this skewness."""
    t, a = float(scipy.special.stdtrit(freedom, (1 + confidence) / 2)), abs(skewness) / 6
    long_side = max(t, float(1 - np.cbrt(1 - 6 * a * (t + a))) / (2 * a)) if a > 1e-9 else t
    return (t, long_side) if skewness > 0 else (long_side, t)


def widen_for_missed_excursions(
    interval: Interval, slices: Array, witness: Interval, witness_slices: Array, limits: tuple[float, float]
) -> Interval:
    """Lengthen the side on which the truth lies if the run has missed the witness's high excursions.

    Such a run is too low and looks too calm, and nothing in its own batches shows that. The chance of it grows with the
    witness's relative standard error e, taken as half of its relative half-width. One side is multiplied by

        1 + min(10 e, 1.2)^2.

    It is the upper side if the signs of the statistic's residuals go with the witness's residuals, and else the lower.
    The factor is empirical: it was fitted to the coverage of short runs of `breakdowns-ten`, `checkpointing` and
    `queue-gg1`, on other seeds than those of docs/calibration.md.

    Args:
        interval: The statistic's interval from `batch_interval`.
        slices: The rows from which it was made.
        witness: The witness's 95% interval.
        witness_slices: The witness's rows for the same slices.
        limits: The range in which the statistic must lie.

    Returns:
        The wider interval; or the same one, if either interval is unbounded or the witness is zero or ever negative.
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
    """The interval for the q-quantile, by inverting an interval for a tail probability (Woodruff's method).

    A quantile is no ratio of totals, but the tail T(x) = P(X > x) is one at each x. The estimate interpolates the
    observed T linearly to 1 - q. At the last grid point where T exceeds 1 - q, `batch_interval` gives T an interval
    that reaches d below it and u above it. The quantile's interval holds the x at which the observed T lies between
    1 - q - u and 1 - q + d, rounded outwards to the grid. So it is never narrower than one step of the grid.

    Args:
        slices: slices[i, k] is (the number of values above grid[k], the number of values) in slice i.
        grid: Increasing values.
        q: The probability of not exceeding the quantile.
        confidence: The chance that the interval should have of holding the quantile.

    Returns:
        The interval, with the doubt of the tail's. The estimate is NaN if no value was seen or the grid ends too soon.
    """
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


def whole_quantile_interval(
    slices: Array, grid: Array, q: float, tail_interval: Callable[[Array], Interval]
) -> Interval:
    """The interval for the q-quantile of a whole number X. It can close on a single value.

    The quantile is the least j with P(X > j) <= 1 - q. So it lies above any j whose tail is surely greater than 1 - q,
    and not above any j whose tail is surely no greater. The search for these two goes outwards from the estimate. Each
    tail has an interval of its own, since the tails at neighbouring values may differ by any factor.

    Args:
        slices: slices[i, k] is (the weight of the values above grid[k], the weight of all) in slice i.
        grid: Increasing whole numbers from 0. The last is a bound on X, or UNBOUNDED.
        q: The probability of not exceeding the quantile.
        tail_interval: Gives the interval for one tail from its rows.

    Returns:
        The interval, with any doubt of the two tails that bound it.
    """
    above, total = slices.sum(axis=0).T
    if not total[0] > 0:
        return Interval(math.nan, 0.0, math.inf, "never observed")
    middle, seen = int((above > (1 - q) * total).sum()), int(np.count_nonzero(above))
    values = np.where(grid == UNBOUNDED, math.inf, grid).tolist()
    low, high, doubt = 0.0, values[-1], ""
    for k in reversed(range(middle)):
        if (tail := tail_interval(slices[:, k])).low > 1 - q:
            low, doubt = values[k] + 1, tail.doubt
            break
    for k in range(middle, min(seen + 1, len(grid) - 1)):
        if (tail := tail_interval(slices[:, k])).high <= 1 - q:
            high, doubt = values[k], doubt or tail.doubt
            break
    return Interval(values[middle], low, high, doubt)


def _interval_without_variation(estimate: float, confidence: float, limits: tuple[float, float]) -> Interval:
    """The interval for a statistic that had the same value in every batch. Only a probability can then be bounded.

    An event that shows in a short batch with the chance p is missed by all 160 with a chance below exp(-160 p). Setting
    that to 1 - confidence bounds p, and so also the share of the time that the event takes.
    """
    if limits == PROBABILITY:
        bound = -math.log(1 - confidence) / (BATCHES * _SHORT_PER_BATCH)
        return Interval(estimate, max(0.0, estimate - bound), min(1.0, estimate + bound))
    return Interval(estimate, *limits, "no variation was observed")
