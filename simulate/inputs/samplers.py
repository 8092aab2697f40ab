"""Random times. A composite is drawn by drawing its parts, never from a matrix built for it.

Each sampler draws in two ways: in bulk, and as a SimPy story that lasts one such time.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Literal

import numpy as np
import scipy
import simpy

from simulate.errors import CannotSimulateError
from simulate.inputs.walks import Walk
from simulate.story import Story, drawn
from simulate.stream import Array

Teller = Callable[[simpy.Environment], Story]

_MOST_GRID = 4_000_000  # a limit on memory: entries of a table
_BLOCK = 1 << 15  # a round number of draws at once; to change it changes the results of a seed


class Sampler(ABC):
    """Independent times with one law."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` times."""

    def teller(self, rng: np.random.Generator) -> Teller:
        """Return a function that starts a SimPy story, which lasts one newly drawn time at each call."""
        draw = drawn(partial(self.sample, rng))

        def story(env: simpy.Environment) -> Story:
            yield env.timeout(draw())

        return story


@dataclass(frozen=True)
class Drawn(Sampler):
    """A law that NumPy draws from."""

    draw: Callable[[np.random.Generator, int], Array]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return self.draw(rng, count)


def constant(value: float) -> Sampler:
    """Always the same time."""
    return Drawn(lambda rng, count: np.full(count, float(value)))


def exponential(rate: float) -> Sampler:
    """The exponential law with this rate."""
    return Drawn(lambda rng, count: rng.standard_exponential(count) / rate)


def scaled(sampler: Sampler, factor: float) -> Sampler:
    """Each time multiplied by `factor`."""
    return Drawn(lambda rng, count: factor * sampler.sample(rng, count))


def choose(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """Draw indices in proportion to the weights."""
    cumulative = np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative[:-1], rng.random(count) * cumulative[-1], side="right"))


class Phases(Sampler):
    """The time that a chain, started by `alpha`, takes to leave the states of `matrix`."""

    def __init__(self, alpha: Array, matrix: Array, *, discrete: bool = False) -> None:
        size, lacking = len(alpha), 1 - alpha.sum()
        self._starts = np.r_[alpha, lacking if lacking > 1e-9 else 0.0]
        moves = matrix if discrete else matrix - np.diag(matrix.diagonal())
        rates = np.column_stack([moves, discrete - matrix.sum(axis=1)])
        self._walk = Walk(rates, np.arange(size + 1), np.eye(size + 1, dtype=np.int64)[size], discrete=discrete)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        starts, times = choose(rng, self._starts, count), np.zeros(count)
        if (begun := starts < len(self._starts) - 1).any():
            times[begun] = self._walk.until_jobs(rng, starts[begun], restart=True)[0]
        return times

    def teller(self, rng: np.random.Generator) -> Teller:
        self.sample(rng, 100)  # declines a walk that is too long
        first, end = drawn(partial(choose, rng, self._starts)), len(self._starts) - 1
        step = stepper(self._walk, rng)

        def story(env: simpy.Environment) -> Story:
            phase = int(first())
            while phase != end:
                time, phase, _ = step(phase)
                yield env.timeout(time)

        return story


def stepper(walk: Walk, rng: np.random.Generator) -> Callable[[int], tuple[float, int, int]]:
    """Return a function from a phase to the time spent in it, the next phase, and the jobs that the move brings."""
    uniform, unit = drawn(rng.random), drawn(rng.standard_exponential)
    firsts, cumulative, targets, jobs = (x.tolist() for x in (walk.firsts, walk.cumulative, walk.targets, walk.jobs))

    def step(phase: int) -> tuple[float, int, int]:
        last = firsts[phase + 1] - 1
        move = bisect_right(cumulative, uniform() * cumulative[last], firsts[phase], last)
        return 1.0 if walk.discrete else unit() / cumulative[last], targets[move], jobs[move]

    return step


