"""A semi-Markov process: stay for a time with the law of the phase, then pick the next phase."""

from collections.abc import Sequence
from random import Random

import numpy as np
import simpy

from simulate.inputs.samplers import Sampler
from simulate.observers.episodes import Journey, require_short
from simulate.story import Story
from simulate.stream import Array


class SemiMarkovTwin:
    """`embedded` has the chances of the next phase, and `stays` the law of a stay that begins in each.

    During a stay the phase changes at the rates `meanwhile`, without a new stay beginning.
    """

    def __init__(self, rng: np.random.Generator, embedded: Array, stays: Sequence[Sampler], meanwhile: Array) -> None:
        self._dice, self._embedded = Random(int(rng.integers(2**63))), embedded.tolist()
        self._stays, self._meanwhile = [stay.teller(rng) for stay in stays], meanwhile.tolist()

    def draw(self, journey: Journey, count: int) -> tuple[Array, int]:
        """Follow `count` paths. A row has the time spent in each phase, and then the last phase."""
        env, size = simpy.Environment(), len(self._stays)
        rows, events = np.zeros((count, size + 1)), [0] * count

        def path(n: int) -> Story:
            phase, stay = journey.start, env.process(self._stays[journey.start](env))
            while True:
                entered, rate, events[n] = env.now, sum(self._meanwhile[phase]), events[n] + 1
                require_short(events[n])
                yield stay | env.timeout(self._dice.expovariate(rate)) if rate else stay
                rows[n, phase] += min(env.now, journey.until) - entered
                if env.now > journey.until:
                    break
                (phase,) = self._dice.choices(
                    range(size), (self._embedded if stay.processed else self._meanwhile)[phase]
                )
                if stay.processed:
                    if phase in journey.ends:
                        break
                    stay = env.process(self._stays[phase](env))
            rows[n, size] = phase

        env.run(env.all_of([env.process(path(n)) for n in range(count)]))
        return rows, sum(events)
