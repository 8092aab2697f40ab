"""Streams of arriving jobs. A composite runs its parts, never a matrix built for it.

Each source runs in two ways: as arrays of the times between jobs, with zeros inside a batch, and as SimPy processes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np
import simpy

from simulate.inputs.samplers import Sampler, stepper
from simulate.inputs.walks import Walk
from simulate.jit import jit
from simulate.story import Bell, Story, drawn
from simulate.stream import Array

Arrive = Callable[[int], None]

CHUNK = 4096  # a round number of gaps at once; to change it changes the results of every seed
_INSTANT = 1e-300  # a gap that the clock rounded away still separates two batches


class Source(ABC):
    """An arrival process."""

    @abstractmethod
    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the times between jobs, some thousands at a time."""

    @abstractmethod
    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        """From now on, call `arrive` with the size of each batch."""

    def simpy_gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        """The same as `gaps`, from the SimPy processes."""
        env, times, sizes = simpy.Environment(), [0.0], list[int]()

        def arrive(size: int) -> None:
            times.append(env.now)
            sizes.append(size)

        self.start(env, rng, arrive)
        while True:
            while len(sizes) < CHUNK // 4:
                env.step()
            yield _gaps_of_jobs(np.diff(times).clip(min=_INSTANT), np.array(sizes))
            del times[:-1], sizes[:]


def _gaps_of_jobs(gaps: Array, sizes: Array) -> Array:
    """Turn the gaps between batches into those between jobs, with a zero for each further job of a batch."""
    result = np.zeros(sizes.sum())
    result[sizes.cumsum() - sizes] = gaps
    return result


def one_by_one(chunks: Iterator[Array]) -> Iterator[float]:
    """The entries of a stream of arrays."""
    for chunk in chunks:
        yield from chunk.tolist()


class _GapSource(Source):
    """A source whose story is just to wait for each gap."""

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        def story() -> Story:
            size = 0
            for gap in one_by_one(self.gaps(rng)):
                if gap:
                    if size:
                        arrive(size)
                    yield env.timeout(gap)
                size = 1 if gap else size + 1

        env.process(story())


@dataclass(frozen=True)
class Renewal(_GapSource):
    """Independent gaps. The first is cut short at random, so that two regular sources do not march in step."""

    gap: Sampler

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        yield self.gap.sample(rng, 1) * rng.random()
        while True:
            yield self.gap.sample(rng, CHUNK)


@dataclass(frozen=True, eq=False)
class Replay(_GapSource):
    """The gaps of a trace, repeated without end, starting at a random job."""

    trace: Array

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        position = int(rng.integers(len(self.trace)))
        while True:
            yield self.trace[(position + np.arange(CHUNK)) % len(self.trace)]
            position += CHUNK


