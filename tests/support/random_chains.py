"""Random chains with the features that break solvers: zeros, rates far apart, batches, loads near 1."""

import numpy as np

import analytic


def random_blocks(rng, phases, jumps, *, density=1.0, decades=0.0):
    """Blocks by jump. A cycle through the phases keeps them irreducible, and some phase can always go down."""
    blocks = {
        jump: rng.random((phases, phases))
        * (rng.random((phases, phases)) < density)
        * 10 ** (-decades * rng.random((phases, phases)))
        for jump in jumps
    }
    blocks[0] = blocks[0] + np.roll(np.diag(10 ** (-decades * rng.random(phases))), 1, axis=1)
    np.fill_diagonal(blocks[0], 0)
    for jump in (-1, +1):
        blocks[jump][rng.integers(phases), rng.integers(phases)] += 0.5
    return blocks


def clipped(blocks, lowest, highest):
    """The blocks of a level near a boundary: a jump that would cross it stops there."""
    result = {}
    for jump, block in blocks.items():
        landing = int(np.clip(jump, lowest, highest))
        result[landing] = result.get(landing, 0) + block
    np.fill_diagonal(result[0], 0)
    return result


def at_load(blocks, load):
    """Scale the jumps up until the load is near `load`. Return None if that fails."""
    fall = -min(blocks)
    for _ in range(40):
        now = analytic.drift(analytic.Chain({j: clipped(blocks, -j, 99) for j in range(fall + 1)})).load
        if abs(now - load) < 0.1 * abs(1 - load):
            return blocks
        blocks = {jump: block * (load / now if jump > 0 else 1) for jump, block in blocks.items()}
    return None


def random_chain(rng, *, hard=False):
    """Return (levels, top). A chain with no top is stable."""
    while True:
        phases, fall, rise = rng.integers(1, 5), rng.choice([1, 1, 1, 2, 3]), rng.choice([1, 1, 1, 2, 3])
        shape = {"density": rng.choice([1, 0.5, 0.2]), "decades": rng.choice([0, 3, 9]) if hard else 0}
        jumps = range(-fall, rise + 1)
        top = int(rng.integers(25, 50)) if rng.random() < 0.35 else None
        loads = [0.01, 0.5, 0.9, 0.999, 1 - 1e-7] if hard else [0.3, 0.6, 0.85]
        first, last = (random_blocks(rng, phases, jumps, **shape) for _ in range(2))
        last = at_load(last, rng.choice(loads) if top is None else rng.choice([0.1, 0.8, 1.01, 3]))
        if last is not None:
            break
    change = int(rng.choice([0, 5, 16]))
    levels = {j: clipped(first if change else last, -j, rise) for j in range(fall + 1)}
    if change:
        levels[change] = last
    if top is not None:
        levels |= {top - room: clipped(last, -fall, room) for room in range(rise)}
    return levels, top
