"""A semi-Markov process: stay for a time with the law of the phase, then pick the next phase."""

import math
from collections.abc import Sequence
from random import Random

import numpy as np
import simpy

from simulate.inputs.samplers import Sampler
from simulate.observers.episodes import require_short
from simulate.story import Story
from simulate.stream import Array


class SemiMarkovTwin:
    """`embedded` has the chances of the next phase, and `stays` the law of a stay in each."""

    def __init__(self, rng: np.random.Generator, embedded: Array, stays: Sequence[Sampler]) -> None:
        self._dice, self._embedded = Random(int(rng.integers(2**63))), embedded.tolist()
        self._stays = [stay.teller(rng) for stay in stays]

    def draw(self, kind: tuple[int, float], count: int) -> tuple[Array, int]:
        """Follow paths from a phase until a time, or if that is infinite until they return. `kind` has the two.

        A row has the time spent in each phase, and then the last phase.
        """
        (start, until), env, size = kind, simpy.Environment(), len(self._stays)
        rows, events = np.zeros((count, size + 1)), [0] * count

        def path(n: int) -> Story:
            phase = start
            while env.now <= until and not (events[n] and phase == start and until == math.inf):
                entered, rows[n, size], events[n] = env.now, phase, events[n] + 1
                require_short(events[n])
                yield from self._stays[phase](env)
                rows[n, phase] += min(env.now, until) - entered
                (phase,) = self._dice.choices(range(size), self._embedded[phase])

        for n in range(count):
            env.process(path(n))
        env.run()
        return rows, sum(events)
