"""Control variates for a queue with any arrivals, service, servers and room. A step is one offered job.

Let the arrivals have the rate r and the lead A, and the services the rate mu and the lead B (see `sources`). A gap
brings the surprise a = 1 - r gap + (the change of A), and a service brings b = 1 - mu service + (the change of B).
With c servers, the load rho = r / (c mu) and the work W in the system, the walk is

    V = mu W + A / rho - B,

which is close to the level. While all servers are busy and no job is lost, it steps by 1 - 1 / rho + a / rho - b.
Otherwise a counts in proportion to the busy servers, and b only for a job that is admitted. Both factors are known
beforehand, so the mean stays 0. The surprises use the times as drawn, never as rounded to ticks.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from simulate.controls import Controls
from simulate.engines.queue import CompiledQueue
from simulate.inputs.sources import Source
from simulate.jit import jit
from simulate.observers.queue import Quantile, QueueAverages, QueueStatistic, Record
from simulate.stream import Array


class Tap(Iterator[Array]):
    """The gaps of a source. While `open`, it keeps the surprise and the lead of each until they are taken."""

    def __init__(self, source: Source, rng: np.random.Generator) -> None:
        self.rate, self.open = source.rate, False
        self._chunks, self._kept = source.gaps_and_leads(rng), [np.empty((2, 0))]
        self._lead: float | None = None

    def __next__(self) -> Array:
        gaps, leads = next(self._chunks)
        if self.open and len(gaps):
            rows = np.array([1 - self.rate * gaps + leads, leads])
            rows[0, 1:] -= leads[:-1]
            rows[0, 0] = 0 if self._lead is None else rows[0, 0] - self._lead  # the first gap is not typical
            self._kept.append(rows)
            self._lead = leads[-1]
        return gaps

    def take(self, count: int) -> Array:
        """Remove the oldest `count` surprises and leads, and return them as two rows."""
        whole = np.hstack(self._kept) if len(self._kept) > 1 else self._kept[0]
        self._kept = [whole[:, count:]]
        return whole[:, :count]


class ControlledQueue(QueueAverages):
    """The statistics of a compiled queue that draws from two taps. The controls go up to V**powers."""

    def __init__(
        self,
        path: CompiledQueue,
        statistics: Mapping[str, QueueStatistic | Quantile],
        unit: float,
        taps: tuple[Tap, Tap],
        powers: int,
    ) -> None:
        super().__init__(path, statistics, unit, path.servers)
        self._queue, self._taps, self._powers = path, taps, powers
        self._controls: Controls | None = None
        self._value, self._busy, self._service_lead = 0.0, 0, 0.0  # after the latest job

    def start_controls(self) -> Controls | None:
        if self._powers >= 2 and all(0 < tap.rate < np.inf for tap in self._taps):
            for tap in self._taps:
                tap.open = True
            borders = [self._queue.servers] if self._queue.servers > 1 else []
            self._controls = Controls(1.0, self._powers, [*borders, self._queue.capacity])
        return self._controls

    def _run(self, jobs: int) -> Record:
        record = super()._run(jobs)
        if self._controls is not None:
            self._controls.add_steps(*self._steps(record))
            self._controls.reach(record.lowest, record.lowest + len(record.times) - 1)
        return record

    def _steps(self, record: Record) -> tuple[Array, Array]:
        """The values of the walk, beginning with the last of the stretch before, and the surprises."""
        (arrivals, services), queue = self._taps, self._queue
        values, surprises = np.full(len(record.seen) + 1, self._value), np.empty(len(record.seen))
        self._busy, self._service_lead = _walk(
            (record.seen, queue.works, *arrivals.take(len(record.seen)), *services.take(len(record.waits))),
            (queue.servers, queue.capacity),
            (arrivals.rate, services.rate),
            (self._busy, self._service_lead),
            values,
            surprises,
        )
        self._value = values[-1]
        return values, surprises


@jit
def _walk(
    jobs: tuple[Array, ...],
    limits: tuple[int, int],
    rates: tuple[float, float],
    state: tuple[int, float],
    values: Array,
    surprises: Array,
) -> tuple[int, float]:
    """Fill in values[1:] and the surprises. The state is the number of busy servers, and the lead of the services."""
    seen, works, gap_surprises, gap_leads, service_surprises, service_leads = jobs
    (servers, capacity), (busy, lead), served, ratio = limits, state, 0, rates[1] / rates[0]
    for job in range(len(seen)):
        surprises[job] = busy * ratio * gap_surprises[job]
        if seen[job] < capacity:
            surprises[job] -= service_surprises[served]
            lead, served = service_leads[served], served + 1
        values[job + 1] = rates[1] * works[job] + servers * ratio * gap_leads[job] - lead
        busy = min(seen[job] + 1, servers, capacity)
    return busy, lead
