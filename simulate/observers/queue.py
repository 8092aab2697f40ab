"""What a run of a first-come, first-served queue records, and the statistics that are read from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from simulate.observers.episodes import require_short
from simulate.stream import ANY, NON_NEGATIVE, Array, Stream

_MOST_AT_ONCE = 1 << 15  # jobs; the records of that many stay in the cache
_STEP = 1.01  # between the times at which the tails for a quantile are counted


@dataclass(frozen=True)
class Record:
    """A stretch of a run, in which times[n] was spent at level lowest + n.

    `seen` has the level that each offered job found, and `left` the level that each departure left behind.
    `abandoned` counts those of the `waits` that ended without a service.
    """

    lowest: int
    times: Array
    seen: Array
    left: Array
    waits: Array
    sojourns: Array
    abandoned: int = 0

    @cached_property
    def levels(self) -> Array:
        return np.arange(float(self.lowest), self.lowest + len(self.times))


class QueuePath(ABC):
    """A queue that can be run on."""

    events_per_job = 1  # what one offered job takes from a run's budget

    @abstractmethod
    def run(self, jobs: int) -> Record:
        """Go on until so many more jobs have been offered."""


@dataclass(frozen=True)
class RareEvent:
    """The level is `at`, is above it, or is found there by an offered job; or a wait or a sojourn exceeds `at`."""

    kind: Literal["level", "above", "found", "wait", "sojourn"]
    at: float

    @property
    def of_time(self) -> bool:
        return self.kind in ("wait", "sojourn")


@dataclass(frozen=True)
class QueueStatistic:
    """`totals` gives a ratio's numerator and denominator for a record. It may be the chance of an `event`."""

    totals: Callable[[Record], tuple[float, float]]
    limits: tuple[float, float] = NON_NEGATIVE
    event: RareEvent | None = None


@dataclass(frozen=True)
class Quantile:
    """The q-quantile of the times that `times` takes from a record."""

    times: Callable[[Record], Array]
    q: float


def time_average(function: Callable[[Array], Array], limits: tuple[float, float] = NON_NEGATIVE) -> QueueStatistic:
    """The time average of a function of the level."""
    return QueueStatistic(lambda record: (float(function(record.levels) @ record.times), record.times.sum()), limits)


def job_average(values: Callable[[Record], Array], limits: tuple[float, float] = NON_NEGATIVE) -> QueueStatistic:
    """The mean over jobs of the numbers that `values` takes from a record, one for each job."""

    def totals(record: Record) -> tuple[float, float]:
        found = values(record)
        return float(np.count_nonzero(found) if found.dtype == bool else found.sum()), len(found)

    return QueueStatistic(totals, limits)


class QueueAverages(Stream):
    """Named statistics of a queue. `unit` is the mean service time.

    Quantiles are placed from about 1e-3 of the time between departures from `servers` busy servers up to 1e5 units.
    `tilting`, if it is set, starts a stream for rare events.
    """

    tilting: Callable[[Mapping[str, RareEvent]], Stream | None] | None = None

    def __init__(
        self, path: QueuePath, statistics: Mapping[str, QueueStatistic | Quantile], unit: float, servers: int
    ) -> None:
        ratios = {name: entry for name, entry in statistics.items() if isinstance(entry, QueueStatistic)}
        self._quantiles = {name: entry for name, entry in statistics.items() if isinstance(entry, Quantile)}
        self._grid = np.r_[0.0, unit * _STEP ** np.arange(-700 - round(math.log(servers, _STEP)), 1160)]
        self.statistics = {name: entry.limits for name, entry in ratios.items()}
        self.quantiles = {name: (entry.q, self._grid) for name, entry in self._quantiles.items()}
        self._path, self._ratios = path, [time_average(lambda level: level), *ratios.values()]
        self._events = {name: entry.event for name, entry in ratios.items() if entry.event}

    def rare(self, names: Collection[str]) -> Stream | None:
        events = {name: event for name, event in self._events.items() if name in names}
        stream = self.tilting(events) if self.tilting and events else None
        if stream is not None:
            stream.slowest_time = self.slowest_time
        return stream

    def advance(self, events: int) -> Array:
        totals = np.zeros((len(self._ratios) + len(self._quantiles) * len(self._grid), 2))
        jobs = math.ceil(events / self._path.events_per_job)
        for done in range(0, jobs, _MOST_AT_ONCE):
            record = self._run(min(_MOST_AT_ONCE, jobs - done))
            rows = [np.array([entry.totals(record) for entry in self._ratios])]
            for entry in self._quantiles.values():
                times = np.sort(entry.times(record))
                above = len(times) - np.searchsorted(times, self._grid, side="right")
                rows.append(np.column_stack([above, np.full(len(self._grid), len(times))]))
            totals += np.vstack(rows)
        return totals

    def _run(self, jobs: int) -> Record:
        return self._path.run(jobs)


class Supply:
    """Times from a stream of arrays, as many at once as are asked for. With a `tick`, they are whole ticks."""

    def __init__(self, chunks: Iterator[Array], tick: float | None = None) -> None:
        self._chunks, self._tick, self._left = chunks, tick, np.empty(0)

    def take(self, count: int) -> Array:
        """Remove and return the next `count` times."""
        parts, length = [self._left], len(self._left)
        while length < count:
            chunk = next(self._chunks)
            parts.append(chunk if self._tick is None else np.rint(chunk / self._tick))
            length += len(chunk)
        whole = np.concatenate(parts) if len(parts) > 1 else self._left
        self._left = whole[count:]
        return whole[:count]

    def give_back(self, times: Array) -> None:
        """Put unused times back in front, so that they are the next to be taken."""
        if len(times):
            self._left = np.concatenate([times, self._left])


class QueueDrift(Stream):
    """The net speed of the level, named `drift`, while no server is ever idle. An event is one gap and one service."""

    def __init__(self, gaps: Iterator[Array], services: Iterator[Array], servers: int) -> None:
        self.statistics = {"drift": ANY}
        self._gaps, self._services, self._servers = Supply(gaps), Supply(services), servers

    def advance(self, events: int) -> Array:
        # The two totals are independent, so n / A - c n / S is this ratio of means.
        arriving, serving = self._gaps.take(events).sum(), self._services.take(events).sum()
        return np.array([[events, arriving], [events * (serving - self._servers * arriving), arriving * serving]])


class BusyPeriods:
    """The run of a queue with one server and single arrivals, cut where a job finds it empty."""

    def __init__(self, path: QueuePath) -> None:
        self._path, self._columns = path, [np.empty(0)] * 3  # what each job found, its wait, and its sojourn

    def draw(self, value: Callable[[Array, Array], Array], count: int) -> tuple[Array, int]:
        """Return a row for each of the next periods: its length, its jobs, and their total of value(found, wait)."""
        while len(starts := np.flatnonzero(self._columns[0][: min(map(len, self._columns))] == 0)) <= count:
            require_short(len(self._columns[0]) - (starts[-1] if len(starts) else 0))
            record = self._path.run(max(2 * count, len(self._columns[0])))
            new = record.seen, record.waits, record.sojourns
            self._columns = [np.concatenate(pair) for pair in zip(self._columns, new, strict=True)]
        jobs = int(starts[count])
        (found, waits, sojourns), self._columns = [x[:jobs] for x in self._columns], [x[jobs:] for x in self._columns]
        each = np.column_stack([sojourns - waits, np.ones(jobs), value(found, waits)])
        return np.add.reduceat(each, starts[:count]), jobs * self._path.events_per_job