class Tabulated(Sampler):
    """A matrix-exponential or matrix-geometric law, drawn by inverting a table of its distribution function.

    Its matrix A need not hold rates, so there is no chain to walk. The tail alpha exp(A t) 1 is tabulated in steps of
    0.003 over the spectral radius of A, a round choice that makes linear interpolation good to about 1e-6. In discrete
    time the tail is alpha A^n 1. The table doubles until the tail is below 1e-13, and CannotSimulateError is raised if
    it grows too long.
    """

    def __init__(self, alpha: Array, matrix: Array, *, discrete: bool = False) -> None:
        self._alpha, self._matrix, self._discrete = alpha, matrix, discrete

    @cached_property
    def _table(self) -> tuple[float, Array]:
        step = 1.0 if self._discrete else 0.003 / np.abs(np.linalg.eigvals(self._matrix)).max()
        leap, rows = self._matrix if self._discrete else scipy.linalg.expm(self._matrix * step), self._alpha[None]
        while rows[-1].sum() > 1e-13:
            if len(rows) > _MOST_GRID // len(leap):
                raise CannotSimulateError("the law spans too many time scales to be tabulated")
            rows, leap = np.vstack([rows, rows @ leap]), leap @ leap
        return step, np.maximum.accumulate(1 - rows.sum(axis=1))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        (step, cdf), draws = self._table, rng.random(count)
        if self._discrete:
            return np.searchsorted(cdf, draws, side="right").astype(float)
        return np.asarray(step * np.interp(draws, cdf, np.arange(len(cdf))))


@dataclass(frozen=True)
class Combination(Sampler):
    """The sum, the smallest or the largest of independent times."""

    kind: Literal["sum", "min", "max"]
    parts: Sequence[Sampler]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        join = {"sum": np.add, "min": np.minimum, "max": np.maximum}[self.kind]
        return np.asarray(reduce(join, (part.sample(rng, count) for part in self.parts)))

    def teller(self, rng: np.random.Generator) -> Teller:
        tellers = [part.teller(rng) for part in self.parts]

        def story(env: simpy.Environment) -> Story:
            if self.kind == "sum":
                for tell in tellers:
                    yield from tell(env)
            else:
                yield (env.any_of if self.kind == "min" else env.all_of)([env.process(tell(env)) for tell in tellers])

        return story


@dataclass(frozen=True)
class Mixture(Sampler):
    """A time drawn from one of the parts, which is chosen in proportion to `probabilities`."""

    parts: Sequence[Sampler]
    probabilities: Sequence[float]

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        chosen, times = choose(rng, np.array(self.probabilities), count), np.empty(count)
        for index, part in enumerate(self.parts):
            times[chosen == index] = part.sample(rng, int((chosen == index).sum()))
        return times

    def teller(self, rng: np.random.Generator) -> Teller:
        tellers = [part.teller(rng) for part in self.parts]
        pick = drawn(partial(choose, rng, np.array(self.probabilities)))
        return lambda env: tellers[int(pick())](env)


def conditioned(x: Sampler, y: Sampler, holds: Callable[[Array, Array], Array]) -> Sampler:
    """X given that holds(X, Y), by throwing the other pairs away."""

    def draw(rng: np.random.Generator, count: int) -> Array:
        kept, tried, found = [np.empty(0)], 0, 0
        while found < count:
            if tried > 1000 * (found + 100):
                raise CannotSimulateError("the condition holds less than once in 1000 draws")
            size = min(_BLOCK, math.ceil((count - found) * (tried + 1) / (found + 1)) + 16)
            times = x.sample(rng, size)
            kept.append(times[holds(times, y.sample(rng, size))])
            tried, found = tried + size, found + len(kept[-1])
        return np.concatenate(kept)[:count]

    return Drawn(draw)


class TimeToRenewal(Sampler):
    """The equilibrium law of `gap`: the wait for the next renewal, from Poisson instants on a long renewal path.

    Instants that fall in the same gap give dependent times. There is one instant to about eight gaps.
    """

    def __init__(self, gap: Sampler) -> None:
        self._gap, self._spacing, self._ready = gap, 0.0, np.empty(0)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        while len(self._ready) < count:
            times = np.cumsum(self._gap.sample(rng, 8 * _BLOCK))
            self._spacing = self._spacing or times[-1] / _BLOCK  # fixed once: a longer stretch gets more instants
            instants = rng.random(rng.poisson(min(times[-1] / self._spacing, _MOST_GRID))) * times[-1]
            self._ready = np.r_[self._ready, times[np.searchsorted(times, instants)] - instants]
        times, self._ready = np.split(self._ready, [count])
        return times
