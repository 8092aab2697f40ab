"""Identities that every stationary law of a chain satisfies, evaluated within a solution's stated errors."""

from functools import partial

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.generator import generator_window
from analytic.chains.law import Law
from analytic.core.arrays import EPS
from analytic.core.ensemble import Ensemble
from analytic.core.value import Invariant

# Round limits on work: the balance equations are checked at the lowest levels and where the blocks change.
_LOW_LEVELS = 30
_NEAR = 4  # levels on each side of a place where the blocks change
_MOST_PLACES = 6


def invariants(chain: Chain, ensemble: Ensemble[Law]) -> list[Invariant]:
    """Evaluate four identities: balance holds, the law sums to 1, none of it is negative, and flow up = flow down."""
    low = _low_levels(chain)
    values, errors = ensemble.estimate(partial(Law.joint, levels=low))
    beyond, beyond_error = ensemble.estimate(lambda law: law.tail(low.stop - 1))
    negative = values < 0
    return [
        balance(chain, ensemble),
        Invariant("total_probability", float(values.sum() + beyond), 1.0, float(errors.sum() + beyond_error) + 8 * EPS),
        Invariant("negative_mass", float(np.abs(values[negative]).sum()), 0.0, float(errors[negative].sum())),
        _conservation_of_flow(chain, ensemble),
    ]


def balance(chain: Chain, ensemble: Ensemble[Law]) -> Invariant:
    """|flow in - flow out| relative to the flow, over the states of the low levels and of those where blocks change."""
    low, jump, stop = _low_levels(chain), chain.longest_jump, chain.segments[-1].stop
    borders = [s.start for s in chain.segments if s.start >= low.stop] + ([stop - 1] if stop else [])
    imbalance = flow = slack = 0.0
    for first, end in [(0, low.stop), *((level - _NEAR, level + _NEAR) for level in borders[-_MOST_PLACES:])]:
        targets, sources = (range(max(0, first - k), min(end + k, stop or end + k)) for k in (0, jump))
        exists = np.arange(chain.phases) < np.array([[chain.segment_at(level).phases] for level in sources])
        values, errors = (table[exists] for table in ensemble.estimate(partial(Law.joint, levels=sources)))
        window = generator_window(chain, sources, targets)
        imbalance += float(np.abs(values @ window).sum())
        flow += float((np.abs(values) @ abs(window)).sum())
        slack += float((errors @ abs(window)).sum())
    return Invariant("balance_residual", imbalance / (flow or 1.0), 0.0, slack / (flow or 1.0) + 8 * EPS)


def _low_levels(chain: Chain) -> range:
    return range(min(_LOW_LEVELS, chain.segments[-1].stop or _LOW_LEVELS))


def _conservation_of_flow(chain: Chain, ensemble: Ensemble[Law]) -> Invariant:
    """Over the whole law, the level rises as fast as it falls: jobs in = jobs out."""
    above, errors = ensemble.estimate(
        lambda law: np.array([*(law.above(s.start - 1) for s in chain.segments), np.zeros(chain.phases)])
    )
    up = down = slack = 0.0
    for index, segment in enumerate(chain.segments):
        mass, error = above[index] - above[index + 1], errors[index] + errors[index + 1]
        for jump, block in segment.stored.items():
            speed = abs(jump) * block.sum(axis=1)
            moved = float(mass[: segment.phases] @ speed)
            up, down = (up + moved, down) if jump > 0 else (up, down + moved)
            slack += float(error[: segment.phases] @ speed)
    return Invariant("flow_in_equals_flow_out", up, down, slack + 8 * EPS * up)
