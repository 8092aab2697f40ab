"""The inputs: the logged gaps and service times, against those of the model.

The mean is held against the analytic one. The law and the correlations are held against many draws from the model,
which serves every process alike. Each statistic gets an interval by batch means, which allow for correlation.
A logged time may be off by e through rounding, so the share above t must only lie between the model's shares above
t + e and t - e. The thresholds t keep clear of atoms.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from harness.evidence.findings import Finding
from harness.evidence.verdicts import SHARP
from harness.studies.logs.mechanics import Run, hides_losses
from scenarios.families.queue.model import QueueModel
from scenarios.parameters.arrivals import slowest_time, tail_index
from simulate import Interval
from simulate.output.intervals import batch_interval
from simulate.output.runs import MEMORIES
from simulate.stream import ANY, PROBABILITY, Array

_SLICES = 160
_FEWEST = 2 * _SLICES
_QUANTILES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998)
_LAGS = (1, 2, 10)
_WIDEST = 0.1  # the half-width with which a share or a correlation still passes
# The chances of a false alarm: for each of the two means, and for each of some 25 other statistics.
_MEAN_RISK, _OTHER_RISK = 0.002, 0.0001


@dataclass(frozen=True)
class _Sample:
    """Logged times, each within `error` of the truth, and draws from the model. `needed` of them make a sound test."""

    name: str
    times: Array
    draws: Array
    error: float
    independent: bool
    needed: float

    def finding(self, label: str, found: Interval, truth: Interval, widest: float, needed: float = 0) -> Finding:
        """A failure if the two intervals are sound and do not meet."""
        count, needed = len(self.times), max(needed, self.needed)
        row = Finding("inputs", f"{self.name}: {label}", "log", found.estimate, truth.estimate, against="the model")
        row = replace(row, low=found.low, high=found.high, tolerance=truth.half_width, events=count)
        if found.doubt and not (self.independent and "correlated" in found.doubt):
            needed = max(needed, 4 * count)
        if count >= needed and (found.low > truth.high or found.high < truth.low):
            note = f"the log gives [{found.low:.6g}, {found.high:.6g}], and the model {truth.estimate:.6g}"
            return replace(row, verdict="fail", note=note)
        if not truth.half_width <= widest:
            return replace(row, note="the times are too coarse, or too strongly correlated, to tell")
        if count >= needed and found.half_width <= widest:
            return replace(row, verdict="pass")
        if widest < found.half_width < math.inf:
            needed = max(needed, 1.5 * count * (found.half_width / widest) ** 2)
        return replace(row, note=f"the log is too short; about {max(needed, 2 * count):.0e} jobs would settle it")


def findings(runs: Sequence[Run], model: QueueModel, gaps: Array, services: Array) -> Iterator[Finding]:
    """Judge the gaps, the services, and their independence. `gaps` and `services` are draws from the model."""
    queue, error, hidden = model.queue, max(run.rounding + run.noise for run in runs), hides_losses(runs)
    # If losses are not logged, a gap is sure to be whole only after a job that left room.
    between = [np.diff(x.log.arrival[x.whole])[~x.fills[x.whole][:-1] | (not hidden)] for x in runs]
    serving = [(x.log.departure - x.log.start)[x.whole] for x in runs]
    for name, parts, draws, law, mean, table in (
        ("gaps", between, gaps, queue.gap_law, 1 / queue.rate, model.arrivals),
        ("services", serving, services, queue.service_law, queue.mean_service, model.service),
    ):
        times = np.concatenate([part[~np.isnan(part)] for part in parts])
        needed = max(_FEWEST, 0 if law is not None else MEMORIES * slowest_time(table) / mean)
        sample = _Sample(name, times, draws, error, law is not None, needed)
        if name == "gaps" and hidden and (law is None or queue.capacity == 1):
            yield Finding("inputs", name, "log", note="these gaps cannot be told without rows for the lost jobs")
        elif len(times) < _FEWEST:
            note = f"the log is too short; about {max(needed, 1e4):.0e} jobs would settle it"
            yield Finding("inputs", name, "log", note=note, events=len(times))
        else:
            if tail_index(table) > 2:  # or else a mean has no interval
                yield _mean(sample, mean)
            yield from _law(sample)
            yield from _correlations(sample)
    del between
    before = np.concatenate([np.diff(run.log.arrival[run.whole]) for run in runs])
    times = np.concatenate([part[1:] for part in serving])
    del serving
    before, times = before[~np.isnan(times)], times[~np.isnan(times)]
    if queue.service_law is not None and len(times) >= _FEWEST and min(gaps.std(), services.std()) > 4 * error:
        caps = _cap(gaps), _cap(services)
        slack = error**2 / (np.minimum(gaps, caps[0]).std() * np.minimum(services, caps[1]).std())
        found = _correlation(before, times, *caps)
        sample = _Sample("services", times, services, error, True, _FEWEST)
        yield sample.finding("correlation with the gap before", found, Interval(0.0, -slack, slack), _WIDEST)


def _average(values: Array, risk: float, limits: tuple[float, float] = ANY, certain: bool = False) -> Interval:
    slices = np.array([(part.sum(), len(part)) for part in np.array_split(values, _SLICES)], dtype=float)
    return batch_interval(slices, 1 - risk, limits, certain)


def _mean(sample: _Sample, mean: float) -> Finding:
    """Rounding cancels to first order in the mean of a law without atoms. A skewed law needs Cochran's 25 g^2 times."""
    draws, constant = sample.draws[:100_000], bool(np.ptp(sample.draws) <= 1e-9 * mean)
    smooth = len(np.unique(draws[draws > 0])) > 0.99 * np.count_nonzero(draws)
    slack = sample.error * (min(1, sample.error / draws.std()) if smooth else 1)
    found = _average(sample.times, _MEAN_RISK, certain=constant)
    needed = 0 if constant else 25 * scipy.stats.skew(sample.draws) ** 2
    return sample.finding("mean", found, Interval(mean, mean - slack, mean + slack), SHARP * mean, needed)