class Markovian(Source):
    """A batch Markovian arrival process: the phase moves by blocks[k] with k jobs, and by blocks[0] with none."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        size = len(blocks[0])
        self.blocks = np.array([blocks[0] - np.diag(blocks[0].diagonal()), *blocks[1:]], dtype=float)
        rates = np.hstack(list(self.blocks))
        self.walk = Walk(rates, np.tile(np.arange(size), len(blocks)), np.repeat(np.arange(len(blocks)), size))

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        phase = 0
        while True:
            times, sizes, phase = self.walk.until_jobs(rng, np.full(CHUNK, phase), restart=False)
            yield _gaps_of_jobs(times, sizes)

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        next(self.gaps(rng))  # declines a walk that is too long

        def story() -> Story:
            step, phase = stepper(self.walk, rng), 0
            while True:
                time, phase, size = step(phase)
                yield env.timeout(time)
                if size:
                    arrive(size)

        env.process(story())


@dataclass(frozen=True)
class Batched(Source):
    """Each job of `source` is replaced by a batch, whose number of jobs is drawn by `size`."""

    source: Source
    size: Callable[[np.random.Generator, int], Array]

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        return (_gaps_of_jobs(gaps, self.size(rng, len(gaps))) for gaps in self.source.gaps(rng))

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        size = drawn(partial(self.size, rng))
        self.source.start(env, rng, lambda jobs: arrive(sum(int(size()) for _ in range(jobs))))


@dataclass(frozen=True)
class Thinned(Source):
    """Job n of `source` is kept with the chance keep[n % len(keep)]."""

    source: Source
    keep: Sequence[float]

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        seen, carried = 0, 0.0
        for gaps in self.source.gaps(rng):
            kept = rng.random(len(gaps)) < np.take(self.keep, (seen + np.arange(len(gaps))) % len(self.keep))
            sums = np.add.reduceat(np.r_[gaps, 0.0], np.r_[0, np.flatnonzero(kept) + 1])
            sums[0] += carried
            seen, carried = seen + len(gaps), sums[-1]
            yield sums[:-1]

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        uniform, chances = drawn(rng.random), cycle(self.keep)

        def sieve(jobs: int) -> None:
            if kept := sum(uniform() < next(chances) for _ in range(jobs)):
                arrive(kept)

        self.source.start(env, rng, sieve)


@dataclass(frozen=True)
class Superposed(Source):
    """The jobs of independent sources together."""

    parts: Sequence[Source]

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        streams = [part.gaps(rng) for part in self.parts]
        ahead = [np.empty((2, 0)) for _ in streams]  # rows: the time from now, and the gap
        while True:
            for index, stream in enumerate(streams):
                while ahead[index].shape[1] < CHUNK // 4 or np.ptp(ahead[index][0]) == 0:
                    gaps, last = next(stream), ahead[index][0, -1:].sum()
                    ahead[index] = np.hstack([ahead[index], [last + gaps.cumsum(), gaps]])
            horizon = min(known[0, -1] for known in ahead)
            times, own_gaps = np.hstack([known[:, known[0] < horizon] for known in ahead])
            order = np.argsort(times, kind="stable")
            ahead = [known[:, known[0] >= horizon] - [[times.max()], [0]] for known in ahead]
            yield np.where(own_gaps[order] > 0, np.diff(times[order], prepend=0).clip(min=_INSTANT), 0)

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        for part in self.parts:
            part.start(env, rng, arrive)


@dataclass(frozen=True)
class Departures(Source):
    """The jobs that leave one server with room for `capacity`."""

    arrivals: Source
    service: Sampler
    capacity: int

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        now, admitted, ends = 0.0, 0, np.zeros(self.capacity)
        for gaps in self.arrivals.gaps(rng):
            leaving, now, admitted = _departures(gaps, self.service.sample(rng, len(gaps)), ends, now, admitted)
            yield np.diff(leaving).clip(min=_INSTANT)

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        serve, work, present = self.service.teller(rng), Bell(env), 0

        def join(jobs: int) -> None:
            nonlocal present
            present = min(present + jobs, self.capacity)
            work.ring()

        def server() -> Story:
            nonlocal present
            while True:
                if not present:
                    yield work.wait()
                yield from serve(env)
                present -= 1
                arrive(1)

        env.process(server())
        self.arrivals.start(env, rng, join)


@jit
def _departures(gaps: Array, services: Array, ends: Array, now: float, admitted: int) -> tuple[Array, float, int]:
    """Return the previous departure time followed by the new ones, the clock, and the number of jobs admitted so far.

    `ends` is a ring of the latest departure times, one for each place in the system. A job finds room if the oldest of
    them has passed.
    """
    leaving, count = np.empty(len(gaps) + 1), 1
    leaving[0] = ends[(admitted - 1) % len(ends)]
    for job in range(len(gaps)):
        now += gaps[job]
        if ends[admitted % len(ends)] <= now:
            leaving[count] = ends[admitted % len(ends)] = max(now, leaving[count - 1]) + services[job]
            admitted, count = admitted + 1, count + 1
    return leaving[:count], now, admitted
