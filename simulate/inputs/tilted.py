"""Gaps and services as walks on a graph, in which form they can be tilted exactly.

A walk goes from node to node. Each move takes a gamma or a uniform time, and may end a job's gap or service. A sum is a
row of nodes, a mixture is a fork, a batch is a run of moves that take no time, and a MAP is its own graph.

Let K0(s) and K1(s) hold chance * E exp(s time) for the moves that do not and that do end a job. The Perron root r(s)
of (I - K0)^-1 K1 is the growth of E exp(s * total time) with each job; let h be its right vector. The tilt by s chooses
a move in proportion to its entry times h(target), over r if it ends a job, and weights its time by exp(s time).
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from simulate.stream import Array

_MOST_NODES = 300  # a limit on work: finding the tilt takes over a hundred eigenvalue problems of this order


class Move(NamedTuple):
    """It takes the time low + scale * X, where X is gamma with this shape, or uniform on (0, 1) if the shape is 0.

    In a law, the first move leaves the first node, and each move that ends the job leads back there.
    """

    source: Hashable = 0
    target: Hashable = 0
    chance: float = 1.0
    job: bool = True
    low: float = 0.0
    scale: float = 0.0
    shape: float = 0.0


Moves = list[Move]


def tabulated(times: Array, tails: Array) -> Moves:
    """A law as uniform pieces between the times, of which the very thin are atoms. The error is of second order."""
    widths = np.diff(times) * (np.diff(times) > 1e-12 * times[1:])
    return [Move(chance=p, low=t, scale=w) for p, t, w in zip(-np.diff(tails), times, widths, strict=False) if p > 0]


def of_blocks(blocks: Sequence[Array]) -> Moves:
    """A BMAP, whose phase moves by blocks[k] with k jobs. At the node (j, k), k jobs of a batch are yet to come."""
    rates = np.array([blocks[0] - np.diag(blocks[0].diagonal()), *blocks[1:]])
    out = rates.sum(axis=(0, 2))
    moves = [
        Move((i, 0), (j, max(k - 1, 0)), rates[k, i, j] / out[i], k > 0, scale=1 / out[i], shape=1)
        for k, i, j in np.argwhere(rates > 0)
    ]
    return moves + [Move((j, k), (j, k - 1)) for j in range(len(out)) for k in range(1, len(blocks) - 1)]


def phase_type(alpha: Array, matrix: Array, *, discrete: bool = False) -> Moves:
    """The time that a chain takes to leave the states of `matrix`. The first node is the one beyond them."""
    end, inner = len(alpha), matrix if discrete else matrix - np.diag(matrix.diagonal())
    rates = np.column_stack([inner, discrete - matrix.sum(axis=1)]).clip(min=0)
    out, starts = rates.sum(axis=1), np.r_[alpha, 1 - alpha.sum() if alpha.sum() < 1 - 1e-9 else 0]
    return [Move(end, j, p, j == end) for j, p in enumerate(starts) if p > 0] + [
        Move(i, j, rates[i, j] / out[i], j == end, *((1, 0, 0) if discrete else (0, 1 / out[i], 1)))
        for i, j in np.argwhere(rates > 0)
    ]


def in_turn(laws: Sequence[Moves]) -> Moves:
    """The sum of independent times."""
    firsts = [(n, law[0].source) for n, law in enumerate(laws)]
    return [
        m._replace(source=(n, m.source), target=firsts[(n + 1) % len(laws)] if m.job else (n, m.target), job=last)
        for n, law in enumerate(laws)
        for m in law
        for last in [m.job and n == len(laws) - 1]
    ]


def one_of(laws: Sequence[Moves], chances: Sequence[float]) -> Moves:
    """A mixture of laws."""
    used = [n for n, chance in enumerate(chances) if chance > 0]
    return [Move(0, (n, laws[n][0].source), chances[n] / sum(chances), job=False) for n in used] + [
        m._replace(source=(n, m.source), target=0 if m.job else (n, m.target)) for n in used for m in laws[n]
    ]


def batched(moves: Moves, chances: Sequence[float]) -> Moves:
    """Each job becomes k + 1 jobs with the chance chances[k]. At the node (j, k), k have come."""
    more = np.trim_zeros(np.cumsum(chances[::-1])[::-1])
    result = [m._replace(source=(m.source, 0), target=(m.target, int(m.job))) for m in moves]
    for j in dict.fromkeys(m.target for m in moves if m.job):
        for k, (here, further) in enumerate(zip(more, [*more[1:], 0], strict=True), 1):
            result += [Move((j, k), (j, 0), 1 - further / here, job=False), Move((j, k), (j, k + 1), further / here)]
    return result


def thinned(moves: Moves, keep: Sequence[float]) -> Moves:
    """Job n is kept with the chance keep[n % len(keep)]."""
    return [
        m._replace(source=(m.source, n), target=(m.target, (n + m.job) % len(keep)), chance=m.chance * p, job=job)
        for n, kept in enumerate(keep)
        for m in moves
        for job, p in ([(True, kept), (False, 1 - kept)] if m.job else [(False, 1)])
    ]


def rates_of(moves: Moves) -> dict[Hashable, float]:
    """The rate of leaving each node, infinite if it takes no time. Raises NotImplementedError if there is a memory."""
    if any(m.low or (m.scale and m.shape != 1) for m in moves):
        raise NotImplementedError
    return {m.source: 1 / m.scale if m.scale else math.inf for m in moves}


def superposed(first: Moves, second: Moves) -> Moves:
    """Two Markovian walks race. One whose move takes no time goes first."""
    rates, moves = (rates_of(first), rates_of(second)), []
    if len(rates[0]) * len(rates[1]) > _MOST_NODES:
        raise NotImplementedError
    for side, own in enumerate([first, second]):
        for m in own:
            for node, other in rates[1 - side].items():
                rate, order = rates[side][m.source], 1 - 2 * side
                share = rate / (rate + other) if rate < math.inf else float(other < math.inf or not side)
                pairs = (m.source, node)[::order], (m.target, node)[::order]
                moves.append(Move(*pairs, m.chance * share, m.job, 0, 1 / (rate + other), m.shape))
    return moves


class Tilt(NamedTuple):
    """A walk under the tilt s, for a compiled loop. The moves from node i are those from first[i] up to first[i + 1].

    Each move is a record with the fields of a `Move`, but its `cumulative` chance, and with a `ratio`: the log of its
    likelihood ratio, if it took the time t, is ratio - s t.
    """

    s: float
    first: Array
    moves: Any


class Graph:
    """The moves that recur, as arrays, sorted by their numbered sources.

    Raises NotImplementedError if the nodes are too many, or if the long run depends on the first.
    """

    def __init__(self, moves: Moves) -> None:
        moves = [m for m in moves if m.chance > 0]
        number = {node: n for n, node in enumerate(dict.fromkeys(m.source for m in moves))}
        rows = np.array(sorted((number[m.source], number[m.target], *m[2:]) for m in moves), dtype=float).T
        links = rows[:2].astype(np.int64)
        edges = scipy.sparse.coo_matrix((rows[2], tuple(links)), shape=(len(number), len(number)))
        classes = scipy.sparse.csgraph.connected_components(edges, connection="strong")[1][links]
        closed = np.setdiff1d(classes[0], classes[0, classes[0] != classes[1]])
        if len(closed) > 1 or len(number) > _MOST_NODES:
            raise NotImplementedError
        rows = np.ascontiguousarray(rows[:, classes[0] == closed[0]])
        self.source, self.target = np.searchsorted(np.unique(rows[0]), rows[:2])
        self.nodes, self.job = int(self.source[-1]) + 1, rows[3] > 0
        self.chance = rows[2] / np.bincount(self.source, rows[2])[self.source]
        self.low, self.scale, self.shape = rows[4:]

    def matrices(self, entries: Array) -> Array:
        """K0 and K1, with one entry for each move."""
        result = np.zeros((2, self.nodes, self.nodes))
        np.add.at(result, (self.job.astype(int), self.source, self.target), entries)
        return result

    def as_map(self) -> Array | None:
        """The rates of the moves without and with a job, between the nodes that take time. None if this is no MAP."""
        means = np.bincount(self.source, self.chance * self.scale)
        if self.low.any() or (self.shape[self.scale > 0] != 1).any():
            return None
        (quiet, ending), timed = self.matrices(self.chance), means > 0
        through = np.linalg.inv(np.eye(self.nodes) - quiet * ~timed)  # on through the nodes that take no time
        job = through @ ending
        if ((job * ~timed) @ job)[timed].max() > 1e-14:  # a batch
            return None
        still = through @ quiet
        return np.asarray(np.array([still, job + (job * ~timed) @ still])[:, timed][:, :, timed] / means[timed, None])

    def _weights(self, s: float) -> Array:
        with np.errstate(all="ignore"):
            gamma = np.maximum(1 - s * self.scale, 0) ** -self.shape
            factor = np.where(self.shape > 0, gamma, scipy.special.exprel(s * self.scale))
            return np.asarray(self.chance * np.exp(s * self.low) * factor)

    def growth(self, s: float) -> tuple[float, Array]:
        """Return log r(s) and h. The first is infinite if the mean is, or if it is beyond the floating-point range."""
        quiet, ending = both = self.matrices(self._weights(s))
        if not both.max() < 1e100 or (s > 0 and np.linalg.eigvals(quiet).real.max() > 1 - 1e-12):
            return math.inf, np.ones(self.nodes)
        roots, vectors = np.linalg.eig(np.linalg.solve(np.eye(self.nodes) - quiet, ending))
        root, vector = roots.real.max(), np.abs(vectors[:, roots.real.argmax()])
        return math.log(root) if root > 1e-100 else math.inf, vector.clip(min=1e-100)

    def tilt(self, s: float) -> Tilt:
        """The walk under the tilt s. The ratios are exact even if r and h are not."""
        (growth, h), weights = self.growth(s) if s else (0.0, np.ones(self.nodes)), self._weights(s)
        favour = h[self.target] * np.exp(-growth * self.job)
        favour /= np.bincount(self.source, weights * favour)[self.source]
        first = np.searchsorted(self.source, np.arange(self.nodes + 1))
        cumulative = np.concatenate([part.cumsum() for part in np.split(weights * favour, first[1:-1])])
        fields = {name: getattr(self, name) for name in Move._fields if name != "chance"}
        fields |= {"cumulative": cumulative, "ratio": -np.log(favour)}
        return Tilt(
            s,
            first,
            np.rec.fromarrays(list(fields.values()), np.dtype([(k, x.dtype) for k, x in fields.items()], align=True)),
        )
