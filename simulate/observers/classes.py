"""The jobs that several classes bring to one server, and what a run records of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simulate.observers.queue import Supply
from simulate.stream import NON_NEGATIVE, Array, Stream

_MOST_AT_ONCE = 1 << 15  # jobs; the records of that many stay in the cache


@dataclass(frozen=True)
class ClassRecord:
    """A stretch of a run. `areas` has each class's level, integrated over time. The rest is of the jobs that left."""

    duration: float
    busy: float
    areas: Array
    kinds: Array
    services: Array
    sojourns: Array


class ClassPath(ABC):
    """One server with so many classes, which can be run on. Of simultaneous events, departures come first."""

    events_per_job = 1

    def __init__(self, classes: int, discipline: str) -> None:
        self.classes, self.ranked, self.preemptive = classes, discipline != "fcfs", discipline == "preemptive"

    @abstractmethod
    def run(self, jobs: Array) -> ClassRecord:
        """Go on until these jobs have come. Each is a row: the gap before it, its class and its service time."""


@dataclass(frozen=True)
class ClassStatistic:
    """`totals` gives a ratio's numerator and denominator, from a record and the unit of its times."""

    totals: Callable[[ClassRecord, float], tuple[float, float]]
    limits: tuple[float, float] = NON_NEGATIVE


def merged(gaps: Sequence[Supply], services: Sequence[Supply]) -> Iterator[Array]:
    """The jobs of all classes in the order of their arrival, as rows for `ClassPath.run` laid end to end."""
    ahead = [np.empty(0) for _ in gaps]  # the times from now at which each class's next jobs come
    while True:
        for k, supply in enumerate(gaps):
            while len(ahead[k]) < 1024 or ahead[k][0] == ahead[k][-1]:
                ahead[k] = np.r_[ahead[k], ahead[k][-1:].sum() + supply.take(4096).cumsum()]
        horizon = min(times[-1] for times in ahead)
        counts = [int(np.searchsorted(times, horizon)) for times in ahead]
        came = np.concatenate([times[:n] for times, n in zip(ahead, counts, strict=True)])
        needs = np.concatenate([supply.take(n) for supply, n in zip(services, counts, strict=True)])
        order, kinds = np.argsort(came, kind="stable"), np.repeat(np.arange(len(gaps)), counts)
        ahead = [times[n:] - came.max() for times, n in zip(ahead, counts, strict=True)]
        yield np.column_stack([np.diff(came[order], prepend=0), kinds[order], needs[order]]).ravel()


class ClassAverages(Stream):
    """Named statistics of a path, whose `jobs` come from `merged` and have their times in multiples of `unit`."""

    def __init__(self, path: ClassPath, jobs: Supply, statistics: Mapping[str, ClassStatistic], unit: float) -> None:
        self.statistics = {name: entry.limits for name, entry in statistics.items()}
        self._path, self._jobs, self._ratios, self._unit = path, jobs, list(statistics.values()), unit

    def advance(self, events: int) -> Array:
        totals, count = np.zeros((1 + len(self._ratios), 2)), math.ceil(events / self._path.events_per_job)
        for done in range(0, count, _MOST_AT_ONCE):
            record = self._path.run(self._jobs.take(3 * min(_MOST_AT_ONCE, count - done)).reshape(-1, 3))
            witness = record.areas.sum() * self._unit, record.duration * self._unit
            totals += [witness, *(entry.totals(record, self._unit) for entry in self._ratios)]
        return totals
