"""A `rules` model from its start, state by state. Unlike its stationary chain, it has no cut and no falling phase."""

from itertools import count

import numpy as np
import scipy

from analytic import DeclinedError
from analytic.chains.transient.window import Course, Window, require_room
from scenarios.families.rules.system import System, is_falling
from simulate import CannotSimulateError
from simulate.engines.replications import chain_runs
from simulate.inputs.jumps import JumpTable
from simulate.observers.replications import Replicate
from simulate.stream import Array


def window_of(system: System, speed: float, levels: range) -> Window:
    """The states that are reached without leaving `levels`. Outside them the level rises at `speed`, or as inside."""
    states, numbers, entries, ceiling = [system.start], {system.start: 0}, [], levels.stop
    for number, (level, phase) in enumerate(states):
        moves = system.moves(level, phase)
        speed = max(speed, sum(float(rate) * jump for rate, jump, _ in moves if jump > 0))
        for rate, jump, new in moves:
            end = (new[1], new[2:]) if is_falling(new) else (level + jump, new)
            ceiling = max(ceiling, end[0])
            if end[0] in levels and numbers.setdefault(end, len(states)) == len(states):
                states.append(end)
            entries.append((float(rate), number, numbers.get(end, -1)))
        require_room(2 * len(states), 10 * len(entries))  # each costs more here than in a chain's arrays
    size, (values, rows, columns) = len(states) + 1, np.array(entries).reshape(-1, 3).T
    rates = scipy.sparse.csr_array((values, (rows.astype(int), columns.astype(int) % size)), shape=(size, size))
    return Window(rates, np.array([level for level, _ in states]), np.eye(1, size)[0], ceiling, speed)


def compiled_runs(course: Course, rng: np.random.Generator) -> Replicate:
    """Walk a window as one level with many phases. If a run leaves it, the same draws are made in a wider one."""
    widths = (64 << n for n in count())

    def widened() -> tuple[Array, JumpTable]:
        try:
            window = course.around(next(widths))
        except DeclinedError as error:
            raise CannotSimulateError(str(error)) from None
        return window.levels, JumpTable.of_blocks([(0, len(window.start), {0: window.rates})])

    levels, table = widened()

    def replicate(times: Array, events: int, most: int) -> tuple[Array, int]:
        nonlocal levels, table
        before = rng.bit_generator.state
        while True:
            states, spent = chain_runs(table, (0, 0), False, rng, times, events, most)
            if states[..., 1].max() < len(levels):
                return levels[states[..., 1]], spent
            (levels, table), rng.bit_generator.state = widened(), before

    return replicate
