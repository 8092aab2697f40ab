"""A queue at a time. It starts empty, and its arrivals are time-stationary.

A MAP that serves starts in the phase that follows a typical end of a service.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from analytic import DeclinedError
from analytic.chains.transient.window import Course, Window, window_of, without_instants
from analytic.processes import BMAP
from analytic.queues.markovian.qbd import QueueChain
from analytic.queues.methods import is_markovian
from analytic.queues.queue import assured
from simulate import CannotSimulateError
from simulate.engines.replications import queue_levels
from simulate.observers.replications import Replicate, require_short
from simulate.stream import Array
from simulate.twins.queue import QueueTwin

# Takes the jobs' times of arrival and of service, where each run's jobs begin, and the times at which to look.
Levels = Callable[[Array, Array, Array, Array], Array]

_SET_UP = 5  # events that a run is charged beside its jobs; a round number
_MOST_AT_ONCE = 1 << 20  # events; a round limit on memory


def course_of(given: Any) -> Course:
    """The queue's QBD, without the states through which a batch enters. Raises DeclinedError if it has none."""
    if given.impatient or given.infinite or not is_markovian(queue := given.queue):
        raise DeclinedError(
            "measures at a time have an exact method only in a Markovian queue with patient jobs and finitely many "
            "servers; simulate this one"
        )
    model = QueueChain(queue)
    chain, extra, serving = model.chain(), model.timed == 0, np.ones(1)
    if isinstance(queue.service, BMAP):
        serving = queue.service.phase_law() @ queue.service.batch_rates
    arriving = np.pad(assured(queue.markov_arrivals).phase_law(), (0, extra.sum()))
    start = np.kron(serving / serving.sum(), arriving)
    leaving = model.arriving.sum(axis=1)
    onward = model.arriving[np.ix_(extra, extra)] / leaving[extra, None]
    rest = np.linalg.solve(np.eye(len(onward)) - onward, np.ones(len(onward))).max(initial=0)  # of a batch, on average

    def window(levels: range) -> Window:
        whole = window_of(chain, 0, start, levels)
        whole = replace(whole, ceiling=whole.ceiling + rest, speed=leaving[~extra].max() * (1 + rest))
        return without_instants(whole, np.resize(extra, len(whole.levels))) if extra.any() else whole

    return Course(0, window)


def runs_of(model: Any, engine: str, rng: np.random.Generator) -> Replicate:
    """Runs of a queue model by this engine."""
    if model._regular_sources > 1:
        raise CannotSimulateError("two periodic sources keep their offset, so the runs would not be typical")

    def compiled(arrivals: Array, services: Array, firsts: Array, times: Array) -> Array:
        count, limits = len(arrivals), (model.queue.servers, model.capacity or 2**62)
        patiences = model.patience.sampler().sample(rng, count) if model.patience else np.full(count, np.inf)
        return queue_levels(limits, (arrivals, services, patiences), firsts, times)

    def twin(gaps: Iterator[Array], services: Iterator[Array]) -> Any:
        return model._path(QueueTwin, gaps, services, model._tick, model._patiences(rng))

    levels = partial(_twin_levels, twin) if engine == "simpy" else compiled
    gaps, services = model._times(rng)
    return _stretches(
        levels, gaps, services, model.queue.rate, QueueTwin.events_per_job if engine == "simpy" else 1, rng
    )


def _stretches(
    levels: Levels,
    gaps: Iterator[Array],
    services: Iterator[Array],
    rate: float,
    per_job: int,
    rng: np.random.Generator,
) -> Replicate:
    """Give each run its own stretch of one long stream of arrivals, which has the given `rate`.

    The stretches begin at random times that do not depend on the stream, which makes their arrivals time-stationary.
    Neighbours are as dependent as the stream is, and the batch means allow for that.
    """
    arrivals, works = np.empty(0), np.empty(0)

    def replicate(times: Array, events: int, most: int) -> tuple[Array, int]:
        nonlocal arrivals, works
        length = times[-1]
        require_short(cost := per_job * rate * length + _SET_UP, most)
        runs = int(min(events, _MOST_AT_ONCE) / cost) + 1
        ends = np.cumsum(length + rng.exponential(4 / rate, runs))
        parts = [arrivals]
        while not len(parts[-1]) or parts[-1][-1] <= ends[-1]:
            last = next((part[-1] for part in reversed(parts) if len(part)), 0.0)
            parts.append(last + next(gaps).cumsum())
        arrivals = np.concatenate(parts)
        run = np.searchsorted(ends, arrivals)
        since, own = arrivals - (np.r_[ends, np.inf] - length)[run], arrivals[run < runs]
        arrivals, taken, parts = arrivals[len(own) :] - ends[-1], since >= 0, [works]
        while sum(map(len, parts)) < taken.sum():
            parts.append(next(services))
        used, works = np.split(np.concatenate(parts), [taken.sum()])
        return levels(since[taken], used, np.searchsorted(run[taken], np.arange(runs + 1)), times), int(runs * cost)

    return replicate


def _twin_levels(
    twin: Callable[..., QueueTwin], arrivals: Array, services: Array, firsts: Array, times: Array
) -> Array:
    """The levels by a new twin for each run."""
    found = np.zeros((len(firsts) - 1, len(times)), dtype=np.int64)
    for row, own, works in zip(found, np.split(arrivals, firsts[1:]), np.split(services, firsts[1:]), strict=False):
        story = twin(iter([np.diff(own, prepend=0)]), iter([works]))
        story.env.process(story.door(len(own)))
        for column, time in enumerate(times.tolist()):
            while story.env.peek() <= time / story.unit:
                story.env.step()
            row[column] = story.present
    return found
