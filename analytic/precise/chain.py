"""The stationary law of a chain with bounded jumps: levels grouped into the rows of a QBD, and block elimination."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from analytic.chains.chain import Chain, Levels
from analytic.chains.structure import live_phases
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.precise import arithmetic
from analytic.precise.arithmetic import Matrix, Number, array, matrix, number, numbers, solve_left, total
from analytic.precise.qbd import rate_matrix

State = tuple[int, int]  # level and phase

MOST_WORK = 3e9  # multiplications: some minutes at 50 digits


def require_affordable(work: float, most: float = MOST_WORK) -> None:
    """Raise DeclinedError if `work`, in multiplications, is more than `most`."""
    if work > most:
        raise DeclinedError(f"the model is too large for arbitrary precision: about {work:.0e} multiplications")


def work_of(chain: Chain) -> float:
    """Roughly, the multiplications of one solution. The round constants allow for the reduction and for overheads."""
    size = chain.longest_jump * chain.phases
    rows = (chain.segments[-1].start if chain.top is None else chain.top) / chain.longest_jump
    return float((rows + 60 * (chain.top is None)) * (2 * size**3 + 300 * size**2 + 5000))


class PreciseChain:
    """The stationary law of a chain, at the working precision. The measures are named as those of a ChainSolution.

    Levels are grouped into rows as wide as the longest jump, which makes a QBD. Without a top, R comes from logarithmic
    reduction. The rows below are eliminated from the highest down, each as x_(n+1) = x_n ratio_n, and the lowest is
    solved by itself. A row costs its size cubed.

    The law is held as `head`, the probability of each state below the level `stop`, and above that as rows x, x R, x
    R**2, ... `levels` has the rates of `chain` as exact numbers.
    """

    def __init__(self, chain: Chain, levels: Levels) -> None:
        self._chain, self._width, self._starts = chain, chain.longest_jump, sorted(levels)
        self._blocks = [{jump: numbers(block) for jump, block in levels[start].items()} for start in self._starts]
        if chain.top is None:
            self._close_dead_phases()
        count = -(-self._starts[-1] // self._width) + 2 if chain.top is None else chain.top // self._width + 1
        rows = [self._row(n) for n in range(count + 1)]
        self.stop = count * self._width
        local = self._rates(rows[count - 1], rows[count - 1])
        if chain.top is None:
            down = self._rates(rows[count], rows[count - 1])
            self._r = rate_matrix(down, local, self._rates(rows[count - 1], rows[count]))
            self._squares = [self._r]  # R, R**2, R**4, ...
            local += self._r * down
        ratios = []
        for n in range(count - 2, -1, -1):
            ratios.append(solve_left(self._rates(rows[n], rows[n + 1]), -local))
            local = self._rates(rows[n], rows[n]) + ratios[-1] * self._rates(rows[n + 1], rows[n])
        for i in range(local.nrows()):
            local[i, 0] = 1
        vectors = [solve_left(matrix(np.eye(1, local.nrows(), dtype=int)), local)]
        for ratio in reversed(ratios):
            vectors.append((vectors[-1] * ratio).mid())
        probabilities = (p for vector in vectors for p in vector.entries())
        self.head: dict[State, Number] = dict(zip((s for row in rows[:count] for s in row), probabilities, strict=True))
        self._tail_states = rows[count]
        self._x = None if chain.top is not None else vectors[-1] * self._r
        mass = self._expectation(lambda level, phase: 1)
        self.head = {state: p / mass for state, p in self.head.items()}
        self._x = None if self._x is None else self._x / mass

    def _close_dead_phases(self) -> None:
        """Send the phases that are never entered at high levels to a live one, so that the reduction converges."""
        live, blocks = live_phases(self._chain), self._blocks[-1]
        blocks.setdefault(0, numbers(np.zeros((len(live), len(live)))))
        for block in blocks.values():
            block[~live] = number(0)
        blocks[0][~live, live.argmax()] = number(1)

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
    def _moves(self) -> list[list[list[tuple[int, int, Number]]]]:
        """For each segment and phase: the jump, the new phase and the rate of each move."""

        def moves_from(phase: int, blocks: dict[int, Array]) -> list[tuple[int, int, Number]]:
            moves = ((jump, to, rate) for jump, block in blocks.items() for to, rate in enumerate(block[phase]))
            return [(jump, to, rate) for jump, to, rate in moves if not rate.is_zero() and (jump, to) != (0, phase)]

        segments = zip(self._blocks, self._chain.segments, strict=True)
        return [[moves_from(phase, blocks) for phase in range(segment.phases)] for blocks, segment in segments]

    @cached_property
    def _resolvent(self) -> Matrix:
        return arithmetic.inverse(arithmetic.identity(self._r.nrows()) - self._r)

    def _weighted(self, vector: Matrix, weight: Callable[[int, int], Number]) -> Number:
        """The sum of weight(level, phase) times a row's entries, with the states named as in the first tail row."""
        return total(weight(*state) * p for state, p in zip(self._tail_states, vector.entries(), strict=True))

    def _expectation(self, weight: Callable[[int, int], Number], order: int = 0) -> Number:
        """E(weight * level**order), for a weight that is the same in every row above the head."""
        result = total(weight(level, phase) * level**order * p for (level, phase), p in self.head.items())
        if self._x is None:
            return result
        sums = [self._x * self._resolvent]  # of n**k x R**n
        for k in range(1, order + 1):
            lower = sum((sums[i] * math.comb(k, i) for i in range(1, k)), sums[0])
            sums.append(lower * self._r * self._resolvent)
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
                self._squares.append((self._squares[-1] * self._squares[-1]).mid())
            vector = (vector * self._squares[k]).mid() if rows >> k & 1 else vector
        return vector, self.stop + offset

    def p_state(self, phase: int | None, level: int) -> Number:
        phases = range(self._chain.phases) if phase is None else [phase]
        if level < self.stop or self._x is None:
            return total(self.head.get((level, i), 0) for i in phases)
        vector, name = self._tail_row(level)
        return self._weighted(vector, lambda j, i: int(j == name and i in phases))

    def p_level(self, level: int) -> Number:
        return self.p_state(None, level)

    def p_phase(self, phase: int) -> Number:
        return self._expectation(lambda _, i: int(i == phase))

    def phase_mean(self, values: Array) -> Number:
        return self._expectation(lambda _, i: float(values[i]))

    def level_tail(self, level: float) -> Number:
        if level < self.stop or self._x is None:
            return self._expectation(lambda j, _: int(j > level))
        vector, name = self._tail_row(math.floor(level))
        later = self._weighted(vector * self._r * self._resolvent, lambda j, i: 1)
        return later + self._weighted(vector, lambda j, _: int(j > name))

    def level_quantile(self, q: Fraction) -> Number:
        """The least j with P(level <= j) >= q. A tail that equals 1 - q in half the working digits is a tie."""
        most = numbers([1 - q])[0] * (1 + number(2) ** -(arithmetic.bits() // 2))

        def reached(level: int) -> bool:
            return bool(self.level_tail(level).mid() <= most.mid())

        for high in (2**k for k in range(63)):
            if reached(high):
                return number(bisect_left(range(high), True, high // 2, key=reached))
        raise DeclinedError("the quantile lies beyond level 2**62")

    def level_moment(self, order: int) -> Number:
        return self._expectation(lambda j, i: 1, order)

    def mean_level(self) -> Number:
        return self.level_moment(1)

    def mean_level_given(self, phase: int) -> Number:
        return self._expectation(lambda _, i: int(i == phase), 1) / self.p_phase(phase)

    def decay_rate(self) -> Number:
        return self._decay

    def geometric_mean_level(self) -> Number:
        return self._decay / (1 - self._decay)

    @cached_property
    def _decay(self) -> Number:
        return arithmetic.perron_root(self._x, self._r).root(self._width)

    def vector(self, level: int) -> Array:
        """P(level, phase) for each phase of the level."""
        if level < self.stop or self._x is None:
            return np.array([self.p_state(i, level) for i in range(self._chain.segment_at(level).phases)])
        vector, name = self._tail_row(level)
        return np.asarray(array(vector)[0, [j == name for j, _ in self._tail_states]])
