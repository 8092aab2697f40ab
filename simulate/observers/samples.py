"""Statistics of independent times.

A variance is no ratio of totals within one run. It is one across two independent runs: with the sums n, S and Q of
1, x and x**2 in each, (Q n' + Q' n) / 2 - S S' has the mean n n' Var x. So some statistics here use two.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import simpy

from simulate.inputs.samplers import Sampler
from simulate.stream import NON_NEGATIVE, Array, Stream

_MOST_AT_ONCE = 1 << 20  # events; a limit on memory
_WINDOW_BIAS = 2e-4  # relative; a round choice, well below what the longest run resolves


def covariance_total(first: Array, second: Array) -> float:
    """n n' times the covariance, from the sums (n, S, Q) of two independent runs. Q may sum lagged products."""
    product = first[1] * second[1]
    total = float((first[2] * second[0] + second[2] * first[0]) / 2 - product)
    return total if abs(total) > 1e-13 * product else 0.0


def power_sums(values: Array) -> Array:
    """Return (n, S, Q): the number of values, their sum, and the sum of their squares."""
    return np.array([len(values), values.sum(), values @ values])


def window_for_density(total: Callable[[Array], Array], t: float, reaches: Array) -> tuple[float, float] | None:
    """The widest window about t, of these falling `reaches`, from which on narrower ones have the same mean density.

    That is judged by the integral `total`, and never by the density that is under test.
    """
    lows, highs = np.maximum(t - reaches, 0), t + reaches
    means = (total(highs) - total(lows)) / (highs - lows)
    widest = 1 + max(np.flatnonzero(np.abs(means - means[-1]) > _WINDOW_BIAS * means[-1]), default=-1)
    return None if widest > len(reaches) - 4 else (lows[widest], highs[widest])


class SampleStatistic(NamedTuple):
    """The mean of a function of the times. Without `values`, it is their squared coefficient of variation."""

    values: Callable[[Array], Array] | None
    limits: tuple[float, float] = NON_NEGATIVE


class SampleAverages(Stream):
    """Named statistics of independent times.

    An event is one time drawn, or with `story` one SimPy step. `largest` and `count` record what was drawn.
    """

    def __init__(
        self, sampler: Sampler, rng: np.random.Generator, functions: Mapping[str, SampleStatistic], *, story: bool
    ) -> None:
        self.statistics = {name: limits for name, (_, limits) in functions.items()}
        self.largest, self.count = 0.0, 0
        self._sampler, self._rng, self._functions = sampler, rng, functions
        self._tell = sampler.teller(rng) if story else None

    def _draw(self, events: int) -> Array:
        if self._tell is None:
            return self._sampler.sample(self._rng, events)
        times: list[float] = []
        while events > 0:
            env = simpy.Environment()
            process = env.process(self._tell(env))
            while not process.processed:
                env.step()
                events -= 1
            times.append(env.now)
        return np.array(times, dtype=float)

    def advance(self, events: int) -> Array:
        if events > _MOST_AT_ONCE:
            return self.advance(events // 2) + self.advance(events - events // 2)
        halves = self._draw(events // 2), self._draw(events - events // 2)
        times, (first, second) = np.concatenate(halves), map(power_sums, halves)
        self.largest, self.count = max(self.largest, times.max()), self.count + len(times)
        scv = covariance_total(first, second), first[1] * second[1]
        with np.errstate(over="ignore"):
            rows = [(values(times).sum(), len(times)) if values else scv for values, _ in self._functions.values()]
        return np.array([(len(times), len(times)), *rows], dtype=float)
