"""The wait and the sojourn at one server with a general law, from their transforms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic.core.arrays import Array
from analytic.core.value import Value
from analytic.distributions.base import Distribution
from analytic.distributions.combined import add_atoms
from analytic.distributions.general import exp_ratio
from analytic.distributions.integrals import TIE, over_points
from analytic.numerics.laplace import invert_laplace
from analytic.queues.laws import Time

_MOST_WORK = 2e7  # points of the transform times atoms; a round limit on work


@dataclass(frozen=True)
class InvertedTime(Time):
    """A wait or a sojourn whose tail is found by numerical inversion of its Laplace transform.

    Attributes:
        tail_transform: The transform of P(time > t).
        decay: The singularities of that transform lie at or left of -decay.
        service: The law of a service time.
        only_services: Entry j is the chance that the time consists of exactly j whole services. Only such times can
            give the law atoms.
        at_zero: P(time > 0).
    """

    tail_transform: Callable[[Array], Array]
    decay: float
    service: Distribution
    only_services: Array
    at_zero: float

    def tail(self, t: float) -> Value:
        if t == 0:
            return Value(self.at_zero, 0.0)
        points, masses = self._jumps_near(t)
        breaks = self.service.breaks

        def smooth(s: Array) -> Array:
            return self.tail_transform(s) - over_points(lambda x: exp_ratio(np.outer(s, x)) * x, points, masses, len(s))

        most = int(np.clip(_MOST_WORK / (1 + len(points) + len(breaks)), 1024, 1 << 16))
        # Kinks of the service law recur in the tail, so near them the inversion must resolve one service time.
        # The factors 50 and 128 are round margins.
        rippling = len(breaks) and t < 50 * breaks.max() and 128 * t < most * self.service.mean()
        resolution = self.service.mean() if rippling else None
        found = invert_laplace(smooth, t, abscissa=-self.decay, resolution=resolution, max_points=most)
        return Value(found.value + float(masses[points > t * (1 + TIE)].sum()), found.error)

    def _jumps_near(self, t: float) -> tuple[Array, Array]:
        """The atoms around t. They are taken out before the inversion, and put back exactly."""
        found, law = [np.empty((2, 0))], (np.zeros(1), np.ones(1))
        for chance in self.only_services[1:]:
            points, masses = add_atoms(law, self.service.atoms)
            law = points[points < 1.5 * t], masses[points < 1.5 * t]
            if not len(law[0]):
                break
            found.append(np.array([law[0], chance * law[1]])[:, law[0] > t / 2])
        points, masses = np.hstack(found)
        return points, masses


def with_service(wait: Callable[[Array], Array], service: Distribution) -> Callable[[Array], Array]:
    """The transform of the sojourn's tail, from that of the wait's."""
    return lambda s: service.tail_transform(s) + service.transform(s) * wait(s)
