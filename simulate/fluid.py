"""The path of a fluid level, seen at the events of a Poisson clock. Those see time averages, and thin the switching.

Without variance the path is exact. With it, reflection and absorption are exact too, by the extreme of a Brownian
bridge. Only a diffusion across a border needs short steps. Two runs, one with steps twice as long in level, then
measure the bias and cancel its leading term, and the interval includes the noise of both.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy

from simulate.jit import inlined, jit
from simulate.stream import ANY, Array, Stream
from simulate.twins.twin import Story, drawn

_MOST_AT_ONCE = 1 << 16
_SIGMAS = 6.0  # the distance, in standard deviations of a step, at which the far barrier is out of its reach

Observations = tuple[Array, Array, float]  # levels, phases, and the time that passed


class FluidTables:
    """Region k reaches from edges[k] to edges[k + 1]. `absorbs` is for the lower and the upper barrier."""

    def __init__(
        self, edges: Array, generators: Array, rates: Array, variances: Array, absorbs: tuple[bool, bool]
    ) -> None:
        switching = generators * (1 - np.eye(generators.shape[1]))
        own = (rates**2 / np.where(variances > 0, variances, np.inf)).max() + variances.max() / edges[-1] ** 2
        self.clock = float(switching.sum(axis=2).max() or own or 1.0)
        self.cumulative = switching.cumsum(axis=2) / self.clock
        self.edges, self.rates, self.variances = edges, rates, variances
        self.geometry = edges, rates.ravel(), variances.ravel(), *absorbs
        self.stepped = len(rates) > 1 and bool(variances.any())
        scale = math.sqrt(variances[variances > 0].min(initial=np.inf) / self.clock)
        self.shortest = min(scale, np.diff(edges).min()) / 8


@inlined
def flow(
    rng: np.random.Generator, geometry: Any, shortest: float, x: float, phase: int, left: float
) -> tuple[float, int]:
    """Move the level for the time `left`. Return it, and the number of steps taken."""
    edges, rates, variances, low_absorbs, high_absorbs = geometry
    last, size, steps = len(edges) - 2, len(rates) // (len(edges) - 1), 0
    while left > 0:
        k, steps = 0, steps + 1
        while k < last and x >= edges[k + 1]:
            k += 1
        here = k * size + phase
        low, high, rate, variance = edges[k], edges[k + 1], rates[here], variances[here]
        if variance == 0:
            if k and x == low and rate <= 0 and (rate < 0 if variances[here - size] else rates[here - size] < 0):
                x = low * (1 - 2e-16)
                continue
            end = high if rate > 0 else low
            if rate == 0 or x == end:
                break
            needed = (end - x) / rate
            x, left = (end, left - needed) if needed <= left else (min(max(x + rate * left, low), high), 0.0)
            continue
        if (x == 0 and low_absorbs) or (x == edges[-1] and high_absorbs):
            break
        border = min(x - low if k else math.inf, high - x if k < last else math.inf)
        stride = min(max(x, edges[-1] - x) / _SIGMAS, max(shortest, border / 4))
        time = min(left, stride * stride / variance, stride / (abs(rate) + 1e-300))
        move = rate * time + math.sqrt(variance * time) * rng.standard_normal()
        swing = math.sqrt(move * move + 2 * variance * time * rng.standard_exponential())
        if x < edges[-1] - x:
            over = (swing - move) / 2 - x
            x = x + move if over <= 0 else 0.0 if low_absorbs else x + move + over
        else:
            over = x + (swing + move) / 2 - edges[-1]
            x = x + move if over <= 0 else edges[-1] if high_absorbs else x + move - over
        if k < last and x > high and variances[here + size] == 0:
            x = high
        elif k and x < low and variances[here - size] == 0:
            x = low * (1 - 2e-16)
        x, left = min(max(x, 0.0), edges[-1]), left - time
    return x, steps


@jit
def _observe(
    rng: np.random.Generator, tables: Any, x: float, phase: int, events: int, horizon: float
) -> tuple[Array, Array, float, float, int]:
    """With a finite `horizon`, start afresh again and again, and observe only then."""
    geometry, shortest, cumulative, clock = tables
    levels, phases, first = np.empty(events + 1), np.empty(events + 1, dtype=np.int64), phase
    count, now, edges = 0, 0.0, geometry[0]
    rates, plain = geometry[1], len(cumulative) == 1 and not geometry[2].any()
    while events > 0 or (now > 0 and horizon < math.inf):
        time = min(rng.standard_exponential() / clock, horizon - now)
        if plain:  # the same as `flow`, with no branch to predict
            x, steps = min(max(x + rates[phase] * time, 0.0), edges[-1]), 1
        else:
            x, steps = flow(rng, geometry, shortest, x, phase, time)
        events, ended, now = events - 1 - steps // 4, time == horizon - now, now + time
        if ended or horizon == math.inf:
            levels[count], phases[count], count = x, phase, count + 1
        if ended:
            x, phase, now = 0.0, first, 0.0
            continue
        k = 0
        while k + 1 < len(cumulative) and x >= edges[k + 1]:
            k += 1
        draw, following = rng.random(), 0
        for other in range(cumulative.shape[2]):
            following += cumulative[k, phase, other] <= draw
        phase = following if following < cumulative.shape[2] else phase
    return levels[:count], phases[:count], now, x, phase


class CompiledFluid:
    """The compiled engine. An event is one tick of the clock, or four short steps."""

    def __init__(self, rng: np.random.Generator, tables: FluidTables, phase: int, coarseness: float = 1.0) -> None:
        self._rng, self._first = rng, phase
        self._tables = tables.geometry, tables.shortest * coarseness, tables.cumulative, tables.clock
        self.level, self._phase = 0.0, phase

    def run(self, events: int) -> Observations:
        levels, phases, time, self.level, self._phase = _observe(
            self._rng, self._tables, self.level, self._phase, events, math.inf
        )
        return levels, phases, time

    def replications(self, events: int, t: float) -> Observations:
        levels, phases, *_ = _observe(self._rng, self._tables, 0.0, self._first, events, t)
        return levels, phases, 0.0


class FluidTwin:
    """The SimPy twin: a tank that is brought up to date whenever the clock asks the source whether it switches."""

    def __init__(self, rng: np.random.Generator, tables: FluidTables, phase: int, coarseness: float = 1.0) -> None:
        self._first, self._shortest = phase, tables.shortest * coarseness
        self._rng: Any = SimpleNamespace(
            standard_normal=drawn(rng.standard_normal), standard_exponential=drawn(rng.standard_exponential)
        )
        self._geometry = tuple(np.asarray(part).tolist() for part in tables.geometry)
        self._cumulative, self._clock = tables.cumulative.tolist(), tables.clock
        self._uniform, self._unit = drawn(rng.random), drawn(rng.standard_exponential)
        self._env, self._seen, self._steps = simpy.Environment(), list[tuple[float, int]](), 0
        self._env.process(self._tank(self._env, math.inf))

    def _tank(self, env: simpy.Environment, horizon: float) -> Story:
        level, phase, fill = 0.0, self._first, getattr(flow, "py_func", flow)
        while True:
            time = min(self._unit() / self._clock, left := horizon - env.now)
            yield env.timeout(time)
            level, steps = fill(self._rng, self._geometry, self._shortest, level, phase, time)
            self._steps += 1 + steps // 4
            if time == left or horizon == math.inf:
                self._seen.append((level, phase))
            if time == left:
                return
            row = self._cumulative[bisect_right(self._geometry[0], level, hi=len(self._cumulative)) - 1][phase]
            following = bisect_right(row, self._uniform())
            phase = following if following < len(row) else phase

    def _collect(self, events: int, step: Callable[[], None]) -> Observations:
        before, self._seen, self._steps = self._env.now, [], 0
        while self._steps < events:
            step()
        levels, phases = np.array(self._seen).T
        return levels, phases, self._env.now - before

    def run(self, events: int) -> Observations:
        return self._collect(events, self._env.step)

    def replications(self, events: int, t: float) -> Observations:
        def once() -> None:
            env = simpy.Environment()
            env.process(self._tank(env, t))
            env.run()

        return self._collect(events, once)


@dataclass(frozen=True)
class FluidStatistic:
    """The mean of a function of levels and phases: in the long run, or at the time `t`. `per` makes it a ratio."""

    values: Callable[[Array, Array], Array]
    limits: tuple[float, float]
    t: float | None = None
    per: Callable[[Array, Array], Array] | None = None


class FluidAverages(Stream):
    """`paths` is one path, or a fine one and a coarse one."""

    def __init__(self, paths: list[CompiledFluid] | list[FluidTwin], statistics: Mapping[str, FluidStatistic]) -> None:
        self.statistics = {name: entry.limits for name, entry in statistics.items()}
        self._paths, self._wanted = paths, list(statistics.values())
        self._times = list(dict.fromkeys(entry.t for entry in self._wanted))

    def advance(self, events: int) -> Array:
        if events > _MOST_AT_ONCE:
            return self.advance(events // 2) + self.advance(events - events // 2)
        fine, *coarse = (self._totals(path, events // len(self._paths)) for path in self._paths)
        for other in coarse:  # twice the fine ratio less the coarse one, which is independent of it
            fine[1:] = np.column_stack(
                [2 * fine[:, 0] * other[:, 1] - other[:, 0] * fine[:, 1], fine[:, 1] * other[:, 1]]
            )[1:]
        return fine

    def _totals(self, path: CompiledFluid | FluidTwin, events: int) -> Array:
        share = max(1, events // max(1, len(self._times)))
        seen = {t: path.run(share) if t is None else path.replications(share, t) for t in self._times}
        rows = [(seen[None][0].mean() * seen[None][2], seen[None][2]) if None in seen else (events, events)]
        for entry in self._wanted:
            levels, phases, _ = seen[entry.t]
            rows.append(
                (entry.values(levels, phases).sum(), entry.per(levels, phases).sum() if entry.per else len(levels))
            )
        return np.array(rows, dtype=float)


class FluidDrift(Stream):
    """The net speed, named `drift`, of a level that is kept too high to meet a boundary."""

    def __init__(self, path: CompiledFluid, height: float) -> None:
        self.statistics = {"drift": ANY}
        self._path, self._height = path, height

    def advance(self, events: int) -> Array:
        self._path.level = self._height
        time = self._path.run(events)[2]
        return np.array([[self._path.level - self._height, time]] * 2)
