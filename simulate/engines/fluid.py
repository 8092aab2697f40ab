"""The compiled engine for a fluid queue, which observes the level at the ticks of a Poisson clock.

The clock is at least as fast as any phase is left. At a tick, phase i becomes j with the chance q_ij / clock, by the
generator of the region in which the level then lies, and otherwise stays. Poisson ticks see time averages, so the plain
mean of the observations estimates a long-run measure. Between ticks the phase is fixed, and `flow` moves the level. A
tick costs O(phases), plus the steps of `flow`.

Without variance the path is exact. With it, reflection and absorption are exact too, by the extreme of a Brownian
bridge. Only a diffusion across a border between regions needs short steps, which bias the result in proportion to their
length in level. Two runs, one with steps twice as long, then cancel that term as 2 fine - coarse, and the interval
includes the noise of both; see `FluidAverages`.
"""

import math
from typing import Any

import numpy as np

from simulate.inputs.fluid import FluidTables
from simulate.jit import inlined, jit
from simulate.observers.fluid import Observations
from simulate.stream import ANY, Array, Stream

# The far barrier is kept this many standard deviations of a step away, so that a step can meet only the near one.
# It is a round margin: the normal tail there is 1e-9.
_SIGMAS = 6.0
# Round choices: a tilted path is split or thinned once it is this many e-folds off, into at most so many copies.
_WINDOW, _COPIES = 1.0, 16


@inlined
def flow(
    rng: np.random.Generator, geometry: Any, shortest: float, x: float, phase: int, left: float
) -> tuple[float, int]:
    """Move the level x for the time `left`, in one phase. Return the new level, and the number of steps taken.

    Without variance the level moves at its region's rate r to the next edge, where it crosses or stays. With the
    variance v, a step of length t draws a free move and then the extremes of the Brownian bridge that makes it:

        move = r t + sqrt(v t) Z,    swing = sqrt(move^2 + 2 v t E),    extreme = (move -+ swing) / 2,

    where Z is standard normal and E is standard exponential. If the extreme passes the nearer barrier, the level is
    absorbed there, or is reflected by pushing it back by the overshoot. Near a border, a step's stride in level is a
    quarter of the distance to it, but need not be less than `shortest`.
    """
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
            x = low * (1 - 2e-16) if rates[here - size] < 0 else low
        x, left = min(max(x, 0.0), edges[-1]), left - time
    return x, steps


@jit
def _observe(
    rng: np.random.Generator, tables: Any, x: float, phase: int, events: int, horizon: float
) -> tuple[Array, Array, Array, float, int]:
    """Run for `events` ticks. Return the levels, phases and waits observed, and the last level and phase.

    With an infinite `horizon` every tick is observed. With a finite one the path starts again and again from level 0
    and the given phase, and is observed only at that time.
    """
    geometry, shortest, cumulative, clock = tables
    levels, phases, first = np.empty(events + 1), np.empty(events + 1, dtype=np.int64), phase
    waits, count, now, edges = np.empty(events + 1), 0, 0.0, geometry[0]
    rates, linear = geometry[1], len(cumulative) == 1 and not geometry[2].any()
    while events > 0 or (now > 0 and horizon < math.inf):
        time = min(rng.standard_exponential() / clock, horizon - now)
        if linear:  # one region and no variance: the same as `flow`, with no branch to predict
            x, steps = min(max(x + rates[phase] * time, 0.0), edges[-1]), 1
        else:
            x, steps = flow(rng, geometry, shortest, x, phase, time)
        events, ended, now = events - 1 - steps // 4, time == horizon - now, now + time
        if ended or horizon == math.inf:
            levels[count], phases[count], waits[count], count = x, phase, time, count + 1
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
    return levels[:count], phases[:count], waits[:count], x, phase


