"""Control variates for a chain, from the phase process of its repeating levels alone. They need no G, R or law.

Let A be the generator of that process, and let the sums run over the moves of phase i, with rate q, jump j and new
phase i'. Two linear systems give h and k, and the constants D and S:

    A h = D - sum q j,        A k = S - sum q (j^2 + 2 j h(i')).

The control for a function a is the generator applied to a(n) + a'(n) h(i) + a''(n) k(i) / 2. On the repeating levels n
that is exactly D for a = n, and 2 D n + S for a = n^2. So the mean level is left with the noise of the boundary only.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import scipy

from simulate.controls import Controls
from simulate.engines.chain import CompiledChain
from simulate.inputs.jumps import JumpTable
from simulate.jit import jit
from simulate.observers.chain import Average, Statistic, TimeAverages
from simulate.sharp.chain_tilting import tilted
from simulate.stream import Array, Stream


class SharpChain(TimeAverages):
    """The compiled engine's averages, with control variates and a second run for rare events."""

    def __init__(
        self,
        table: JumpTable,
        top: int | None,
        statistics: Mapping[str, Statistic],
        rng: np.random.Generator,
        slowest_time: float,
    ) -> None:
        super().__init__(CompiledChain(table, rng), statistics, slowest_time, top)
        self._table, self._top, self._rng = table, top, rng
        self._named = {name: x for name, x in statistics.items() if isinstance(x, Average)}
        self._controls: Controls | None = None

    def start_controls(self) -> Controls:
        table, order = self._table, max((x.order for x in self._named.values()), default=1)
        stop = np.inf if self._top is None else self._top + 1
        self._sums = _sums_by_jump(table, _phase_functions(table, int(np.diff(table.starts, append=stop).argmax())))
        self._controls = Controls(1.0, min(max(order, 1), 4) + 1, [*table.starts[1:], stop - 1])
        return self._controls

    def occupancy(self, events: int) -> Iterator[tuple[Array, Array]]:
        table = self._table
        for levels, times in super().occupancy(events):
            if self._controls is not None:
                nodes = table.first_node[np.searchsorted(table.starts, levels, side="right") - 1]
                flows = _flows(nodes, times, *self._sums)
                margin = (len(flows) - len(levels)) // 2
                self._controls.add(np.arange(levels[0] - margin, levels[-1] + margin + 1), flows)
                self._controls.reach(levels[0], levels[-1])
            yield levels, times

    def rare(self, names: Collection[str]) -> Stream | None:
        wanted = {name: self._named[name] for name in names}
        return tilted(self._table, self._top, wanted, self._rng, self.slowest_time)


def _phase_functions(table: JumpTable, run: int) -> Array:
    """The columns 1, h and k / 2, from one run of levels."""
    size, first = table.phases, table.first_node[run]
    moves = slice(*table.first_move[table.first_node[run : run + 2]])
    phases, rates, jumps, targets = (x[moves] for x in (table.nodes - first, table.rates, table.jumps, table.targets))
    switching = scipy.sparse.coo_array((rates * (phases != targets), (phases, targets)), (size, size))
    leaving = switching.sum(axis=1)
    # The last row and column fix the sum of h and bring in the constant. The shift guards against several classes.
    generator = switching - scipy.sparse.diags_array(leaving * (1 + 1e-13) + (leaving == 0) * 1e-13 * rates.sum())
    ones = np.ones((1, size))
    try:
        system = scipy.sparse.linalg.splu(scipy.sparse.block_array([[generator, -ones.T], [ones, None]], format="csc"))
    except RuntimeError:
        return np.column_stack([ones[0], np.zeros((size, 2))])
    law = -system.solve(np.eye(1, size + 1, size)[0], "T")[:size]

    def deviation(terms: Array) -> Array:
        found = system.solve(-np.bincount(phases, rates * terms, size + 1))[:size]
        return np.asarray(found - law @ found)

    h = deviation(jumps)
    return np.column_stack([ones[0], h, deviation(jumps * (jumps + 2 * h[targets])) / 2])


def _sums_by_jump(table: JumpTable, functions: Array) -> tuple[Array, Array, Array, int]:
    """The blocks times the functions: each node's first entry, the jumps, the sums, and the longest jump."""
    longest, nodes = int(np.abs(table.jumps).max(initial=0)), table.nodes
    phases = nodes - table.first_node[np.searchsorted(table.first_node, nodes, side="right") - 1]
    width = 2 * longest + 1
    keys, entries = np.unique(np.r_[nodes * width + table.jumps, nodes * width] + longest, return_inverse=True)
    terms = [np.r_[table.rates * f[table.targets], -table.rates * f[phases]] for f in functions.T]
    sums = np.column_stack([np.bincount(entries, x, len(keys)) for x in terms])
    return np.searchsorted(keys // width, np.arange(table.first_node[-1] + 1)), keys % width - longest, sums, longest


@jit
def _flows(nodes: Array, times: Array, firsts: Array, jumps: Array, sums: Array, margin: int) -> Array:
    """The times, times the generator, times the functions of the phase. It has `margin` more levels at each end."""
    flows = np.zeros((len(times) + 2 * margin, 3))
    for row in range(len(times)):
        for phase in range(times.shape[1]):
            node, time = nodes[row] + phase, times[row, phase]
            if time > 0:
                for entry in range(firsts[node], firsts[node + 1]):
                    for column in range(3):
                        flows[row + margin + jumps[entry], column] += time * sums[entry, column]
    return flows
