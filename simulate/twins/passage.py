"""A QBD that is followed until it first goes below the level where it set out."""

import math
from random import Random

import numpy as np
import simpy

from simulate.observers.episodes import Passage, require_short
from simulate.story import Story
from simulate.stream import Array
from simulate.twins.jump_process import Blocks, row_of


def passages(rng: np.random.Generator, blocks: Blocks, discrete: bool, kind: Passage, count: int) -> tuple[Array, int]:
    """Return the length, the last phase and the counted time of each of `count` passages, and the events."""
    env, dice, s = simpy.Environment(), Random(int(rng.integers(2**63))), kind.discount
    rows = [row_of(blocks, phase) for phase in range(len(blocks[0]))]
    found: list[tuple[float, int, float, int]] = []

    def passage() -> Story:
        level, (phase,), counted, events = 0, dice.choices(range(len(rows)), kind.weights), 0.0, 0
        while level >= 0:
            total, since = sum(rows[phase].values()), env.now
            if discrete:
                yield env.timeout(1 + int(dice.expovariate(-math.log1p(-total) if total < 1 else math.inf)))
            else:
                yield env.timeout(dice.expovariate(total))
            if (level, phase) == (0, kind.phase):
                fading = -math.expm1(-s) if discrete else s
                counted += math.exp(-s * since) * -math.expm1(s * (since - env.now)) / fading if s else env.now - since
            ((jump, phase),) = dice.choices(list(rows[phase]), list(rows[phase].values()))
            level, events = level + jump, events + 1
            require_short(events)
        found.append((env.now, phase, counted, events))

    for _ in range(count):
        env.process(passage())
    env.run()
    return np.array(found)[:, :3], sum(row[-1] for row in found)
