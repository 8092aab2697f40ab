"""A QBD that is followed until it first goes below the level where it set out."""

import math
from random import Random

import numpy as np
import simpy

from simulate.observers.episodes import require_short
from simulate.story import Story
from simulate.stream import Array
from simulate.twins.jump_process import Blocks, row_of


def passages(rng: np.random.Generator, blocks: Blocks, discrete: bool, start: int, count: int) -> tuple[Array, int]:
    """Return the length and the last phase of each of `count` passages from the phase `start`, and the events."""
    env, dice = simpy.Environment(), Random(int(rng.integers(2**63)))
    rows = [row_of(blocks, phase) for phase in range(len(blocks[0]))]
    found: list[tuple[float, int, int]] = []

    def passage() -> Story:
        level, phase, events = 0, start, 0
        while level >= 0:
            total = sum(rows[phase].values())
            if discrete:
                yield env.timeout(1 + int(dice.expovariate(-math.log1p(-total) if total < 1 else math.inf)))
            else:
                yield env.timeout(dice.expovariate(total))
            ((jump, phase),) = dice.choices(list(rows[phase]), list(rows[phase].values()))
            level, events = level + jump, events + 1
            require_short(events)
        found.append((env.now, phase, events))

    for _ in range(count):
        env.process(passage())
    env.run()
    return np.array(found)[:, :2], sum(events for _, _, events in found)
