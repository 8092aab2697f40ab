"""Intervals with control variates, by regression over the slices of a run.

Slice s has n_s events, the totals (N_s, D_s) of a ratio, and the totals C_s of controls whose long-run mean is 0. A
linear fit gives weights w with sum w_s n_s = 1 and sum w_s C_s = 0: they make the run look as the long run would. The
estimate is r = sum w N / sum w D. Its error is the sum of the scores w_s e_s / sum w D, where e_s is the residual of
N_s - r D_s from a fit to the *other* slices. In a run that is long beside the system's memory, the fit is by least
squares, and an error in it has only a second-order effect, since the controls are near 0 anyway.

In heavy traffic no run is that long, and the fit must reach far beyond the levels that were seen. Noise in the controls
would then bias least squares, so the fit is by instruments. The slices that stay clear of the boundary give the
coefficients of the higher powers, with powers of their level as instruments. Where the steps bring noise of their own,
that is the level at which the slice began, which no later noise can affect. Those that touch it get one common weight,
which makes the rest a ratio of two boundary averages. What counts is the number of these. That is why slices are never
joined here: the short early ones, from the empty start, are rich in visits to the boundary.
"""

import math
from contextlib import suppress
from dataclasses import replace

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


class _Fit:
    """A linear fit on the regressors (n, C), whose residuals are orthogonal to as many instruments.

    Raises LinAlgError if they do not determine it.
    """

    def __init__(self, regressors: Array, instruments: Array) -> None:
        basis = np.linalg.qr(instruments).Q
        self._regressors, self._solver = regressors, np.linalg.solve(basis.T @ regressors, basis.T)
        self.weights, self._leverages = self._solver[0], np.einsum("sk,ks->s", regressors, self._solver)
        if not np.abs(self._leverages).max() < 0.99:
            raise np.linalg.LinAlgError("one slice decides the fit")

    def residuals(self, totals: Array) -> Array:
        """The miss of each slice by the fit to all the others."""
        return np.asarray((totals - self._regressors @ (self._solver @ totals)) / (1 - self._leverages))


def _least_squares(sizes: Array, controls: Array) -> _Fit:
    """Controls that merely repeat others are left out."""
    roots = np.sqrt(sizes)[:, None]
    left, singular, _ = np.linalg.svd(controls / roots, full_matrices=False)
    regressors = np.column_stack([sizes, roots * left[:, singular > 1e-11 * singular[0]]])
    return _Fit(regressors, regressors / roots**2)


def _by_instruments(sizes: Array, powers: Array, levels: Array, clear: Array) -> _Fit:
    instruments = clear[:, None] * levels[:, None] ** np.arange(powers.shape[1])
    return _Fit(np.column_stack([sizes, powers]), np.column_stack([~clear, instruments]))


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
        self._sizes, self._settled, self._fits = sizes, settled, dict[int, _Fit]()
        lows, highs, totals = np.sort(records[:, 0]), np.sort(records[:, 1]), records[:, 3:]
        powers, hinges = np.split(totals / np.abs(totals).max(axis=0).clip(min=1e-300), [controls.powers], axis=1)
        sets = [powers[:, :count] for count in range(2, controls.powers + 1)]
        if settled:
            sets.append(np.hstack([powers, hinges[:, (hinges != 0).mean(axis=0) > 0.25][:, -_HINGES:]]))
        clear = records[:, 0] > controls.borders[controls.borders <= highs[-1]].max()
        levels = np.where(np.isnan(records[:, 2]), witness[:, 0] / witness[:, 1].clip(min=1e-300), records[:, 2])
        for x in sets if settled or clear.sum() >= _OFTEN else ():
            with suppress(np.linalg.LinAlgError):
                fit = _least_squares(sizes, x) if settled else _by_instruments(sizes, x, levels, clear)
                self._fits[x.shape[1]] = fit
        # Exact controls can remove all the noise of the explored levels, and still say nothing of a border beyond.
        # One that is 40 mean levels away is reached with a chance of about exp(-40).
        mean = self._ratio(self._fits[2], witness) if 2 in self._fits else 0.0
        borders = controls.borders[controls.borders < max(4 * highs[-1], 40 * mean)]
        self._blind_below, capped = bool((borders < lows[_OFTEN]).any()), bool((borders >= highs[-1]).any())
        self._blind = bool((borders > highs[-_OFTEN]).any() or (self._blind_below and capped))

    def sharpened(
        self, plain: Interval, rows: Array, limits: tuple[float, float], confidence: float, degree: int | None
    ) -> Interval:
        """The interval for the ratio of `rows` with controls, if that is sound and clearly narrower; else `plain`.

        Only a polynomial in the level, of a known `degree`, can be continued beyond the levels of a short run.
        """
        if not math.isfinite(plain.estimate) or (self._blind and (plain.doubt or not self._settled)):
            return plain
        floor = max(
            self._blind * plain.half_width / 10, self._blind_below * abs(plain.estimate) * 100 / self._sizes.sum()
        )
        best = plain
        for fit in (fit for count, fit in self._fits.items() if self._settled or count - 1 == degree):
            found = self._interval(fit, rows, confidence, floor)
            if found is not None and (not self._settled or found.half_width < _NARROWER * best.half_width):
                best = found
        if best is plain or best.half_width > _WIDEST * best.estimate or best.estimate > limits[1]:
            return plain
        gain = max(1.0, (plain.half_width / best.half_width) ** 2)
        return replace(best, low=max(limits[0], best.low), high=min(limits[1], best.high), gain=gain)

    @staticmethod
    def _ratio(fit: _Fit, rows: Array) -> float:
        numerator, denominator = fit.weights @ rows
        return float(numerator / denominator) if denominator > 0 else math.nan

    def _interval(self, fit: _Fit, rows: Array, confidence: float, floor: float) -> Interval | None:
        """The interval by one set of controls, or None if it would not be sound."""
        estimate = self._ratio(fit, rows)
        misses = rows[:, 0] - estimate * rows[:, 1]
        if not (np.abs(misses).max() > 1e-13 * rows[:, 0].max() and estimate > 0):
            return None  # if the statistic never varied, the run has shown nothing of it
        scores = fit.weights * fit.residuals(misses) / (fit.weights @ rows[:, 1])
        rounding, size = _ROUNDING * abs(estimate), float(np.linalg.norm(scores))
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
