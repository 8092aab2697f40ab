"""The compiled engine for the passage of a QBD one level down."""

import numpy as np

from simulate.jit import jit
from simulate.observers.episodes import MOST_EVENTS, Passage, require_short
from simulate.stream import Array


def passages(rng: np.random.Generator, moves: Array, discrete: bool, kind: Passage, count: int) -> tuple[Array, int]:
    """As for the twin. `moves` has the blocks down, local and up side by side; a negative diagonal is ignored."""
    starts = rng.choice(len(moves), count, p=np.divide(kind.weights, sum(kind.weights)))
    found = _passages(rng, moves.clip(min=0).cumsum(axis=1), discrete, starts, kind.phase, float(kind.discount))
    require_short(int(found[:, 3].max()))
    return found[:, :3], int(found[:, 3].sum())


@jit
def _passages(
    rng: np.random.Generator, cumulative: Array, discrete: bool, starts: Array, watched: int, s: float
) -> Array:
    found, size = np.zeros((len(starts), 4)), len(cumulative)
    for n in range(len(starts)):
        level, phase, time, events = 0, starts[n], 0.0, 0
        while level >= 0 and events < MOST_EVENTS:
            total = cumulative[phase, -1]
            stay = 1.0 if discrete else rng.standard_exponential() / total
            if level == 0 and phase == watched:
                found[n, 2] += np.exp(-s * time) * (stay if discrete or s == 0 else -np.expm1(-s * stay) / s)
            move = min(int(np.searchsorted(cumulative[phase], rng.random() * total, side="right")), 3 * size - 1)
            level, phase, time, events = level + move // size - 1, move % size, time + stay, events + 1
        found[n, 0], found[n, 1], found[n, 3] = time, phase, events
        if level >= 0:
            break
    return found
