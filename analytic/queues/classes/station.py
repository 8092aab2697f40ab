"""One server with several classes of jobs, and what a method must find out about it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analytic.chains.drift import Drift
from analytic.core.ensemble import Disturbance
from analytic.core.value import Invariant, Number
from analytic.queues.queue import Queue

Discipline = Literal["fcfs", "priority", "preemptive"]


@dataclass(frozen=True)
class Station:
    """Independent classes, each given as the queue that it would form alone. Class 0 has the highest priority.

    Under `priority` a service is never interrupted. Under `preemptive` it is, and resumes where it stopped.
    """

    classes: tuple[Queue, ...]
    discipline: Discipline

    @property
    def load(self) -> float:
        return math.fsum(queue.load for queue in self.classes)

    def require_stable(self) -> None:
        """Raise UnstableError if the load of all classes together is 1 or more."""
        Drift(self.load, 1.0, np.ones(1)).require_stable()

    def overtaking(self, k: int) -> tuple[Queue, ...]:
        """The classes whose later jobs go before a job of class k."""
        return () if self.discipline == "fcfs" else self.classes[:k]

    def ahead(self, k: int) -> tuple[Queue, ...]:
        """The classes whose earlier jobs all go before it."""
        return self.classes if self.discipline == "fcfs" else self.classes[: k + 1]

    @property
    def accuracy(self) -> float:
        return sum(queue.accuracy * (1 - queue.load) for queue in self.classes) / (1 - self.load)

    def disturbed(self, disturbance: Disturbance) -> "Station":
        return Station(tuple(queue.disturbed(disturbance) for queue in self.classes), self.discipline)


class ClassLaws(ABC):
    """A solved station. A wait is the sojourn less the service."""

    def __init__(self, station: Station) -> None:
        self.station = station

    @abstractmethod
    def mean_wait(self, k: int) -> Number:
        """The mean wait of class k."""

    @abstractmethod
    def sojourn_tail(self, k: int, t: float) -> Number:
        """P(sojourn > t) in class k, for t >= 0."""

    def invariants(self) -> list[Invariant]:
        """Identities that only this method can state."""
        return []
