"""The fast engine for a semi-Markov process: a compiled walk that takes its stays from stocks drawn in bulk."""

from collections.abc import Sequence

import numpy as np

from simulate.inputs.samplers import Sampler
from simulate.jit import jit
from simulate.observers.episodes import MOST_EVENTS, Journey, require_short
from simulate.stream import Array

_STOCK = 1 << 13  # stays of each phase; a round number


class CompiledSemiMarkov:
    """As `SemiMarkovTwin`."""

    def __init__(self, rng: np.random.Generator, embedded: Array, stays: Sequence[Sampler], meanwhile: Array) -> None:
        self._rng, self._moves, self._stays = rng, (embedded.cumsum(axis=1), meanwhile.cumsum(axis=1)), stays
        self._stocks, self._left = np.zeros((len(stays), _STOCK)), np.zeros(len(stays), dtype=np.int64)

    def draw(self, journey: Journey, count: int) -> tuple[Array, int]:
        rows, done = np.zeros((count, len(self._stays) + 3)), 0  # the last two columns are the time and the events
        rows[:, -3], limits = journey.start, (float(journey.until), np.isin(range(len(self._stays)), journey.ends))
        while (done := _walk(self._rng, self._moves, self._stocks, self._left, rows, done, limits)) < count:
            require_short(int(rows[done, -1]))
            phase = int(rows[done, -3])
            self._stocks[phase], self._left[phase] = self._stays[phase].sample(self._rng, _STOCK), _STOCK
        return rows[:, :-2], int(rows[:, -1].sum())


@jit
def _walk(
    rng: np.random.Generator,
    moves: tuple[Array, Array],
    stocks: Array,
    left: Array,
    rows: Array,
    n: int,
    limits: tuple[float, Array],
) -> int:
    """Go on with the paths from row n on, and return the row at which a stock or the events ran out."""
    (embedded, meanwhile), (until, ends) = moves, limits
    while n < len(rows):
        row, phase = rows[n], int(rows[n, -3])
        if not left[phase] or row[-1] >= MOST_EVENTS:
            break
        left[phase] -= 1
        stay, over = stocks[phase, left[phase]], False
        while not over and row[-2] <= until:
            if row[-1] >= MOST_EVENTS:
                return n
            rate = meanwhile[phase, -1]
            spell = min(stay, rng.standard_exponential() / rate) if rate else stay
            row[phase] += min(spell, until - row[-2])
            row[-2], row[-1], over, stay = row[-2] + spell, row[-1] + 1, spell == stay, stay - spell
            if row[-2] <= until:
                sums = embedded[phase] if over else meanwhile[phase]
                phase = int(np.searchsorted(sums[:-1], rng.random() * sums[-1], side="right"))
        row[-3] = phase
        n += row[-2] > until or ends[phase]
    return n
