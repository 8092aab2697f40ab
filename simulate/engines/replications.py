"""The compiled engines for the level at given times. Unlike a long run of a chain, they draw the holding times."""

import heapq

import numpy as np

from simulate.inputs.jumps import JumpTable
from simulate.jit import jit
from simulate.observers.replications import require_short
from simulate.stream import Array


def chain_runs(
    table: JumpTable,
    start: tuple[int, int],
    discrete: bool,
    rng: np.random.Generator,
    times: Array,
    events: int,
    most: int,
) -> tuple[Array, int]:
    """Independent runs from a level and a phase. Return states[run, time] = (level, phase), and the events spent."""
    moves = table.starts, table.first_node, table.first_move, table.rates, table.jumps, table.targets
    outflow = np.bincount(table.nodes, table.rates, table.first_node[-1]).astype(float)
    states, spent = _chain_runs(rng, moves, outflow, start, discrete, times, (events, most))
    require_short(spent - events, most)
    return states, spent


@jit
def _chain_runs(
    rng: np.random.Generator,
    moves: tuple[Array, Array, Array, Array, Array, Array],
    outflow: Array,
    start: tuple[int, int],
    discrete: bool,
    times: Array,
    budget: tuple[int, int],
) -> tuple[Array, int]:
    """A stay is exponential, or in discrete time geometric. A move and a look at the state each count as an event."""
    (starts, first_node, first_move, rates, jumps, targets), (events, most) = moves, budget
    states, runs, spent = np.empty((events // len(times) + 1, len(times), 2), dtype=np.int64), 0, 0
    while spent < events:
        (level, phase), now, seen, segment = start, 0.0, 0, 0
        while seen < len(times) and spent <= events + most:
            if level < starts[segment] or (segment + 1 < len(starts) and level >= starts[segment + 1]):
                segment = int(np.searchsorted(starts, level, side="right")) - 1
            node = first_node[segment] + phase
            if outflow[node] == 0:
                now = np.inf
            elif discrete:
                now += 1 + (
                    np.floor(rng.standard_exponential() / -np.log1p(-outflow[node])) if outflow[node] < 1 else 0
                )
            else:
                now += rng.standard_exponential() / outflow[node]
            while seen < len(times) and times[seen] < now:
                states[runs, seen, 0], states[runs, seen, 1] = level, phase
                seen, spent = seen + 1, spent + 1
            if seen < len(times):
                move, draw = first_move[node], rng.random() * outflow[node]
                while move < first_move[node + 1] - 1 and draw >= rates[move]:
                    move, draw = move + 1, draw - rates[move]
                level, phase, spent = level + jumps[move], targets[move], spent + 1
        runs += 1
    return states[:runs], spent


@jit
def queue_levels(limits: tuple[int, int], jobs: tuple[Array, Array, Array], firsts: Array, times: Array) -> Array:
    """The levels of a first-come, first-served queue that starts empty, with a row for each run.

    Run r has the jobs from firsts[r] up to firsts[r + 1], each with a time of arrival, a service and a patience.
    `limits` are the servers and the capacity. A job that is not served leaves its service time to the next.
    """
    (servers, capacity), (arrivals, services, patiences) = limits, jobs
    levels = np.zeros((len(firsts) - 1, len(times)), dtype=np.int64)
    for run in range(len(levels)):
        free, present, served = [0.0], [np.inf], firsts[run]  # heaps: when servers are next free, and when jobs leave
        for job in range(firsts[run], firsts[run + 1]):
            now = arrivals[job]
            while present[0] <= now * (1 + 1e-9):  # departures come first in a tie
                heapq.heappop(present)
            if len(present) <= capacity:
                taken, end = free[0] <= now or len(free) == servers, now + patiences[job]
                if not taken or free[0] <= max(now * (1 + 1e-9), end * (1 - 1e-9)):
                    end = (max(now, heapq.heappop(free)) if taken else now) + services[served]
                    heapq.heappush(free, end)
                    served += 1
                heapq.heappush(present, end)
                for column in range(len(times)):
                    levels[run, column] += now <= times[column] < end
    return levels
