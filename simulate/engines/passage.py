"""The compiled engine for the passage of a QBD one level down."""

import numpy as np

from simulate.jit import jit
from simulate.observers.episodes import MOST_EVENTS, require_short
from simulate.stream import Array


def passages(rng: np.random.Generator, moves: Array, discrete: bool, start: int, count: int) -> tuple[Array, int]:
    """As for the twin. `moves` has the blocks down, local and up side by side; a negative diagonal is ignored."""
    found = _passages(rng, moves.clip(min=0).cumsum(axis=1), discrete, start, count)
    require_short(int(found[:, 2].max()))
    return found[:, :2], int(found[:, 2].sum())


@jit
def _passages(rng: np.random.Generator, cumulative: Array, discrete: bool, start: int, count: int) -> Array:
    found, size = np.zeros((count, 3)), len(cumulative)
    for n in range(count):
        level, phase, time, events = 0, start, 0.0, 0
        while level >= 0 and events < MOST_EVENTS:
            total = cumulative[phase, -1]
            time += 1.0 if discrete else rng.standard_exponential() / total
            move = min(int(np.searchsorted(cumulative[phase], rng.random() * total, side="right")), 3 * size - 1)
            level, phase, events = level + move // size - 1, move % size, events + 1
        found[n, 0], found[n, 1], found[n, 2] = time, phase, events
        if level >= 0:
            break
    return found
