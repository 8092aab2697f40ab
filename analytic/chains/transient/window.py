"""A chain with a start, and the finite window of its levels on which the methods work.

A path that leaves the window is *lost*: it enters one further state, and stays there. Each state of the window then
has at most its true probability, and all that is missing is the probability of being lost. So the error of the cut is
bounded by a number that the calculation itself gives (Munsky and Khammash's finite state projection, 2006).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain
from analytic.chains.generator import generator_window
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError

_MOST_STATES, _MOST_RATES = 300_000, 10_000_000  # round limits on memory
NEGLIGIBLE = 1e-60  # the chance of a run of instantaneous moves that is not followed further, but counted as lost


@dataclass(frozen=True)
class Window:
    """The states of some levels. The lost state comes after them.

    Attributes:
        rates: The sparse rates between different states, the lost one included. In discrete time they are chances.
        levels: The level of each state but the lost one.
        start: The law at time 0.
        ceiling: A bound on the mean level to which a path jumps when it is lost.
        speed: A bound on the mean rise of the level in unit time, in any state of the whole chain.
    """

    rates: Any
    levels: Array
    start: Array
    ceiling: float
    speed: float
    discrete: bool = False

    @cached_property
    def outflow(self) -> Array:
        return np.asarray(self.rates.sum(axis=1))


@dataclass(frozen=True)
class Course:
    """A chain that starts at `level`. `window` takes a range of levels, which may reach beyond the chain's top."""

    level: int
    window: Callable[[range], Window]

    def around(self, width: int) -> Window:
        """The window of the levels within `width` of the start."""
        return self.window(range(max(0, self.level - width), self.level + width + 1))


def require_room(states: int, rates: int = 0) -> None:
    """Raise DeclinedError if a window would be too large."""
    if states > _MOST_STATES or rates > _MOST_RATES:
        raise DeclinedError(
            f"by this time the chain has spread over more than {_MOST_STATES:,} states or {_MOST_RATES:,} rates"
        )


def rising_speed(chain: Chain) -> float:
    """The greatest mean rise of the level in unit time, if falls are left out."""
    rises = (sum(jump * block.sum(axis=1) for jump, block in s.blocks.items() if jump > 0) for s in chain.segments)
    return max(float(np.max(rise)) for rise in rises)


def window_of(chain: Chain, level: int, phases: Array, levels: range) -> Window:
    """The window of a chain that starts at `level`, with the law `phases`."""
    end, jump = np.inf if chain.top is None else chain.top + 1, chain.longest_jump
    levels = range(levels.start, int(min(levels.stop, end)))
    near = range(max(0, levels.start - jump), int(min(levels.stop + jump, end)))
    first, size = chain.states_below(levels.start), chain.states_below(levels.stop) - chain.states_below(levels.start)
    pieces = [(segment, (stop or 0) - start) for segment, start, stop in chain.pieces(levels.start, levels.stop)]
    require_room(size, sum(n * int(np.count_nonzero(block)) for s, n in pieces for block in s.blocks.values()))
    found = generator_window(chain, levels, near).tocoo()
    moves = found.data > 0
    ends = found.col[moves] - (first - chain.states_below(near.start))
    entries = found.data[moves], (found.row[moves], np.where((ends >= 0) & (ends < size), ends, size))
    start = np.zeros(size + 1)
    start[chain.states_below(level) - first + np.arange(len(phases))] = phases
    of_state = np.repeat(levels, np.concatenate([np.full(n, segment.phases) for segment, n in pieces]))
    rates = scipy.sparse.csr_array(entries, shape=(size + 1, size + 1))
    return Window(rates, of_state, start, near.stop, rising_speed(chain), chain.time == "discrete")


def without_instants(window: Window, instant: Array) -> Window:
    """Remove the states that `instant` marks as taking no time: a move into one goes straight on to where it leads."""
    kept, passed = np.flatnonzero(~np.r_[instant, False]), np.flatnonzero(instant)
    onward = scipy.sparse.diags_array(1 / window.outflow[passed]) @ window.rates[passed]
    out, within, flow = onward[:, kept], onward[:, passed], window.rates[kept][:, passed]
    parts, least = [window.rates[kept][:, kept].tocoo()], NEGLIGIBLE * flow.sum()
    while flow.sum() > least:
        parts.append((flow @ out).tocoo())
        flow = flow @ within
        require_room(len(kept), 100 * len(parts) + sum(part.nnz for part in parts) if len(parts) % 64 == 0 else 0)
    last = len(kept) - 1
    rows, columns = np.concatenate([x.row for x in parts]), np.concatenate([x.col for x in parts])
    rows, columns = np.r_[rows, : last + 1], np.r_[columns, np.full(last + 1, last)]
    values = np.concatenate([*(x.data for x in parts), flow.sum(axis=1)]) * (rows != columns)
    rates = scipy.sparse.csr_array((values, (rows, columns)), shape=(last + 1, last + 1))
    rates.eliminate_zeros()
    return Window(rates, window.levels[~instant], window.start[kept], window.ceiling, window.speed)
