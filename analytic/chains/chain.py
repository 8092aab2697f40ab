"""One description for every structured chain: blocks of rates, by level and by the jump of the level."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from analytic.core.arrays import (
    EPS,
    Array,
    Time,
    as_matrix,
    as_square,
    dense,
    entries,
    off_diagonal,
    require_diagonal,
    require_nonnegative,
    require_time,
    require_whole,
    thin,
)
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError

Levels = Mapping[int, Mapping[int, Array]]  # blocks, by the first level at which they hold and then by jump

# A round limit on memory. If one block from each segment would hold more entries, sparse blocks are stored as such.
CROWDED = 10_000_000
_PACKED_FROM = 200  # phases, from which on a block that is given in sparse form stays so; it affects speed only


class PackedBlocks(Mapping[int, Array]):
    """Blocks of which some are kept in sparse form, and are written out whenever they are asked for."""

    def __init__(self, stored: Mapping[int, Any]) -> None:
        self.stored = stored

    def __getitem__(self, jump: int) -> Array:
        return dense(self.stored[jump])

    def __contains__(self, jump: object) -> bool:
        return jump in self.stored

    def __iter__(self) -> Iterator[int]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)


@dataclass(frozen=True, eq=False)
class Segment:
    """Levels start <= j < stop that share their blocks. The block of jump 0 has zeros on its diagonal."""

    start: int
    stop: int | None
    phases: int
    blocks: Mapping[int, Array]

    @property
    def stored(self) -> Mapping[int, Any]:
        """The blocks as they are kept, each dense or sparse."""
        return self.blocks.stored if isinstance(self.blocks, PackedBlocks) else self.blocks

    @cached_property
    def outflow(self) -> Array:
        """The total rate out of each phase."""
        return sum((block.sum(axis=1) for block in self.stored.values()), start=np.zeros(self.phases))

    @cached_property
    def rise(self) -> int:
        """The longest jump up, counted as at least 1."""
        return max([1, *self.blocks])

    @cached_property
    def fall(self) -> int:
        """The longest jump down, counted as at least 1."""
        return -min([-1, *self.blocks])

    def block(self, jump: int) -> Array:
        """The rates of a jump that stays within the segment, zeros if there are none."""
        return self.blocks[jump] if jump in self.blocks else np.zeros((self.phases, self.phases))


class Chain:
    """A Markov chain on pairs (level, phase), given by blocks of rates.

    Entry (i, k) of the block of jump d is the rate from (j, i) to (j + d, k). Levels may differ in their number of
    phases. In continuous time the diagonal of jump 0 may be left as zeros. A block may be one of SciPy's sparse
    matrices, which saves memory and time if there are many phases.

    Args:
        levels: Maps a first level to the blocks, by jump, that hold from there up to the next entry. The first entry
            starts from level 0, and the last holds up to `top`.
        top: The highest level, or None if the levels go on for ever.
        time: "continuous" if the blocks are rates, "discrete" if they are probabilities.

    Attributes:
        segments: The runs of levels that share their blocks, one for each entry of `levels`, from the bottom.
        time: As given.

    Raises:
        InvalidModelError: A rate is negative, a row has the wrong sum, the shapes do not fit, or a jump leaves the
            range of levels.

    >>> Chain({0: {+1: [[1.0]]}, 1: {-1: [[2.0]], +1: [[1.0]]}})
    Chain(phases=1, segments=2, jumps=-1..+1, top=None, time='continuous')
    """

    accuracy = 4 * EPS  # of an ordinary value, beyond what the reruns of the error estimate show

    def __init__(
        self, levels: Mapping[int, Mapping[int, ArrayLike]], *, top: int | None = None, time: Time = "continuous"
    ) -> None:
        require_time(time)
        starts = sorted(require_whole(start, "levels") for start in levels)
        if not starts or starts[0] != 0:
            raise InvalidModelError("levels", "the first entry must start from level 0")
        if top is not None and require_whole(top, "top") < starts[-1]:
            raise InvalidModelError("top", f"is {top}, but an entry starts from level {starts[-1]}")
        stops = [*starts[1:], None if top is None else int(top) + 1]
        shared: dict[tuple[int, bool], tuple[Any, Array]] = {}
        self.time: Time = time
        uses, segments = Counter(id(block) for blocks in levels.values() for block in blocks.values()), []
        for index, (start, stop) in enumerate(zip(starts, stops, strict=True)):
            segment = _checked_segment(start, stop, levels[start], time, f"levels[{index}].blocks", shared)
            if len(starts) * segment.phases**2 > CROWDED:
                own = {jump for jump, block in levels[start].items() if uses[id(block)] == 1}
                shared = {key: block for key, block in shared.items() if uses[key[0]] > 1}
                stored = {jump: thin(block) if jump in own else block for jump, block in segment.stored.items()}
                segment = replace(segment, blocks=PackedBlocks(stored))
            segments.append(segment)
        self.segments = tuple(segments)
        self._check_jumps()

    @classmethod
    def of_segments(cls, segments: tuple[Segment, ...], time: Time = "continuous") -> "Chain":
        """Build a chain without checking it.

        Args:
            segments: Valid segments that cover the levels from 0 on, in order.
            time: The kind of time that the chain declares.
        """
        chain = cls.__new__(cls)
        chain.segments, chain.time = segments, time
        return chain

    def __repr__(self) -> str:
        fall, rise = max(s.fall for s in self.segments), max(s.rise for s in self.segments)
        return (
            f"Chain(phases={self.phases}, segments={len(self.segments)}, jumps=-{fall}..+{rise}, "
            f"top={self.top}, time={self.time!r})"
        )

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        stop = self.segments[-1].stop
        return None if stop is None else stop - 1

    @cached_property
    def phases(self) -> int:
        """The number of phases of the largest level."""
        return max(segment.phases for segment in self.segments)

    @cached_property
    def longest_jump(self) -> int:
        """The longest jump in either direction, counted as at least 1."""
        return max(max(segment.rise, segment.fall) for segment in self.segments)

    @cached_property
    def _starts(self) -> list[int]:
        return [segment.start for segment in self.segments]

    @cached_property
    def _first_states(self) -> list[int]:
        sizes = (s.phases * (following.start - s.start) for s, following in pairwise(self.segments))
        return list(accumulate(sizes, initial=0))

    def segment_index(self, level: int) -> int:
        """The position in `segments` of the segment that holds `level`."""
        return bisect_right(self._starts, level) - 1

    def segment_at(self, level: int) -> Segment:
        """The segment that holds `level`."""
        return self.segments[self.segment_index(level)]

    def states_below(self, level: int) -> int:
        """The number of states in the levels below `level`."""
        index = self.segment_index(level)
        segment = self.segments[index]
        return self._first_states[index] + (level - segment.start) * segment.phases

    def pieces(self, start: int, stop: int | None) -> Iterator[tuple[Segment, int, int | None]]:
        """Cut the levels start <= j < stop into runs that each lie in one segment.

        Args:
            start: The first level.
            stop: The level after the last, or None for no end.

        Returns:
            For each run, from the bottom: its segment, its first level, and the level after its last (or None).
        """
        for index in range(self.segment_index(start), len(self.segments)):
            segment = self.segments[index]
            if stop is not None and max(start, segment.start) >= stop:
                return
            ends = [end for end in (stop, segment.stop) if end is not None]
            yield segment, max(start, segment.start), min(ends, default=None)

    def landings(self, segment: Segment, jump: int) -> list[Segment]:
        """Return the segments in which a jump can end.

        Args:
            segment: The segment from whose levels the jump starts.
            jump: The change of level.
        """
        stop = None if segment.stop is None else self.segment_index(segment.stop - 1 + jump) + 1
        return list(self.segments[self.segment_index(segment.start + jump) : stop])

    def transformed(self, change: Callable[[int, Array], Array]) -> "Chain":
        """Return the continuous-time chain whose rates for each jump are change(jump, rates), entry by entry."""
        done: dict[tuple[int, int], Any] = {}

        def once(jump: int, block: Any) -> Any:
            """Change a dense or sparse block only once, so that segments which share it also share the result."""
            key = jump, id(block)
            if key not in done and isinstance(block, np.ndarray):
                done[key] = change(jump, block)
            elif key not in done:
                done[key] = type(block)((change(jump, block.data), block.indices, block.indptr), block.shape)
            return done[key]

        def changed(blocks: Mapping[int, Array]) -> Mapping[int, Array]:
            if isinstance(blocks, PackedBlocks):
                return PackedBlocks({jump: once(jump, block) for jump, block in blocks.stored.items()})
            return {jump: once(jump, block) for jump, block in blocks.items()}

        return Chain.of_segments(tuple(replace(s, blocks=changed(s.blocks)) for s in self.segments))

    def disturbed(self, disturbance: Disturbance) -> "Chain":
        """A copy for the error estimate, with every rate changed in its last digits."""
        return self.transformed(lambda jump, block: disturbance.rates(block, np.sign(jump)))

    def _check_jumps(self) -> None:
        """Raise InvalidModelError if a jump leaves the range of levels, or lands on a level of another size."""
        for index, segment in enumerate(self.segments):
            for jump, block in segment.stored.items():
                key = f"levels[{index}].blocks.{_signed(jump)}"
                if segment.start + jump < 0:
                    raise InvalidModelError(key, f"jumps from level {segment.start} to below level 0")
                if self.top is not None and segment.stop is not None and segment.stop - 1 + jump > self.top:
                    raise InvalidModelError(key, f"jumps from level {segment.stop - 1} to above the top, {self.top}")
                for target in self.landings(segment, jump):
                    if block.shape[1] != target.phases:
                        place = f"level {max(target.start, segment.start + jump)} with {target.phases} phases"
                        raise InvalidModelError(key, f"has {block.shape[1]} columns, but leads to {place}")


def _signed(jump: int) -> str:
    return f"{jump:+d}" if jump else "0"


def _checked_segment(
    start: int,
    stop: int | None,
    given: Mapping[int, ArrayLike],
    time: Time,
    key: str,
    shared: dict[tuple[int, bool], tuple[Any, Array]],
) -> Segment:
    """Check one entry of `levels`. A matrix that several entries share is copied once, and kept in `shared`."""
    if not given:
        raise InvalidModelError(key, "has no block, so the number of phases is unknown")
    blocks: dict[int, Any] = {}
    diagonals: dict[int, Array] = {}
    for jump, value in given.items():
        if isinstance(jump, bool) or not isinstance(jump, int | np.integer):
            raise InvalidModelError(key, f"a jump must be a whole number, not {jump!r}")
        name = f"{key}.{_signed(jump)}"
        identity = id(value), jump == 0
        if not hasattr(value, "shape") or identity not in shared:
            shared[identity] = _checked_block(value, name, jump)
        blocks[int(jump)], diagonals[jump] = shared[identity]
    first = next(iter(blocks))
    phases = blocks[first].shape[0]
    for jump, block in blocks.items():
        if block.shape[0] != phases:
            problem = f"has {block.shape[0]} rows, but jump {_signed(first)} has {phases}"
            raise InvalidModelError(f"{key}.{_signed(jump)}", problem)
    used = {jump: blocks[jump] for jump in sorted(blocks) if _has_rates(blocks[jump])}
    packed = not all(isinstance(block, np.ndarray) for block in used.values())
    segment = Segment(start, stop, phases, PackedBlocks(used) if packed else used)
    diagonal = diagonals[0] if 0 in diagonals else np.zeros(phases)
    require_diagonal(diagonal, segment.outflow, time, f"{key}.0", blocks.values())
    return segment


def _has_rates(block: Any) -> bool:
    return bool(np.count_nonzero(block[0]) or block.any() if isinstance(block, np.ndarray) else block.nnz)


def _checked_block(value: Any, name: str, jump: int) -> tuple[Any, Array]:
    """Return a copy of the rates, and the diagonal, which that of jump 0 has lost."""
    if hasattr(value, "tocsr"):
        if value.shape[0] >= _PACKED_FROM and value.dtype.kind in "fiu" and (jump or len(set(value.shape)) == 1):
            given = scipy.sparse.csr_array(value, dtype=float, copy=True)
            given.sum_duplicates()
            rows, columns, rates = entries(given)
            kept = (rows != columns) | bool(jump)
            if np.isfinite(rates).all() and (rates[kept] > 0).all():
                block = scipy.sparse.csr_array((rates[kept], (rows[kept], columns[kept])), given.shape)
                return block, given.diagonal()
        value = value.toarray()  # it is small, or it has a fault that the checks below will name
    matrix = as_matrix(value, name) if jump else as_square(value, name)
    block = matrix.copy() if jump else off_diagonal(matrix)
    require_nonnegative(block, name)
    return block, matrix.diagonal().copy()
