"""The wait in BMAP/G/1/K: what is left of the service under way, and then whole services."""

import math

import numpy as np

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Value
from analytic.distributions.base import Distribution
from analytic.distributions.integrals import EventCount
from analytic.numerics.compiled import compiled
from analytic.queues.general_service.inverted import InvertedTime
from analytic.queues.laws import Time


class ResidualTime(Time):
    """A time that is either n whole services, or the rest of one service and n whole ones.

    The arrivals are uniformized, so a job that comes at the age x of a service S does so after j events, with the
    Poisson chance p_j(x). What it finds depends on j alone, and so does the rest S - x. The tail of that rest has the
    transform psi_j(s) = E of the integral of p_j(x) (1 - exp(-s (S - x))) / s over x < S. Integration by parts gives

        (clock - s) psi_j = clock psi_(j-1) - P(more than j events) / clock,   clock psi_(-1) = (1 - E exp(-s S)) / s.

    The whole services are added by Horner's rule, and the transform is inverted numerically.

    Args:
        service: The law of S.
        clock: The rate of the events.
        events: The law of their number during S.
        during: Entry (j, n) is the rate, after j events, of the jobs with n whole services to follow the rest.
        whole: Entry n is the chance of exactly n whole services.
    """

    def __init__(self, service: Distribution, clock: float, events: EventCount, during: Array, whole: Array) -> None:
        self._service, self._clock, self._during, self._whole = service, clock, during, whole
        self._spent = events.tails / clock  # the mean time for which j events have happened
        self._beyond = events.beyond / clock
        self._masses = self._spent[: len(during)] @ during
        self._left_out = float(during[-1].sum()) * self._beyond if len(during) == len(self._spent) else 0.0
        matters = (self._spent[: len(during), None] * during > 1e-25 * self._masses).any(axis=1)  # a round margin
        self._early = during[: np.flatnonzero(matters).max(initial=0) + 1]

    def _transform(self, s: Array) -> Array:
        """The transform of the tail."""
        if len(s) > 512:  # in slices, to bound the memory
            return np.concatenate([self._transform(part) for part in np.array_split(s, 2)])
        own, tail, total = self._service.transform(s), self._service.tail_transform(s), np.zeros_like(s)
        ratios, terms = 1 - s / self._clock, self._spent / self._clock
        psi = _recurrence(ratios, tail / self._clock, terms, self._beyond / self._clock, len(self._early))
        later = np.r_[(self._whole + self._masses)[:0:-1].cumsum()[::-1], 0]
        for rest, more in zip((self._early.T @ psi.view(float)).view(complex)[::-1], later[::-1], strict=True):
            total = total * own + rest + more * tail
        return total

    def tail(self, t: float) -> Value:
        service, most = self._service, np.flatnonzero(np.r_[self._whole, 0] + np.r_[1, self._masses])[-1]
        if not most or (math.isinf(service.decay) and service.sf(t / most) == 0):
            return Value(0.0, 0.0)
        positive = self._masses.sum() + self._whole @ (1 - float(service.cdf(0)) ** np.arange(len(self._whole)))
        found = InvertedTime(self._transform, t and self._tilt(t), service, self._whole, float(positive)).tail(t)
        return Value(found.value, found.error + self._left_out)

    def _tilt(self, t: float) -> float:
        """Roughly the r that makes exp(-r t) times the transform at -r least. Inverting there keeps a small tail."""
        rates = 1.3 ** np.arange(25) / t
        rates = np.r_[rates[rates < self._service.decay], self._service.decay * (1 - 0.7 ** np.arange(1, 16))]
        rates = np.r_[0.0, rates[(rates > 0) & (rates * t < 700)]]
        heights = np.r_[self._service.mean() * len(self._whole), self._transform(-rates[1:].astype(complex)).real]
        return float(rates[np.where((heights > 0) & (heights < 1e200), np.log(heights) - rates * t, np.inf).argmin()])

    def moment(self, order: int) -> float:
        """The rest's moment k after j events is k / clock times the sum of its moments k - 1 after more events."""
        if len(self._whole) > 1 and order >= self._service.tail_index:
            raise DeclinedError(f"it is infinite, since the service time has no moment of order {order}")
        own, rests = [self._service.moment(k) if len(self._whole) > 1 else 0 for k in range(order + 1)], [self._spent]
        for k in range(1, order + 1):
            # Over all j, the moments k - 1 add up to E(S**k) / k. That gives the share of a tail that was cut off.
            unlisted = max(0.0, own[k] / k - rests[-1].sum()) if self._beyond > 1e-30 * own[1] else 0.0
            rests.append(k / self._clock * (np.r_[rests[-1][:0:-1].cumsum()[::-1], 0] + unlisted))
        starts = np.array(rests)[:, : len(self._during)] @ self._during
        starts[0] += self._whole
        orders, total = range(order + 1), np.zeros(order + 1)
        one_more = np.array([[math.comb(k, i) * own[abs(k - i)] for i in orders] for k in orders])
        for start in starts.T[::-1]:
            total = one_more @ total + start
        return float(total[order])


@compiled
def _recurrence(ratios: Array, first: Array, terms: Array, beyond: float, count: int) -> Array:
    """Solve ratio psi_j = psi_(j-1) - terms[j] for j < count, given psi_(-1) = `first`, and that psi_j tends to 0.

    It can be run from either end. Each psi_j is taken from the direction in which less error has built up. `beyond` is
    the sum of the terms that are not listed, which is an error of the backward run.
    """
    psi, errors = np.zeros((count, len(ratios)), dtype=np.complex128), np.empty(count)
    for n, ratio in enumerate(ratios):
        size, value, error = abs(ratio), 0j, (beyond + 1e-300) / EPS
        for j in range(len(terms) - 1, -1, -1):
            if j < count:
                psi[j, n], errors[j] = value, error
            value, error = ratio * value + terms[j], size * error + terms[j]
        value, error = first[n], abs(first[n])
        for j in range(count if size else 0):
            value, error = (value - terms[j]) / ratio, (error + terms[j]) / size
            if not error < errors[j]:
                break
            psi[j, n] = value
    return psi
