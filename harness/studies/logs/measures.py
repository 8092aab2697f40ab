"""The measures: the logged path, read by the observers and the output analysis of our own simulations."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analytic import NoAnswerError, Value
from harness.checks.simulation import value_of
from harness.evidence.findings import Finding
from harness.evidence.judge import MEANINGFUL, Claim, Plan, Trial, finding_on
from harness.studies.logs.mechanics import Run, hides_losses
from scenarios.core.answer import Answer
from scenarios.core.measure import Measure
from scenarios.families.queue.model import QueueModel
from scenarios.parameters.arrivals import slowest_time
from simulate import estimate, random_stream
from simulate.observers.queue import QueueAverages, QueuePath, Record
from simulate.output.runs import MEMORIES, MIN_EVENTS
from simulate.stream import Array

_RISK = 0.002  # of a false alarm, shared among the measures
_WARM_UP, _LENGTH = 3, 50  # in memories: what is dropped from each run, and what must be left of all


class LoggedPath(QueuePath):
    """The runs one after another, each without its first `skip` jobs. `shift` roundings are added to each stay."""

    def __init__(self, runs: Sequence[Run], skip: int, shift: int = 0) -> None:
        self._runs, self._skip, self._shift, self._job, self._end = iter(runs), skip, shift, 0, 0

    def run(self, jobs: int) -> Record:
        parts = []
        while jobs:
            while self._job >= self._end:
                self._begin(next(self._runs))
            count = min(jobs, self._end - self._job)
            parts.append(self._stretch(self._job, self._job + count))
            self._job, jobs = self._job + count, jobs - count
        levels, times, seen, left, waits, sojourns = map(np.concatenate, zip(*parts, strict=True))
        return Record(0, np.bincount(levels, times), seen, left, waits, sojourns)

    def _begin(self, run: Run) -> None:
        self._log, self._job, self._end = run.log, run.whole.start + self._skip, run.whole.stop
        self._least = run.noise + 0.75 * run.rounding  # a start that was found by subtraction may be off by so much
        self._offset = self._shift * run.rounding - run.noise  # at a tie, departures are first
        self._stays = run.log.departure + self._offset > run.log.arrival
        self._ends = np.sort(run.log.departure[self._stays]) + self._offset
        self._come = np.count_nonzero(self._stays[: self._job])

    def _stretch(self, first: int, end: int) -> tuple[Array, ...]:
        """From the arrival before job `first` to the last: the levels and their times, and the rest of a record."""
        log, since, stays = self._log, self._log.arrival[first - 1], self._stays[first:end]
        arrival, start, departure = log.arrival[first:end], log.start[first:end], log.departure[first:end]
        gone, going = np.searchsorted(self._ends, [since, arrival[-1]], "right")
        times, steps = np.r_[self._ends[gone:going], arrival], np.r_[np.full(going - gone, -1), stays]
        order = np.argsort(times, kind="stable")
        before = self._come - gone + np.cumsum(steps[order]) - steps[order]
        self._come += np.count_nonzero(stays)
        seen, served = before[order >= going - gone], ~np.isnan(departure)
        left = np.r_[before[order < going - gone] - 1, seen[served & ~stays]]
        waits, sojourns = (start - arrival)[served], (departure - arrival)[served]
        waits = np.where(waits > self._least, np.maximum(waits + self._offset, 0), 0.0)
        return before, np.diff(times[order], prepend=since), seen, left, waits, np.maximum(sojourns + self._offset, 0)


def findings(
    runs: Sequence[Run], model: QueueModel, measures: Sequence[Measure], gaps: Array, services: Array
) -> Iterator[Finding]:
    """Judge each measure that a path can show. `gaps` and `services` are draws from the model."""
    model.require_stable()
    queue, memory, hidden = model.queue, _memory(model, gaps, services), hides_losses(runs)
    skip = math.ceil(_WARM_UP * memory)
    jobs, wanted = sum(max(0, run.jobs - skip) for run in runs), {}
    for measure in measures:
        row = Finding("measures", measure.text, "log", events=jobs)
        if not model.simulates(measure):
            yield replace(row, note="no average over a run can estimate this measure")
        elif hidden and measure.text.startswith(("p_loss", "p_level_at_arrival")):
            yield replace(row, note="the log has no rows for lost jobs")
        elif jobs < MIN_EVENTS:
            needed = max(4 * MIN_EVENTS, 4 * _LENGTH * memory)
            note = f"the log is too short, as each run needs a warm-up of {skip} jobs"
            yield replace(row, note=f"{note}; about {needed:.0e} jobs in one run would settle it")
        else:
            wanted[measure] = model.statistic(measure)
    if not wanted:
        return

    def averages(shift: int) -> QueueAverages:
        named = {measure.text: statistic for measure, statistic in wanted.items()}
        return QueueAverages(LoggedPath(runs, skip, shift), named, queue.mean_service, queue.servers)

    stream, confidence = averages(0), 1 - _RISK / len(wanted)
    own = model.stream("compiled", list(wanted), random_stream(1, "log", "reference"))
    stream.slowest_time = max(own.slowest_time, _LENGTH / MEMORIES * memory / queue.rate)
    stream.certain, stream.doubts = own.certain, own.doubts
    found = estimate(stream, confidence=confidence, min_events=jobs, max_events=jobs, plain=True)
    # How far rounding can move a measure shows when all stays are made longer, or shorter, by that much.
    error = max(run.rounding + run.noise for run in runs)
    biases = dict.fromkeys(stream.quantiles, error)
    if any(run.rounding for run in runs):
        totals = np.array([averages(k).advance(min(jobs, 100_000))[1 : 1 + len(stream.statistics)] for k in (-1, 0, 1)])
        ratios = totals[..., 0] / np.maximum(totals[..., 1], 1e-300)
        biases |= zip(stream.statistics, np.abs(ratios - ratios[1]).max(axis=0), strict=True)
    answer: Answer | None = None
    with suppress(NoAnswerError):
        answer = None if model.fitted or (solved := model.solve()).approximate else solved
    truths = {measure: value_of(answer, measure) for measure in wanted}
    unknown = [measure.text for measure, truth in truths.items() if truth is None]
    simulated = estimate(own, precision=0.01, confidence=confidence, targets=unknown).intervals if unknown else {}
    trial = Trial("measures", "log", Plan("log", 0, jobs, jobs), lambda _: stream, [], answer)
    for measure, truth in truths.items():
        against = answer.method_of([measure]) if answer and truth else "compiled"
        if truth is None and not (x := simulated[measure.text]).doubt:
            truth = Value(x.estimate, max(x.high - x.estimate, x.estimate - x.low))
        size = abs(truth.value) if truth else 0.0
        bias = biases.get(measure.text, 0.0) + 10 * size * runs[0].noise / min(queue.mean_service, 1 / queue.rate)
        row = finding_on(trial, Claim(measure.text, measure.text, truth, against, measure, bias), stream, found)
        note = row.note.replace("events would", "jobs would")
        if row.verdict == "fail":
            note = f"the log gives [{row.low:.6g}, {row.high:.6g}], and the model {row.reference:.6g}"
        elif row.verdict == "pass" and truth and bias + truth.error > MEANINGFUL * size > 0:
            row, note = replace(row, verdict="inconclusive"), "the logged times, or the true value, are too coarse"
        yield replace(row, note=note)


def _memory(model: QueueModel, gaps: Array, services: Array) -> float:
    """About how many jobs it takes to forget an empty start.

    The level is taken for a Brownian motion, whose relaxation time is twice its variance over its squared drift, or
    less between two walls. To that comes the time to fill the servers, and the memory of the inputs' phases.
    """
    queue = model.queue
    spread = sum(x.reshape(-1, 1000).sum(axis=1).var() / 1000 / x.mean() ** 2 for x in (gaps, services))
    walk = 2 * spread / max((1 - queue.load) ** 2, 1e-300)
    if queue.capacity:
        walk = min(walk, queue.capacity**2 / max(spread, 0.01)) + queue.capacity / max(queue.load - 1, 0.25)
    filling = queue.rate * (services @ services) / services.sum()
    return float(1 + walk + filling + queue.rate * max(slowest_time(model.arrivals), slowest_time(model.service)))
