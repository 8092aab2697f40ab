"""Rare levels, waits and losses of a queue, from excursions under an exponential tilt (Siegmund's method).

With c servers, the services are tilted by s and the gaps by -c s, where s > 0 solves r_service(s) r_gap(-c s) = 1; see
`simulate.inputs.tilted`. The queue then grows, and the likelihood ratio falls by the factor r_gap with each level, and
by exp(-c s) with each unit of wait. So the cost of a given relative error grows only in proportion to the level.

An excursion begins when a job takes the last free server, and ends when a job finds a free one. Each job that leaves no
server free adds to a list the time F at which one will next be free. The next job waits until F, and the level is
c - 1 plus the number of these times yet to come. What is seen up to F is weighted by the ratio of the gaps so far, and
of the services up to F only. The time at each level after an arrival is counted over a separate, untilted gap: the
ratio of a tilted gap in progress would have an infinite variance at light loads.

There is no tilt if the service has a heavy tail or the load is 1 or more. Nothing is gained if it is rare for all the
servers to be busy.
"""

import math
from collections.abc import Mapping

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.inputs.tilted import Graph, Tilt
from simulate.jit import jit
from simulate.observers.queue import RareEvent
from simulate.sharp.excursions import Excursions
from simulate.stream import PROBABILITY, Array

_RING = 1 << 21  # a limit on memory: waiting jobs
_DEPTH = 150  # e-folds; a tabulated law ends at 200
_MARGIN = 4.0  # roulette begins this many e-folds beyond the farthest target, which adds about 2% to the variance

_Rules = tuple[int, int, float]  # servers, capacity, and the distance within which two times are a tie


def find_tilt(gaps: Graph, services: Graph, servers: int) -> float | None:
    """The positive root s, by doubling and bisection. None if there is none, or if the load is too close to 1."""

    def excess(s: float) -> float:
        return gaps.growth(-servers * s)[0] + services.growth(s)[0]

    low, high = 0.0, 1 / float((services.low + services.scale).max())
    for _ in range(60):
        if excess(high) < 0:
            low, high = high, 2 * high
        else:
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return low if services.growth(low)[0] > 3 * _DEPTH / _RING and excess(high) < math.inf else None


class QueueExcursions(Excursions):
    """The chances of those of the `events` that are within reach, under the tilt s. `limits` are servers and room."""

    def __init__(
        self,
        inputs: tuple[Graph, Graph],
        s: float,
        limits: tuple[int, int | None],
        events: Mapping[str, RareEvent],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rng)
        (gaps, services), (servers, capacity) = inputs, limits
        per_level, room = -gaps.growth(-servers * s)[0], capacity or math.inf

        def depth(x: RareEvent) -> float:
            """About minus the log of the chance. It is infinite for what excursions do not see in full."""
            if x.of_time:
                return servers * s * x.at if x.at >= 0 and (x.kind == "wait" or servers == 1) else math.inf
            level = x.at + (x.kind == "above")
            return (level - servers) * per_level if servers <= level <= room else math.inf

        events = {name: x for name, x in events.items() if depth(x) < _DEPTH}
        self.statistics, self._events = dict.fromkeys(events, PROBABILITY), list(events.values())
        self._plain, self._tilted = (gaps.tilt(0.0), services.tilt(0.0)), (gaps.tilt(-servers * s), services.tilt(s))
        self._rules = servers, capacity or 2**62, 1e-9 * float(services.low[services.scale == 0].max(initial=0))
        self._times = np.array([x.at for x in self._events if x.of_time], dtype=float)
        self._top = int(max([servers] + [x.at + 1 for x in self._events if not x.of_time]))
        self._cuts = (
            -(self._top - servers) * per_level - _MARGIN,
            -servers * s * float(self._times.max(initial=0)) - _MARGIN,
        )
        # The node of the arrivals; each server's move; the time at which that ends; the clock; the ends of the list.
        ended = np.full(servers, services.job.argmax())
        self._state, self._ring = np.r_[0.0, ended, np.zeros(servers + 3)], np.empty((_RING, 2))

    def ordinary(self, events: int) -> tuple[Array, Array]:
        area, time, admitted, starts = _run(self.rng, self._plain, self._rules, self._state, self._ring, events)
        if admitted < 0:
            raise CannotSimulateError(f"more than {_RING} jobs are waiting")
        per = {"level": time, "above": time, "found": events, "wait": admitted, "sojourn": admitted}
        return np.array([(area, time), *((0, per[x.kind]) for x in self._events)]), starts

    def excursions(self, starts: Array) -> tuple[Array, int]:
        levels, tails = np.zeros((2, self._top + 1)), np.zeros((2, len(self._times)))
        walks, tallies = (*self._tilted, self._plain[0]), (levels, self._times * (1 + 1e-9), tails)
        used = _climb(self.rng, walks, self._rules, self._cuts, starts, np.empty_like(self._ring), tallies)
        if used < 0:
            raise CannotSimulateError(f"more than {_RING} jobs are waiting")

        def total(x: RareEvent) -> float:
            if x.of_time:
                return float(tails[int(x.kind == "sojourn"), np.argmax(self._times == x.at)])
            first = math.floor(x.at) + (x.kind == "above")
            return float(levels[int(x.kind == "found"), first : None if x.kind == "above" else first + 1].sum())

        return np.array([total(x) for x in self._events]), used


