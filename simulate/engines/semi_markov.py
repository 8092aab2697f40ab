"""The fast engine for a semi-Markov process: a compiled walk that takes its stays from stocks drawn in bulk."""

from collections.abc import Sequence

import numpy as np

from simulate.inputs.samplers import Sampler
from simulate.jit import jit
from simulate.observers.episodes import MOST_EVENTS, require_short
from simulate.stream import Array

_STOCK = 1 << 13  # stays of each phase; a round number


class CompiledSemiMarkov:
    """As `SemiMarkovTwin`."""

    def __init__(self, rng: np.random.Generator, embedded: Array, stays: Sequence[Sampler]) -> None:
        self._rng, self._cumulative, self._stays = rng, embedded.cumsum(axis=1), stays
        self._stocks, self._left = np.zeros((len(stays), _STOCK)), np.zeros(len(stays), dtype=np.int64)

    def draw(self, kind: tuple[int, float], count: int) -> tuple[Array, int]:
        rows, done = np.zeros((count, len(self._stays) + 3)), 0  # the last two columns are the time and the events
        rows[:, -3] = kind[0]
        while (done := _walk(self._rng, self._cumulative, self._stocks, self._left, rows, done, *kind)) < count:
            require_short(int(rows[done, -1]))
            phase = int(rows[done, -3])
            self._stocks[phase], self._left[phase] = self._stays[phase].sample(self._rng, _STOCK), _STOCK
        return rows[:, :-2], int(rows[:, -1].sum())


@jit
def _walk(
    rng: np.random.Generator,
    cumulative: Array,
    stocks: Array,
    left: Array,
    rows: Array,
    n: int,
    start: int,
    until: float,
) -> int:
    """Go on with the paths from row n on, and return the row at which a stock or the events ran out."""
    while n < len(rows):
        row, phase = rows[n], int(rows[n, -3])
        if not left[phase] or row[-1] >= MOST_EVENTS:
            break
        left[phase] -= 1
        stay = stocks[phase, left[phase]]
        row[phase] += min(stay, until - row[-2])
        row[-2], row[-1] = row[-2] + stay, row[-1] + 1
        if row[-2] <= until:
            row[-3] = np.searchsorted(cumulative[phase, :-1], rng.random() * cumulative[phase, -1], side="right")
        n += row[-2] > until or (row[-3] == start and until == np.inf)
    return n
