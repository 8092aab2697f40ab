"""Bounds on the law of a chain with bounded jumps: levels grouped into the rows of a QBD, and block elimination."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Container, Mapping, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from analytic.chains.chain import Chain, Levels
from analytic.chains.structure import live_phases
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.precise import arithmetic
from analytic.precise.arithmetic import (
    Matrix,
    Number,
    TooWideError,
    array,
    bits,
    matrix,
    number,
    numbers,
    solve_left,
    total,
)
from analytic.precise.qbd import enclosed_root, growth_rate, rate_matrix

State = tuple[int, int]  # level and phase

MOST_WORK = 3e9  # multiplications: some minutes at 50 digits
TOO_LARGE = "the model is too large for arbitrary precision"


def require_affordable(work: float, most: float = MOST_WORK) -> None:
    """Raise DeclinedError if `work`, in multiplications, is more than `most`."""
    if work > most:
        raise DeclinedError(f"{TOO_LARGE}: about {work:.0e} multiplications")


def work_of(chain: Chain) -> float:
    """Roughly, the multiplications of one solution. The round constants allow for the reduction and for overheads."""
    size = chain.longest_jump * chain.phases
    rows = (chain.segments[-1].start if chain.top is None else chain.top) / chain.longest_jump
    return float((rows + 60 * (chain.top is None)) * (2 * size**3 + 300 * size**2 + 5000))


def repeating_blocks(chain: Chain, levels: Levels) -> dict[int, Array]:
    """The exact blocks of the last segment. Phases that are never entered there lead straight to one that is."""
    live, given = live_phases(chain), levels[max(levels)]
    blocks = {jump: np.array(block, dtype=object) for jump, block in ({0: np.diag(0 * live)} | dict(given)).items()}
    for block in blocks.values():
        block[block != 0] = list(map(Fraction, block[block != 0]))  # a user's model may give doubles
        block[~live] = 0
    blocks[0][~live, live.argmax()] = 1
    np.fill_diagonal(blocks[0], 0)
    return {jump: block for jump, block in blocks.items() if not jump or block.any()}


def _moves(blocks: Mapping[int, Array], phases: int) -> list[list[tuple[int, int, Number]]]:
    """For each phase: the jump, the new phase and the rate of each move."""
    moves: list[list[tuple[int, int, Number]]] = [[] for _ in range(phases)]
    for jump, block in blocks.items():
        sources, targets = np.nonzero(block)
        for phase, to, rate in zip(sources.tolist(), targets.tolist(), numbers(block[sources, targets]), strict=True):
            moves[phase] += [(jump, to, rate)] * ((jump, to) != (0, phase))
    return moves


class PreciseChain:
    """Balls that hold the stationary law of a stable chain. The measures are named as those of a ChainSolution.

    Levels are grouped into rows as wide as the longest jump, which makes a QBD. Without a top, R comes from logarithmic
    reduction. The rows below are eliminated from the highest down, each as x_(n+1) = x_n ratio_n, and the lowest is
    solved by itself. A row costs its size cubed.

    The law is held as `head`, the probability of each state below the level `stop`, and above that as rows x, x R, x
    R**2, ... `levels` has the rates of `chain` as exact numbers. `instant` gives the phases of a level that take no
    time, which are left out of the law.
    """

    def __init__(self, chain: Chain, levels: Levels, instant: Callable[[int], Container[int]] = lambda _: ()) -> None:
        self._chain, self._width, self._starts, self._instant = chain, chain.longest_jump, sorted(levels), instant
        runs = [levels[start] for start in self._starts]
        runs[-1] = runs[-1] if chain.top is not None else repeating_blocks(chain, levels)
        self._moves = [_moves(blocks, segment.phases) for blocks, segment in zip(runs, chain.segments, strict=True)]
        count = -(-self._starts[-1] // self._width) + 2 if chain.top is None else chain.top // self._width + 1
        rows = [self._row(n) for n in range(count + 1)]
        self.stop = count * self._width
        local = self._rates(rows[count - 1], rows[count - 1])
        if chain.top is None:
            down = self._rates(rows[count], rows[count - 1])
            self.ratio = rate_matrix(down, local, self._rates(rows[count - 1], rows[count]))
            self._squares = [self.ratio]  # R, R**2, R**4, ...
            local += self.ratio * down
        ratios = []
        for n in range(count - 2, -1, -1):
            ratios.append(solve_left(self._rates(rows[n], rows[n + 1]), -local))
            local = self._rates(rows[n], rows[n]) + ratios[-1] * self._rates(rows[n + 1], rows[n])
        for i in range(local.nrows()):
            local[i, 0] = 1
        vectors = [solve_left(matrix(np.eye(1, local.nrows(), dtype=int)), local)]
        for ratio in reversed(ratios):
            vectors.append(vectors[-1] * ratio)
        probabilities = (p for vector in vectors for p in vector.entries())
        states = (state for row in rows[:count] for state in row)
        self.head = dict(zip(states, probabilities, strict=True))
        self._tail_states = rows[count]
        self._x = None if chain.top is not None else vectors[-1] * self.ratio
        mass = self.expectation(lambda level, phase: 1)
        self.head = {state: p / mass for state, p in self.head.items()}
        self._x = None if self._x is None else self._x / mass

    def with_instants(self) -> "PreciseChain":
        """The same weights, with those of the phases that take no time. These give the flows through such phases."""
        whole = copy(self)
        whole._instant = lambda _: ()
        return whole

    def _timed(self, level: int, phase: int) -> bool:
        return phase not in self._instant(level)

    def _row(self, index: int) -> list[State]:
        """The states of one row of the QBD."""
        stop = min((index + 1) * self._width, math.inf if self._chain.top is None else self._chain.top + 1)
        levels = range(index * self._width, int(stop))
        return [(level, phase) for level in levels for phase in range(self._chain.segment_at(level).phases)]

    def _rates(self, sources: Sequence[State], targets: Sequence[State]) -> Matrix:
        """A block of the generator."""
        result, column = arithmetic.new_matrix(len(sources), len(targets)), {s: n for n, s in enumerate(targets)}
        for n, (level, phase) in enumerate(sources):
            for jump, target, rate in self._moves[bisect_right(self._starts, level) - 1][phase]:
                for state, change in (((level + jump, target), rate), ((level, phase), -rate)):
                    if state in column:
                        result[n, column[state]] += change
        return result

    @cached_property
    def _resolvent(self) -> Matrix:
        return arithmetic.inverse(arithmetic.identity(self.ratio.nrows()) - self.ratio)

    def _weighted(self, vector: Matrix, weight: Callable[[int, int], Number]) -> Number:
        """The sum of weight(level, phase) times a row's entries, with the states named as in the first tail row."""
        entries = zip(self._tail_states, vector.entries(), strict=True)
        return total(weight(*state) * p for state, p in entries if self._timed(*state))

    def expectation(self, weight: Callable[[int, int], Number], order: int = 0) -> Number:
        """E(weight * level**order), for a weight that is the same in every row above the head."""
        timed = ((state, p) for state, p in self.head.items() if self._timed(*state))
        result = total(weight(level, phase) * level**order * p for (level, phase), p in timed)
        if self._x is None:
            return result
        sums = [self._x * self._resolvent]  # of n**k x R**n
        for k in range(1, order + 1):
            lower = sum((sums[i] * math.comb(k, i) for i in range(1, k)), sums[0])
            sums.append(lower * self.ratio * self._resolvent)
        for k, vector in enumerate(sums):
            part = self._weighted(vector, lambda j, i, k=k: weight(j, i) * j ** (order - k))  # type: ignore[misc]
            result += math.comb(order, k) * self._width**k * part
        return result

    def _tail_row(self, level: int) -> tuple[Matrix, int]:
        """The probabilities of the row that holds a level above the head, and the matching level in `_tail_states`."""
        rows, offset = divmod(level - self.stop, self._width)
        vector = self._x
        for k in range(rows.bit_length()):
            if k == len(self._squares):
                self._squares.append(self._squares[-1] * self._squares[-1])
            vector = vector * self._squares[k] if rows >> k & 1 else vector
        return vector, self.stop + offset

    def p_state(self, phase: int | None, level: int) -> Number:
        phases = range(self._chain.phases) if phase is None else [phase]
        if level < self.stop or self._x is None:
            return total(self.head.get((level, i), 0) for i in phases if self._timed(level, i))
        vector, name = self._tail_row(level)
        return self._weighted(vector, lambda j, i: int(j == name and i in phases))

    def p_level(self, level: int) -> Number:
        return self.p_state(None, level)

    def p_phase(self, phase: int) -> Number:
        return self.expectation(lambda _, i: int(i == phase))

    def level_tail(self, level: float) -> Number:
        if level < self.stop or self._x is None:
            return self.expectation(lambda j, _: int(j > level))
        vector, name = self._tail_row(math.floor(level))
        later = self._weighted(vector * self.ratio * self._resolvent, lambda j, i: 1)
        return later + self._weighted(vector, lambda j, _: int(j > name))

    def level_quantile(self, q: Fraction) -> Number:
        """The least j with P(level <= j) >= q. If a tail is exactly 1 - q, the ball may never narrow to one level."""
        most = numbers([1 - q])[0]

        def least(reached: Callable[[Number], bool]) -> Number:
            for high in (2**k for k in range(63)):
                if reached(self.level_tail(high)):
                    return number(bisect_left(range(high), True, key=lambda level: reached(self.level_tail(level))))
            raise TooWideError

        # Bisection ends on two neighbours that it has tested, so both ends hold even if the tests are not monotone.
        return least(lambda tail: not tail > most).union(least(lambda tail: tail <= most))

    def level_moment(self, order: int) -> Number:
        return self.expectation(lambda j, i: 1, order)

    def mean_level(self) -> Number:
        return self.level_moment(1)

    def mean_level_given(self, phase: int) -> Number:
        return self.expectation(lambda _, i: int(i == phase), 1) / self.p_phase(phase)

    def decay_rate(self) -> Number:
        return self._decay

    def geometric_mean_level(self) -> Number:
        return self._decay / (1 - self._decay)

    @cached_property
    def _decay(self) -> Number:
        """The x at which the Perron root of A(x), the sum of x**-jump times the blocks, turns negative.

        The lower bound uses only phases that certainly occur so high up that no cycle of moves meets the boundary.
        """
        moves, far = self._moves[-1], self.stop + 2 * (len(self._moves[-1]) + 1) * self._width
        seen = {i for level in range(far, far + self._width) for i, p in enumerate(self.vector(level)) if p > 0}
        for phase in (waiting := list(seen)):
            waiting += (new := {to for _, to, _ in moves[phase]} - seen)
            seen |= new

        def tilted(phases: Sequence[int], x: Number) -> Matrix:
            result = numbers(np.zeros((len(moves),) * 2, dtype=int))
            for phase in phases:
                for jump, to, rate in moves[phase]:
                    result[phase, to] += rate * x**-jump
                    result[phase, phase] -= rate
            return matrix(result[np.ix_(phases, phases)])

        if not (guess := growth_rate(self._x, self.ratio).root(self._width)) * (1 + number(2) ** -(bits() // 3)) < 1:
            raise TooWideError
        return enclosed_root(guess, partial(tilted, range(len(moves))), partial(tilted, sorted(seen)))

    def vector(self, level: int) -> Array:
        """P(level, phase) for each phase of the level."""
        timed = [int(self._timed(level, i)) for i in range(self._chain.segment_at(level).phases)]
        if level < self.stop or self._x is None:
            return np.array([number(self.head.get((level, i), 0)) * x for i, x in enumerate(timed)])
        vector, name = self._tail_row(level)
        return np.asarray(array(vector)[0, [j == name for j, _ in self._tail_states]] * timed)