@jit
def tilted_ticks(rng: np.random.Generator, tables: Any, tilt: Any, stack: Array, size: int) -> tuple[Array, int]:
    """Follow the first `size` paths of the stack until they are home; `sharp.fluid_tilt` has the method.

    A row of the stack holds a level and a phase just before a tick, the logarithm of the weight, and that of the
    importance at the start (NaN at first). Return at most 2^16 legs, as rows (level before, level after, phase, log
    weight), and the number of paths that remain.
    """
    geometry, clock, base, common = tables
    cuts, rates, thetas, offsets, log_v, log_next, cumulative = tilt
    legs, count = np.empty((1 << 16, 4)), 0
    while size and count < len(legs):
        size -= 1
        x, phase, weight, first = stack[size, 0], int(stack[size, 1]), stack[size, 2], stack[size, 3]
        k = np.searchsorted(cuts, x, side="right") - 1
        while count < len(legs):
            importance = offsets[k] + thetas[k] * x + log_next[k, phase]
            first = importance if math.isnan(first) else first
            excess = weight + importance - first
            if excess < -_WINDOW:
                if rng.random() >= math.exp(excess):
                    break
                weight -= excess
            elif excess > _WINDOW and size + _COPIES < len(stack):
                copies = int(min(math.exp(excess), _COPIES))
                weight -= math.log(copies)
                for _ in range(copies - 1):
                    stack[size], size = (x, float(phase), weight, first), size + 1
            draw, following = rng.random(), 0
            for other in range(cumulative.shape[2] - 1):
                following += cumulative[k, phase, other] <= draw
            weight, phase, before = weight + log_next[k, phase] - log_v[k, following], following, x
            rate, draw = rates[k, phase], rng.standard_exponential()
            tilted = clock - thetas[k] * rate
            inside = (cuts[k + (rate > 0)] - x) / rate if rate else 0.0
            if draw < tilted * inside:
                x = min(max(x + rate * draw / tilted, cuts[k]), cuts[k + 1], geometry[0][-1])
                weight += math.log(clock / tilted) - thetas[k] * rate * draw / tilted
            else:
                x = flow(rng, geometry, 0.0, x, phase, inside + (draw - tilted * inside) / clock)[0]
                weight -= thetas[k] * rate * inside
            if not cuts[k] <= x < cuts[k + 1]:
                k = np.searchsorted(cuts, x, side="right") - 1
            legs[count, 0], legs[count, 1], legs[count, 2], legs[count, 3], count = before, x, phase, weight, count + 1
            if x <= base and common[phase]:
                break
        else:
            stack[size], size = (x, float(phase), weight, first), size + 1
    return legs[:count], size


class CompiledFluid:
    """The compiled engine. An event is one tick of the clock, or four short steps."""

    def __init__(self, rng: np.random.Generator, tables: FluidTables, phase: int, coarseness: float = 1.0) -> None:
        self._rng, self._first = rng, phase
        self._tables = tables.geometry, tables.shortest * coarseness, tables.cumulative, tables.clock
        self.level, self.phase = 0.0, phase

    def run(self, events: int) -> Observations:
        start = self.level
        levels, phases, waits, self.level, self.phase = _observe(
            self._rng, self._tables, self.level, self.phase, events, math.inf
        )
        return Observations(levels, phases, float(waits.sum()), (np.r_[start, levels[:-1]], levels, phases), waits)

    def replications(self, events: int, t: float) -> Observations:
        levels, phases, *_ = _observe(self._rng, self._tables, 0.0, self._first, events, t)
        return Observations(levels, phases)


class FluidDrift(Stream):
    """The net speed, named `drift`, of a level that is kept too high to meet a boundary."""

    def __init__(self, path: CompiledFluid, height: float) -> None:
        self.statistics = {"drift": ANY}
        self._path, self._height = path, height

    def advance(self, events: int) -> Array:
        self._path.level = self._height
        time = self._path.run(events).time
        return np.array([[self._path.level - self._height, time]] * 2)
