"""Intervals with control variates, by regression over the slices of a run.

Slice s has n_s events, the totals (N_s, D_s) of a ratio, and the totals C_s of controls whose long-run mean is 0. The
weights w minimise sum w_s^2 n_s subject to sum w_s n_s = 1 and sum w_s C_s = 0: they make the run look as the long run
would. The estimate is r = sum w N / sum w D, which is the intercept of a least-squares fit. Its error is the sum of the
scores w_s e_s / sum w D, where e_s is the residual of N_s - r D_s from a fit to the *other* slices.

In heavy traffic this works even for a run that is shorter than the system's memory. A good control then leaves a
residual only at the boundary, and the weights single out the slices that touch it. What counts is their number. The
slices are never joined here, since the short early ones, from the empty start, are rich in such visits.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from simulate.controls import Controls
from simulate.output.intervals import BATCHES, Interval, skewed_quantiles
from simulate.stream import Array

# Round margins. docs/calibration.md has the coverage that they give together.
_OFTEN = 20  # slices in which a level must be reached, to count as explored
_HINGES = 10  # the highest that are active in a quarter of the slices
_NARROWER = 0.7  # the factor on the width for which more controls are taken
_LEAST_FREEDOM = 6
_WIDEST = 0.25  # relative; a wider interval rests on too few visits for its own width to be known
_ROUNDING = 1e-8  # relative; differences of high powers of the level lose about half of the digits


@dataclass(frozen=True)
class _Fit:
    """The weights for one set of controls, and an orthonormal basis of the regressors over sqrt(n_s)."""

    weights: Array
    basis: Array

    @classmethod
    def of(cls, sizes: Array, controls: Array) -> "_Fit | None":
        roots = np.sqrt(sizes)
        scaled = controls / roots[:, None]
        scaled = scaled / np.abs(scaled).max(axis=0).clip(min=1e-300)
        if not np.isfinite(scaled).all():
            return None
        left, singular, _ = np.linalg.svd(scaled, full_matrices=False)
        left = left[:, singular > 1e-11 * singular[0]]
        rest = roots - left @ (left.T @ roots)
        rest -= left @ (left.T @ rest)
        if not (length := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(roots):
            return None  # the run never met a boundary, and so cannot tell the controls from a constant
        return cls(rest / roots / length**2, np.column_stack([left, rest / length]))


class Regression:
    """The controls of a run, fitted once for all of its statistics.

    Args:
        controls: What made the records.
        sizes: The events in each slice.
        records: What `Controls.close_slice` returned for each slice.
        witness: The witness's rows in each slice.
        settled: Whether the run is long beside the system's memory.
    """

    def __init__(self, controls: Controls, sizes: Array, records: Array, witness: Array, settled: bool) -> None:
        self._sizes, self._settled = sizes, settled
        powers, hinges = np.split(records[:, 2:], [controls.powers], axis=1)
        sets = [powers[:, :count] for count in range(2, controls.powers + 1)]
        if settled:
            sets.append(np.hstack([powers, hinges[:, (hinges != 0).mean(axis=0) > 0.25][:, -_HINGES:]]))
        self._fits = [fit for columns in sets if (fit := _Fit.of(sizes, columns)) is not None]
        # Exact controls can remove all the noise of the explored levels, and still say nothing of a border beyond.
        # One that is 40 mean levels away is reached with a chance of about exp(-40).
        lowest, highest = np.sort(records[:, 0])[_OFTEN], np.sort(records[:, 1])[-_OFTEN:]
        mean = max((self._ratio(fit, witness) for fit in self._fits[:1]), default=math.inf)
        borders = controls.borders[controls.borders < max(4 * highest[-1], 40 * mean)]
        self._blind_below = bool((borders < lowest).any())
        self._blind = bool((borders > highest[0]).any() or (self._blind_below and (borders >= highest[-1]).any()))

    def sharpened(self, plain: Interval, rows: Array, limits: tuple[float, float], confidence: float) -> Interval:
        """The interval for the ratio of `rows` with controls, if that is sound and clearly narrower; else `plain`."""
        if not math.isfinite(plain.estimate) or (self._blind and (plain.doubt or not self._settled)):
            return plain
        floor = max(
            self._blind * plain.half_width / 10, self._blind_below * abs(plain.estimate) * 100 / self._sizes.sum()
        )
        best = plain
        for fit in self._fits:
            found = self._interval(fit, rows, confidence, floor)
            if found is not None and found.half_width < _NARROWER * best.half_width:
                best = found
        if best is plain or best.half_width > _WIDEST * best.estimate or best.estimate > limits[1]:
            return plain
        gain = (plain.half_width / best.half_width) ** 2
        return replace(best, low=max(limits[0], best.low), high=min(limits[1], best.high), gain=gain)

    @staticmethod
    def _ratio(fit: _Fit, rows: Array) -> float:
        numerator, denominator = fit.weights @ rows
        return float(numerator / denominator) if denominator > 0 else math.nan

    def _interval(self, fit: _Fit, rows: Array, confidence: float, floor: float) -> Interval | None:
        """The interval by one set of controls, or None if it would not be sound."""
        estimate, roots = self._ratio(fit, rows), np.sqrt(self._sizes)
        misses = (rows[:, 0] - estimate * rows[:, 1]) / roots
        if not np.abs(misses * roots).max() > 1e-13 * np.abs(rows[:, 0]).max():
            return None  # the statistic never varied, so the run has shown nothing of it
        leverages = (fit.basis**2).sum(axis=1)
        residuals = (misses - fit.basis @ (fit.basis.T @ misses)) / (1 - leverages).clip(min=1e-6)
        scores = fit.weights * roots * residuals / (fit.weights @ rows[:, 1])
        rounding, size = _ROUNDING * abs(estimate), float(np.linalg.norm(scores))
        if leverages.max() > 0.99 or not rounding:
            return None
        if size < rounding / 10:
            reach, technique = max(floor, rounding), "control variates" if floor > rounding else "identity"
            return Interval(estimate, estimate - reach, estimate + reach, technique=technique)
        scores, share = scores / size, (self._sizes.cumsum() - self._sizes / 2) / self._sizes.sum()
        fine, coarse = (np.bincount((share * count).astype(int), scores, count) for count in (4 * BATCHES, BATCHES))
        freedom = min(BATCHES - 1, 2 / float((scores**4).sum()))
        if freedom < _LEAST_FREEDOM or _correlated(fine) or (not self._settled and _correlated(scores)):
            return None
        error = size * math.sqrt(max(1.0, float(fine @ fine), float(coarse @ coarse)))
        below, above = (
            max(floor, rounding, x * error) for x in skewed_quantiles(confidence, freedom, float((scores**3).sum()))
        )
        return Interval(estimate, estimate - below, estimate + above, technique="control variates")


def _correlated(scores: Array) -> bool:
    """Whether neighbours are correlated by over 0.2, and by three standard errors."""
    products = scores[1:] * scores[:-1]
    return bool(products.sum() > max(0.2 * scores @ scores, 3 * np.linalg.norm(products)))
