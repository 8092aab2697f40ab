"""Measured times, made ready for a search."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import Array, as_vector
from analytic.core.errors import InvalidModelError

_BINS = 600  # a round limit on work; if there are more distinct times, the bins are even in log t


def in_units_of_mean(times: ArrayLike) -> tuple[Array, float]:
    """The times over their mean, and that mean. Raises InvalidModelError if nothing can be fitted to them."""
    given = as_vector(times, "times")
    if len(given) < 2 or not given.any():
        raise InvalidModelError("times", "a fit needs two or more times, not all zero")
    return given / given.mean(), float(given.mean())


class Sample:
    """Times in units of their mean, and the same in narrow bins.

    A search sees only each bin's mean, so its cost does not grow with the data. Bins are a few per cent wide,
    which moves the optimum far less than sampling error does. Reported likelihoods use the times themselves.
    `bins[n]` is the bin of time n. With times of zero the likelihood has no maximum, so rates stop at `fastest`.
    """

    def __init__(self, times: ArrayLike) -> None:
        self.times, self.unit = in_units_of_mean(times)
        positive = self.times[self.times > 0]
        keys = np.unique(self.times, return_inverse=True)[1]
        if keys.max() >= _BINS:
            keys = np.searchsorted(np.geomspace(positive.min(), positive.max(), _BINS), self.times, side="right")
        self.bins = np.unique(keys, return_inverse=True)[1]
        self.counts = np.bincount(self.bins).astype(float)
        self.means = np.bincount(self.bins, self.times) / self.counts
        self.fastest = np.inf if len(positive) == len(self.times) else max(1.0, 2 / positive.min())