def _law(sample: _Sample) -> Iterator[Finding]:
    error, draws = sample.error + 1e-12 * sample.draws.mean(), sample.draws
    points = np.quantile(draws, [q for q in _QUANTILES if min(q, 1 - q) * len(sample.times) >= 50], method="lower")
    atoms = [t for t in points if t > 2 * error and np.mean(np.abs(draws - t) <= 1e-12 * t) > 0.01]
    for t in np.unique([*(points + 2 * error), *(np.array(atoms) - 2 * error)]):
        least, most = (_average(draws > t + e, _OTHER_RISK, PROBABILITY, certain=True) for e in (error, -error))
        truth = Interval(float(np.mean(draws > t)), least.low, most.high)
        found = _average(sample.times > t, _OTHER_RISK, PROBABILITY)
        yield sample.finding(f"share above {t:.6g}", found, truth, _WIDEST)


def _cap(draws: Array) -> float:
    """Times are cut off here for a correlation, so that a few long ones cannot rule it."""
    return float(np.quantile(draws[draws > draws.min()], 0.9))


def _correlation(x: Array, y: Array, x_cap: float, y_cap: float) -> Interval:
    x, y = np.minimum(x, x_cap), np.minimum(y, y_cap)
    for values in (x, y):
        values -= values.mean()
        values /= math.sqrt(values @ values / len(values)) or 1.0
    x *= y
    return _average(x, _OTHER_RISK)


def _correlations(sample: _Sample) -> Iterator[Finding]:
    times, draws = sample.times, sample.draws
    if draws.std() <= 4 * sample.error + 1e-9 * draws.mean():
        return
    cap = _cap(draws)
    slack = sample.error**2 / np.minimum(draws, cap).var()  # neighbours share a rounded time
    for lag in _LAGS:
        truth = Interval(0.0, 0.0, 0.0) if sample.independent else _correlation(draws[:-lag], draws[lag:], cap, cap)
        truth = Interval(truth.estimate, truth.low - slack, truth.high + slack)
        found = _correlation(times[:-lag], times[lag:], cap, cap)
        yield sample.finding(f"correlation at lag {lag}", found, truth, _WIDEST)