@jit
def _draw(rng: np.random.Generator, walk: Tilt, node: int) -> tuple[int, float]:
    """A move from the node, and its time."""
    move, last = walk.first[node], walk.first[node + 1] - 1
    draw = rng.random() if move < last else 0.0
    while move < last:
        middle = (move + last) // 2
        move, last = (middle + 1, last) if walk.moves[middle].cumulative <= draw else (move, middle)
    scale, shape, time = walk.moves[move].scale, walk.moves[move].shape, 0.0
    if shape:
        time = rng.standard_gamma(shape) * scale / (1 - walk.s * scale)
    elif scale and walk.s:
        time = math.log1p(rng.random() * math.expm1(walk.s * scale)) / walk.s
    elif scale:
        time = rng.random() * scale
    return move, walk.moves[move].low + time


@jit
def _gap(rng: np.random.Generator, walk: Tilt, node: int) -> tuple[int, float, float]:
    """Walk to the next job. Return the node, the time, and the log of the ratio."""
    gap = ratio = 0.0
    ended = False
    while not ended:
        move, time = _draw(rng, walk, node)
        node, gap, ratio, ended = (
            walk.moves[move].target,
            gap + time,
            ratio + walk.moves[move].ratio,
            walk.moves[move].job,
        )
    return node, gap, ratio - walk.s * gap


@jit
def _serve(rng: np.random.Generator, walk: Tilt, moves: Array, ends: Array, server: int, start: float) -> float:
    """Let the server make its next move, and return the log of its ratio."""
    moves[server], time = _draw(rng, walk, walk.moves[moves[server]].target)
    ends[server] = start + time
    return float(walk.moves[moves[server]].ratio - walk.s * time)


@jit
def _first_free(rng: np.random.Generator, walk: Tilt, moves: Array, ends: Array) -> tuple[int, float]:
    """Run the servers until one is free. Return it, and the log of the ratio of the moves that this took."""
    server, ratio = int(np.argmin(ends)), 0.0
    while not walk.moves[moves[server]].job:
        ratio += _serve(rng, walk, moves, ends, server, ends[server])
        server = int(np.argmin(ends))
    return server, ratio


@jit
def _run(
    rng: np.random.Generator, walks: tuple[Tilt, Tilt], rules: _Rules, state: Array, ring: Array, jobs: int
) -> tuple[float, float, int, Array]:
    """Offer jobs without a tilt. Return a rough area under the level, the time, the jobs admitted, and the starts.

    A start has the node of the arrivals, the servers' moves and their remaining times, and the server that is taken.
    """
    (gaps, services), (c, capacity, tie) = walks, rules
    node, moves, ends = int(state[0]), state[1 : c + 1].astype(np.int64), state[c + 1 : 2 * c + 1]
    now, first, last = state[-3], int(state[-2]), int(state[-1])
    starts, count, admitted, area, elapsed, level = np.empty((64, 2 * c + 2)), 0, 0, 0.0, 0.0, 0
    server = int(np.argmin(ends))
    for _ in range(jobs):
        node, gap, _ = _gap(rng, gaps, node)
        now, elapsed, area = now + gap, elapsed + gap, area + level * gap
        while first < last and ring[first % _RING, 0] <= now + tie:
            first += 1
        level = c - 1 + last - first
        if first == last:
            level = 0
            for k in range(c):
                while ends[k] <= now + tie and not services.moves[moves[k]].job:
                    _serve(rng, services, moves, ends, k, ends[k])
                ends[k] = ends[k] - now if ends[k] > now + tie else 0.0
                level, server = (level + 1, server) if ends[k] else (level, k)
            now = 0.0
            if level == c - 1:
                if count == len(starts):
                    starts = np.concatenate((starts, starts))
                for k in range(c):
                    starts[count, 1 + k], starts[count, 1 + c + k] = moves[k], ends[k]
                starts[count, 0], starts[count, -1], count = node, server, count + 1
        if level < capacity:
            _serve(rng, services, moves, ends, server, ends[server])
            level, admitted = level + 1, admitted + 1
            if level >= c:
                server, _ = _first_free(rng, services, moves, ends)
                ring[last % _RING, 0], last = ends[server], last + 1
        if last - first == _RING:
            return area, elapsed, -1, starts
    for k in range(c):
        state[1 + k] = moves[k]
    state[0], state[-3], state[-2], state[-1] = node, now, first, last
    return area, elapsed, admitted, starts[:count]


