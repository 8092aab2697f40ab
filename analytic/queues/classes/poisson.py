"""Classes with Poisson arrivals and any service: the method `cobham`."""

import math
from collections.abc import Sequence

import numpy as np

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Number
from analytic.numerics.laplace import invert_laplace
from analytic.queues.classes.station import ClassLaws
from analytic.queues.laws import require_finite_moment
from analytic.queues.queue import Queue, assured

_MOST_STEPS = 5000  # a round limit on work


class Cobham(ClassLaws):
    """A job waits for the work that it finds ahead of it, and for that of the jobs which overtake it meanwhile.

    Let a be the load of the classes ahead, b that of those which overtake, and R the sum of rate * E(S**2) / 2 over
    the classes that can hold the job up. Its service begins after the mean time R / ((1 - a) (1 - b)), and preemption
    adds E(S) b / (1 - b). The work found has the Pollaczek-Khinchine transform, in which a lower job in service counts
    as a vacation. Overtaking replaces its argument s by the root of z = s + sum of rate * (1 - E exp(-z S)).

    Tails come from numerical inversion. They are declined if a service time has an atom, and below about 1e-9 unless
    all service times are of phase type.
    """

    def _holding_up(self, k: int) -> Sequence[Queue]:
        return self.station.ahead(k) if self.station.discipline == "preemptive" else self.station.classes

    def mean_wait(self, k: int) -> Number:
        station, residual = self.station, 0.0
        for queue in self._holding_up(k):
            require_finite_moment(service := assured(queue.service_law), 1)
            residual += queue.rate * service.moment(2) / 2
        a, b = (math.fsum(queue.load for queue in part) for part in (station.ahead(k), station.overtaking(k)))
        interrupted = station.classes[k].mean_service * b if station.discipline == "preemptive" else 0.0
        return (residual / (1 - a) + interrupted) / (1 - b)

    def sojourn_tail(self, k: int, t: float) -> Number:
        station, holding = self.station, self._holding_up(k)
        if any(len(assured(queue.service_law).atoms[0]) for queue in holding):
            raise DeclinedError("no exact method gives this law if a service time has an atom; it can be simulated")
        ahead, idle = station.ahead(k), 1 - math.fsum(queue.load for queue in holding)

        def transform(s: Array) -> Array:
            z = _overtaken(station.overtaking(k), s)
            found = (idle + _load_at(holding[len(ahead) :], z)) / (1 - _load_at(ahead, z))
            own = assured(station.classes[k].service_law).transform(z if station.discipline == "preemptive" else s)
            return np.asarray((1 - found * own) / s)

        return invert_laplace(transform, t, abscissa=self._abscissa(k), max_points=1 << 12) if t else 1.0

    def _abscissa(self, k: int) -> float:
        """Nearly the least s whose z lies right of every pole of the work found. It is sought on a grid of z."""
        if any(queue.phase_service is None for queue in self._holding_up(k)):
            return 0.0
        decay = min(assured(queue.phase_service).decay for queue in self._holding_up(k))
        z = -decay / (1 + np.geomspace(1e-3, 1e9, 2000)) + 0j
        z = z[_load_at(self.station.ahead(k), z).real < 1]
        return float((z * (1 - _load_at(self.station.overtaking(k), z))).real.min(initial=0.0))


def _load_at(classes: Sequence[Queue], z: Array) -> Array:
    """The sum of rate * (1 - E exp(-z S)) / z, which at z = 0 is the load."""
    return sum((queue.rate * assured(queue.service_law).tail_transform(z) for queue in classes), np.zeros_like(z))


def _overtaken(classes: Sequence[Queue], s: Array) -> Array:
    """The root of z = s + z * _load_at(z). Each step shrinks the error by the load, at least."""
    z, moving = s.copy(), np.ones(len(s), dtype=bool)
    for _ in range(_MOST_STEPS):
        old = z[moving]
        z[moving] = s[moving] + old * _load_at(classes, old)
        moving[moving] = np.abs(z[moving] - old) > 8 * EPS * np.abs(old)
        if not moving.any():
            return z
    raise DeclinedError("the transform of the busy period does not settle")
