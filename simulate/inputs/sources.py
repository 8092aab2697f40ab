"""Streams of arriving jobs. A composite runs its parts, never a matrix built for it.

Each source runs in two ways: as arrays of the times between jobs, with zeros inside a batch, and as SimPy processes.

A source also knows its rate, and after each job its *lead*: how many more jobs than rate * time are still expected,
given its state. So 1 - rate * gap + (the change of the lead) has mean 0 whatever came before, as the controls need.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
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

    @cached_property
    def rate(self) -> float:
        """Jobs in a unit of time, or NaN if that is not known exactly. Then the leads mean nothing."""
        return math.nan

    @abstractmethod
    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Yield the times between jobs and the lead after each job, some thousands at a time."""

    def gaps(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the times between jobs alone."""
        return (gaps for gaps, _ in self.gaps_and_leads(rng))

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


def _leads_of_jobs(leads: Array, sizes: Array) -> Array:
    """Turn the leads after batches into those after jobs, which count the rest of the batch too."""
    return np.asarray(np.repeat(leads + sizes.cumsum(), sizes) - np.arange(1, sizes.sum() + 1))


def _cyclic_leads(excess: Array) -> Array:
    """The leads in a cycle whose steps bring so many more jobs than the rate would. They are centred on 0."""
    return np.asarray(excess.cumsum().mean() - excess.cumsum())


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
    mean: float = math.nan

    @cached_property
    def rate(self) -> float:
        return 1 / self.mean if self.mean else math.nan

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        yield self.gap.sample(rng, 1) * rng.random(), np.zeros(1)
        while True:
            yield self.gap.sample(rng, CHUNK), np.zeros(CHUNK)


@dataclass(frozen=True, eq=False)
class Replay(_GapSource):
    """The gaps of a trace, repeated without end, starting at a random job."""

    trace: Array

    @cached_property
    def rate(self) -> float:
        return float(1 / self.trace.mean())

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        position, leads = int(rng.integers(len(self.trace))), _cyclic_leads(1 - self.rate * self.trace)
        while True:
            places = (position + np.arange(CHUNK)) % len(self.trace)
            yield self.trace[places], leads[places]
            position += CHUNK


class Markovian(Source):
    """A batch Markovian arrival process: the phase moves by blocks[k] with k jobs, and by blocks[0] with none."""

    def __init__(self, blocks: Sequence[Array]) -> None:
        size = len(blocks[0])
        self.blocks = np.array([blocks[0] - np.diag(blocks[0].diagonal()), *blocks[1:]], dtype=float)
        rates = np.hstack(list(self.blocks))
        self.walk = Walk(rates, np.tile(np.arange(size), len(blocks)), np.repeat(np.arange(len(blocks)), size))
        self.rate, self._leads = self._rate_and_leads()

    def _rate_and_leads(self) -> tuple[float, Array]:
        """Solve Q h = rate - r for the leads h, where Q is the generator of the phase and r has each phase's rate."""
        moves, rates = self.blocks.sum(axis=0), np.arange(len(self.blocks)) @ self.blocks.sum(axis=2)
        np.fill_diagonal(moves, 0)
        system = np.diag(moves.sum(axis=1)) - moves
        system[:, 0] = 1  # h[0] is 0 for now, and the rate takes its place among the unknowns
        try:
            solution, shares = np.linalg.solve(system, rates), np.linalg.solve(system.T, np.eye(len(rates))[0])
        except np.linalg.LinAlgError:
            return math.nan, np.zeros(len(rates))
        leads = np.r_[0, solution[1:]]
        return float(solution[0]), leads - shares @ leads

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        phase, batches = 0, len(self.blocks) > 2
        while True:
            times, sizes, phases = self.walk.until_jobs(rng, np.full(CHUNK, phase), restart=False)
            phase, leads = phases[-1], self._leads[phases]
            yield (_gaps_of_jobs(times, sizes), _leads_of_jobs(leads, sizes)) if batches else (times, leads)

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
    mean_size: float = math.nan

    @cached_property
    def rate(self) -> float:
        return self.mean_size * self.source.rate

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        for gaps, leads in self.source.gaps_and_leads(rng):
            sizes = self.size(rng, len(gaps))
            yield _gaps_of_jobs(gaps, sizes), _leads_of_jobs(self.mean_size * leads, sizes)

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        size = drawn(partial(self.size, rng))
        self.source.start(env, rng, lambda jobs: arrive(sum(int(size()) for _ in range(jobs))))


@dataclass(frozen=True)
class Thinned(Source):
    """Job n of `source` is kept with the chance keep[n % len(keep)]."""

    source: Source
    keep: Sequence[float]

    @cached_property
    def rate(self) -> float:
        return float(np.mean(self.keep)) * self.source.rate

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        seen, carried, keep = 0, 0.0, np.array(self.keep)
        own = _cyclic_leads(keep - keep.mean())
        for gaps, leads in self.source.gaps_and_leads(rng):
            places = (seen + np.arange(len(gaps))) % len(keep)
            kept = np.flatnonzero(rng.random(len(gaps)) < keep[places])
            sums = np.add.reduceat(np.r_[gaps, 0.0], np.r_[0, kept + 1])
            sums[0] += carried
            seen, carried = seen + len(gaps), sums[-1]
            yield sums[:-1], keep.mean() * leads[kept] + own[places[kept]]

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        uniform, chances = drawn(rng.random), cycle(self.keep)

        def sieve(jobs: int) -> None:
            if kept := sum(uniform() < next(chances) for _ in range(jobs)):
                arrive(kept)

        self.source.start(env, rng, sieve)


@dataclass(frozen=True)
class Superposed(Source):
    """The jobs of independent sources together.

    The state includes the next job of each part. If that is due after the time t and will leave the lead h, the part
    adds 1 + h - (its rate) * t to the lead of the whole.
    """

    parts: Sequence[Source]

    @cached_property
    def rate(self) -> float:
        return sum(part.rate for part in self.parts)

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        streams = [part.gaps_and_leads(rng) for part in self.parts]
        ahead = [np.empty((3, 0)) for _ in streams]  # rows: the time from now, the gap, and the lead
        while True:
            for index, stream in enumerate(streams):
                while ahead[index].shape[1] < CHUNK // 4 or np.ptp(ahead[index][0]) == 0:
                    (gaps, leads), last = next(stream), ahead[index][0, -1:].sum()
                    ahead[index] = np.hstack([ahead[index], [last + gaps.cumsum(), gaps, leads]])
            horizon = min(known[0, -1] for known in ahead)
            counts = [int(np.searchsorted(known[0], horizon)) for known in ahead]
            times, own_gaps = np.hstack([known[:2, :n] for known, n in zip(ahead, counts, strict=True)])
            shares = [1 + known[2] - part.rate * known[0] for known, part in zip(ahead, self.parts, strict=True)]
            changes = np.hstack([np.diff(share[: n + 1]) for share, n in zip(shares, counts, strict=True)])
            order = np.argsort(times, kind="stable")
            ahead = [known[:, n:] - [[times.max()], [0], [0]] for known, n in zip(ahead, counts, strict=True)]
            leads = sum(share[0] for share in shares) + changes[order].cumsum() + self.rate * times[order]
            yield np.where(own_gaps[order] > 0, np.diff(times[order], prepend=0).clip(min=_INSTANT), 0), leads

    def start(self, env: simpy.Environment, rng: np.random.Generator, arrive: Arrive) -> None:
        for part in self.parts:
            part.start(env, rng, arrive)


@dataclass(frozen=True)
class Departures(Source):
    """The jobs that leave one server with room for `capacity`."""

    arrivals: Source
    service: Sampler
    capacity: int

    def gaps_and_leads(self, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        now, admitted, ends = 0.0, 0, np.zeros(self.capacity)
        for gaps in self.arrivals.gaps(rng):
            leaving, now, admitted = _departures(gaps, self.service.sample(rng, len(gaps)), ends, now, admitted)
            yield np.diff(leaving).clip(min=_INSTANT), np.zeros(len(leaving) - 1)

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