@jit
def _climb(
    rng: np.random.Generator,
    walks: tuple[Tilt, Tilt, Tilt],
    rules: _Rules,
    cuts: tuple[float, float],
    starts: Array,
    ring: Array,
    tallies: tuple[Array, Array, Array],
) -> int:
    """Run an excursion from each start, and return the jobs offered. The ring holds each F, with the services' ratio.

    Add up the weighted time at each level, the jobs that find it, and the waits and sojourns beyond each of `times`.
    """
    (gaps, services, plain_gaps), (c, capacity, tie), (levels, times, tails) = walks, rules, tallies
    moves, ends, top, used = np.empty(c, dtype=np.int64), np.empty(c), levels.shape[1] - 1, 0
    for n in range(len(starts)):
        node, server, first, last = int(starts[n, 0]), int(starts[n, -1]), 0, 0
        now = of_gaps = of_services = 0.0
        for k in range(c):
            move, ends[k] = int(starts[n, 1 + k]), starts[n, 1 + c + k]
            if ends[k] and services.moves[move].shape == 1:  # an exponential move may as well begin now, under the tilt
                move, ends[k] = _draw(rng, services, services.moves[move].source)
                of_services += services.moves[move].ratio - services.s * ends[k]
            moves[k] = move
        while True:
            used += 1
            if c - 1 + last - first < capacity:
                waited, before = ends[server] - now, ring[(last - 1) % _RING, 1] if last else 0.0
                of_services += _serve(rng, services, moves, ends, server, ends[server])
                server, more = _first_free(rng, services, moves, ends)
                of_services, unseen = of_services + more, 0.0
                for k in range(c):  # of an exponential move in progress, only its age has been seen
                    if k != server and services.moves[moves[k]].shape == 1:
                        unseen += services.moves[moves[k]].ratio - services.s * (ends[k] - ends[server])
                ring[last % _RING, 0], ring[last % _RING, 1], last = ends[server], of_services - unseen, last + 1
                if len(times):
                    of_wait, of_sojourn = math.exp(of_gaps + before), math.exp(of_gaps + of_services)
                    for k in range(len(times)):
                        tails[0, k] += of_wait if waited > times[k] + tie else 0.0
                        tails[1, k] += of_sojourn if ends[server] - now > times[k] + tie else 0.0
            clock, until, k = now, now + _gap(rng, plain_gaps, node)[1], first
            while k < last and clock < until:
                end = min(ring[k % _RING, 0], until)
                levels[0, min(c - 1 + last - k, top)] += (end - clock) * math.exp(of_gaps + ring[k % _RING, 1])
                clock, k = end, k + 1
            node, gap, ratio = _gap(rng, gaps, node)
            now, of_gaps = now + gap, of_gaps + ratio
            while first < last and ring[first % _RING, 0] <= now + tie:
                first += 1
            if first == last:
                break
            if last - first == _RING:
                return -1
            of_level = of_gaps + ring[first % _RING, 1]
            levels[1, min(c - 1 + last - first, top)] += math.exp(of_level)
            worth = max(of_level - cuts[0], of_gaps + ring[(last - 1) % _RING, 1] - cuts[1])
            if worth < 0:  # Russian roulette
                if rng.random() >= math.exp(worth):
                    break
                of_gaps -= worth
    return used
