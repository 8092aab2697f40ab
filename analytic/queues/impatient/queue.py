"""A queue with impatient jobs, and what a method finds out about it."""

import math
from dataclasses import dataclass, replace

from analytic.core.arrays import EPS
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError
from analytic.core.value import Invariant, Value
from analytic.distributions.base import Distribution
from analytic.queues.laws import QueueLaws
from analytic.queues.queue import Queue
from analytic.queues.solution import QueueSolution


@dataclass(frozen=True)
class ImpatientQueue:
    """A `queue` in which a job that has waited for its `patience` leaves unserved. It is stable at any load.

    The patiences are independent. A job that finds a free server is served, even if its patience is 0.

    Raises:
        InvalidModelError: The patience is no distribution, or the mean service time is infinite.
    """

    queue: Queue
    patience: Distribution

    accuracy = 64 * EPS  # a round margin; each method adds what grows with the size of the model

    def __post_init__(self) -> None:
        if not isinstance(self.patience, Distribution):
            raise InvalidModelError("patience", f"must be a distribution, not {self.patience!r}")
        if math.isinf(self.queue.mean_service):
            raise InvalidModelError("service", "must have a finite mean")

    @property
    def quitting_rate(self) -> float | None:
        """The rate of the patience, if that is exponential."""
        law = self.patience.phase_type()
        return None if law is None or law.atom or law.trimmed().order > 1 else 1 / law.mean()

    def disturbed(self, disturbance: Disturbance) -> "ImpatientQueue":
        """A copy for the error estimate, changed in its last digits by `disturbance`."""
        return replace(self, queue=self.queue.disturbed(disturbance))


class ImpatientLaws(QueueLaws):
    """A wait ends at service or at abandonment, and only a job that is served stays on."""

    def p_abandon(self) -> float:
        raise NotImplementedError


class ImpatientSolution(QueueSolution):
    """The measures of a queue with impatient jobs; `solve_impatient` makes it.

    A wait ends at service or at abandonment. A job that leaves either way is a departure, and ends its sojourn.
    """

    def __repr__(self) -> str:
        return f"ImpatientSolution(method={self.method!r})"

    def p_abandon(self) -> Value:
        """The share of the admitted jobs that leave unserved."""
        return self._measure(lambda laws: laws.p_abandon() if isinstance(laws, ImpatientLaws) else math.nan)

    def invariants(self) -> list[Invariant]:
        """Total probability and Little's law. The other identities of a queue need every job to be served."""
        return [law for law in super().invariants() if law.name in ("total_probability", "littles_law")]
