"""Rare states of a chain, by a tilt that depends on the state, with splitting as a safeguard.

The chain starts afresh at each visit to one state, its home. Let v(s) > 0 be the importance of the state s. A tilted
excursion makes the move from s to s' with a chance in proportion to q(s, s') v(s'), and never goes home. Its weight is
u / v(s), where u is multiplied at each move by

    sum over s' of q(s, s') v(s') / (q(s) v(s)).

This is unbiased for any v. It is best if v(s) is the expected time in the rare states before the chain is home again.
For a far level of the repeating part that v grows as z**level times a Perron vector, which is the usual exponential
tilt. But that tilt alone can have an infinite variance where a boundary matters at every level (Glasserman and Kou
1995), and it does not lead to a rare phase. So v is found from a cut-off copy of the chain. And u is kept between two
bounds, by splitting an excursion above the upper one and by Russian roulette below the lower, so that a poor v costs
events and cannot make the weights degenerate.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy

from simulate.engines.chain import CompiledChain
from simulate.errors import CannotSimulateError
from simulate.inputs.jumps import JumpTable
from simulate.jit import jit
from simulate.observers.chain import Average
from simulate.sharp.excursions import Excursions
from simulate.stream import Array

# Round limits on memory and work.
_MOST_STATES, _MOST_ENTRIES = 2_000_000, 40_000_000
_LONGEST = 5_000_000  # events that a tilted excursion may take on average
_MOST_EVENTS = 200_000_000  # of any one excursion, with all that splits from it
_PILOT_EVENTS = 1_000_000


def tilted(
    table: JumpTable, top: int | None, statistics: Mapping[str, Average], rng: np.random.Generator, slowest_time: float
) -> "ChainExcursions | None":
    """A run for those statistics whose states lie within a part of the chain that is small enough to be listed."""
    band = table.phases * (np.ptp(table.jumps) + 1 if len(table.jumps) else 1)
    most = min(_MOST_STATES, _MOST_ENTRIES // band) // table.phases
    levels = np.arange(float(most if top is None else min(most, top + 1)))
    path, visits = CompiledChain(table, rng), np.zeros((len(levels), table.phases))
    for events in (_PILOT_EVENTS // 2,) * 2:  # the first half is a warm-up
        visits[:] = 0
        for seen, times in path.occupancy(events):
            visits[seen[seen < len(levels)].astype(int)] += times[seen < len(levels)]
    # The first level that counts for each statistic. Beyond the highest there must be room to turn round.
    sound = {name: x for name, x in statistics.items() if x.per or not x.given_phase}  # a given phase may be rare
    counts = {
        name: np.abs(_values(replace(x, of_phase=None, of_state=None), levels, 1)).clip(max=1)
        for name, x in sound.items()
    }
    firsts = {name: int((x >= x.max() / 2).argmax()) for name, x in counts.items() if x.any()}
    if not firsts or not visits.any():
        return None
    cut = min(len(levels), int(1.3 * max(*firsts.values(), np.flatnonzero(visits.any(axis=1))[-1])) + 20)
    home = divmod(int(visits.argmax()), table.phases)
    wanted = {name: statistics[name] for name in firsts}
    importance = _importance(table, [_values(x, levels[:cut], table.phases) for x in wanted.values()], home)
    if importance is None:
        return None
    stream = ChainExcursions(table, path, home, importance, wanted, rng)
    stream.slowest_time, stream.overrun = slowest_time, _PILOT_EVENTS
    return stream


def _values(statistic: Average, levels: Array, phases: int) -> Array:
    by_level = statistic.of_level(levels) if statistic.of_level else np.ones(len(levels))
    table = np.outer(by_level, statistic.of_phase(np.arange(phases)) if statistic.of_phase else np.ones(phases))
    return table * statistic.of_state(levels) if statistic.of_state else table


def _importance(table: JumpTable, rewards: list[Array], home: tuple[int, int]) -> Array | None:
    """The sum of the expected rewards until home, each over its value for a whole excursion, by level and phase."""
    (count, size), nodes = rewards[0].shape, table.nodes
    sources, targets, rates = [], [], []
    for run, start in enumerate(table.starts[table.starts < count]):
        moves = slice(*table.first_move[table.first_node[run : run + 2]])
        levels = np.arange(start, np.r_[table.starts, count][run + 1].clip(max=count))[:, None]
        sources.append((levels * size + nodes[moves] - table.first_node[run]).ravel())
        targets.append(((levels + table.jumps[moves]).clip(max=count - 1) * size + table.targets[moves]).ravel())
        rates.append(np.tile(table.rates[moves], len(levels)))
    source, target, rate = map(np.concatenate, (sources, targets, rates))
    start, outflow = home[0] * size + home[1], np.bincount(source, rate, count * size)
    onwards = scipy.sparse.csc_array((rate * (target != start), (source, target)), (count * size,) * 2)
    # A slight discount keeps every pivot positive. Without pivoting, small entries then keep their leading digits.
    system = scipy.sparse.diags_array(outflow * (1 + 1e-11) + (outflow == 0), format="csc") - onwards
    try:
        solve = scipy.sparse.linalg.splu(system, permc_spec="NATURAL", diag_pivot_thresh=0).solve
    except (RuntimeError, MemoryError):
        return None
    total = np.zeros(count * size)
    for reward in rewards:
        found = solve(np.abs(reward).ravel())
        if found[start] > 1e-280 and solve(outflow * found)[start] < _LONGEST * found[start]:
            total += found / found[start]
    if not total[start] or not np.isfinite(total).all():
        return None
    return np.asarray(total / total[start]).clip(min=1e-6).reshape(count, size)


class ChainExcursions(Excursions):
    """Averages over the excursions from `home`, a level and a phase. Above its last level, `importance` is flat."""

    technique = "tilting and splitting"

    def __init__(
        self,
        table: JumpTable,
        path: CompiledChain,
        home: tuple[int, int],
        importance: Array,
        statistics: Mapping[str, Average],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(rng)
        self.statistics = {name: x.limits for name, x in statistics.items()}
        self._path, self._home, self._importance, self._averages = path, home, importance, [*statistics.values()]
        self._moves = table.first_move, table.rates, table.jumps, table.targets
        self._runs = table.starts, table.first_node
        node = table.first_node[np.searchsorted(table.starts, home[0], side="right") - 1] + home[1]
        self._leaving = table.rates[table.first_move[node] : table.first_move[node + 1]].sum()

    def ordinary(self, events: int) -> tuple[Array, Array]:
        rows, at_home = np.zeros((1 + len(self._averages), 2)), 0.0
        for levels, times in self._path.occupancy(events):
            rows += [x.totals(levels, times) for x in (Average(lambda level: level), *self._averages)]
            at_home += times[levels == self._home[0], self._home[1]].sum()
        rows[1:, 0] = 0
        return rows, np.zeros(round(at_home * self._leaving))

    def excursions(self, starts: Array) -> tuple[Array, int]:
        times, events = _explore(self.rng, self._moves, self._runs, self._importance, self._home, len(starts))
        if events < 0:
            raise CannotSimulateError("an excursion to the rare states does not end")
        levels = np.arange(float(len(times)))
        return np.array([x.totals(levels, times)[0] for x in self._averages]), events


@jit
def _explore(
    rng: np.random.Generator,
    moves: tuple[Array, Array, Array, Array],
    runs: tuple[Array, Array],
    importance: Array,
    home: tuple[int, int],
    count: int,
) -> tuple[Array, int]:
    """The weighted time in each state over `count` excursions, and the events used, or -1 if they are too many."""
    (first_move, rates, jumps, targets), (starts, first_node), last = moves, runs, len(importance) - 1
    times, events, run = np.zeros(importance.shape), 0, 0
    shares = np.empty(np.diff(first_move).max())
    for _ in range(count):
        waiting: list[tuple[int, int, float]] = [(home[0], home[1], importance[home[0], home[1]])]
        limit = events + _MOST_EVENTS
        while waiting:
            level, phase, u = waiting.pop()
            while u > 0:
                if events > limit:
                    return times, -1
                if level >= len(times):
                    times = np.vstack((times, np.zeros((level, importance.shape[1]))))
                while run + 1 < len(starts) and level >= starts[run + 1]:
                    run += 1
                while level < starts[run]:
                    run -= 1
                first, stop = first_move[first_node[run] + phase], first_move[first_node[run] + phase + 1]
                outflow = onwards = 0.0
                for move in range(first, stop):
                    outflow += rates[move]
                    if level + jumps[move] != home[0] or targets[move] != home[1]:
                        onwards += rates[move] * importance[min(level + jumps[move], last), targets[move]]
                    shares[move - first] = onwards
                time = u / importance[min(level, last), phase] / outflow
                times[level, phase] += time
                move, draw, u, events = first, rng.random() * onwards, time * onwards, events + 1
                while move + 1 < stop and shares[move - first] <= draw:
                    move += 1
                level, phase = level + jumps[move], targets[move]
                if u < 0.03:
                    u = 0.06 if rng.random() * 0.06 < u else 0.0
                while u > 4:
                    u /= 2
                    waiting.append((level, phase, u))
    return times, events
