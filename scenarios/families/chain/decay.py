"""The second reader of the decay rate. It works from the repeating blocks alone, with no code of the methods.

Let A(s) be the sum of exp(j s) A_j over the jumps j, where A_0 has the diagonal. The decay rate is exp(-s) at the
positive zero of the Perron root of A(s). That root is negative exactly when elimination on -A(s) meets only positive
pivots, so the zero can be found by bisection. With several classes of phases the test holds only if it holds for each,
and so finds the slowest of them.
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from analytic import Chain, DeclinedError, Value
from analytic.core.arrays import EPS
from simulate.stream import Array

# Two round limits on work.
_MOST_PHASES = 1200
_MOST_EDGES = 10_000_000


def decay_rate(chain: Chain) -> Value:
    """The limit of p(j + 1) / p(j), for a stable chain with no top."""
    low, high = _exponent(chain)
    return _between(math.exp(-high), math.exp(-low))


def geometric_mean_level(chain: Chain) -> Value:
    """decay_rate / (1 - decay_rate)."""
    low, high = _exponent(chain)
    return _between(1 / math.expm1(high), 1 / math.expm1(low))


def _between(low: float, high: float) -> Value:
    return Value((low + high) / 2, (high - low) / 2 + 4 * EPS * high)


@lru_cache(maxsize=1)
def _exponent(chain: Chain) -> tuple[float, float]:
    """Two values of s between which the zero lies, even if each pivot is off by its rounding error."""
    last = chain.segments[-1]
    if last.phases > _MOST_PHASES:
        raise DeclinedError(f"the chain has more than {_MOST_PHASES} phases")
    live = _phases_far_up(chain)
    outflow = sum((block[live].sum(axis=1) for block in last.blocks.values()), np.zeros(live.sum()))
    blocks = {jump: block[np.ix_(live, live)] / outflow[:, None] for jump, block in last.blocks.items()}

    def below(s: float, rounding: float = 0.0) -> bool:
        tilted = sum(math.exp(jump * s) * block for jump, block in blocks.items())
        with np.errstate(all="ignore"):
            return positive_inverse((1 + rounding) * np.eye(len(outflow)) - tilted) is not None

    high = 200 / last.rise
    if not live.any() or below(high):
        raise DeclinedError("the level is bounded, or its law falls too steeply")
    while not below(low := high / 4):
        if (high := low) < 1e-10:
            raise DeclinedError("the decay rate cannot be told from 1")
    while high - low > 1e-12 * low:
        low, high = (middle, high) if below(middle := (low + high) / 2) else (low, middle)
    rounding = 4 * EPS * (4 + len(outflow) + len(blocks) + high * last.rise)
    for doubt in np.geomspace(1e-12, 0.1, 12).tolist():
        if below(low * (1 - doubt), -rounding) and not below(high * (1 + doubt), rounding):
            return low * (1 - doubt), high * (1 + doubt)
    raise DeclinedError("the decay rate cannot be told from 1")


def positive_inverse(matrix: Array) -> Array | None:
    """The inverse by block elimination without pivoting, or None if a pivot is not positive."""
    if not np.isfinite(matrix).all():
        raise DeclinedError("the rates are too far apart for floating point")
    if len(matrix) <= 1:
        return 1 / matrix if matrix.sum() > 0 else None
    a, b = slice(len(matrix) // 2), slice(len(matrix) // 2, None)
    if (first := positive_inverse(matrix[a, a])) is None:
        return None
    into, out = -matrix[b, a] @ first, -first @ matrix[a, b]
    if (second := positive_inverse(matrix[b, b] + into @ matrix[a, b])) is None:
        return None
    inverse = np.empty(matrix.shape)
    inverse[a, b], inverse[b, a], inverse[b, b] = out @ second, second @ into, second
    inverse[a, a] = first + out @ inverse[b, a]
    return inverse


def _phases_far_up(chain: Chain) -> Array:
    """The mask of the phases that have a positive probability at levels however high.

    With m phases, a path that gains more than m longest jumps within the last segment contains a rising cycle, which
    it could repeat. So it is enough to find the recurrent states of the chain that is cut at such a height.
    """
    last, size = chain.segments[-1], chain.phases
    moves = scipy.sparse.csr_array(sum(last.blocks.values(), np.zeros((last.phases, last.phases))))
    if scipy.sparse.csgraph.connected_components(moves, connection="strong")[0] == 1:
        return np.ones(last.phases, dtype=bool)
    top = last.start + (last.phases + 2) * chain.longest_jump
    runs = [(s, range(s.start, s.stop or top + 1)) for s in chain.segments]
    if sum(len(levels) * np.count_nonzero(x) for s, levels in runs for x in s.blocks.values()) > _MOST_EDGES:
        raise DeclinedError("the phases form several classes, and the chain is too large to tell which of them count")
    sources, targets = [], []
    for segment, levels in runs:
        for jump, block in segment.blocks.items():
            i, k = block.nonzero()
            sources.append(np.add.outer(size * np.array(levels), i).ravel())
            targets.append(np.add.outer(size * np.minimum(np.array(levels) + jump, top), k).ravel())
    edges = np.concatenate(sources), np.concatenate(targets)
    graph = scipy.sparse.csr_array((np.ones(len(edges[0])), edges), shape=(size * (top + 1),) * 2)
    labels = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
    source, target = (labels[states] for states in graph.nonzero())
    return ~np.isin(labels[size * top :][: last.phases], source[source != target])
