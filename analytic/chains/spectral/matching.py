"""Matching general solutions of the homogeneous balance equations to the equations that are left over.

Within a long segment the law is v_j = a T**(j - first) W + b S**(last - j) V, with unknown rows a and b. Spectral
expansion and the two-series method differ only in how they find T, W, S and V.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from analytic.chains.chain import Chain, Segment
from analytic.chains.generator import generator_window
from analytic.chains.law import Geometric, Piece, Rows, table_pieces
from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.numerics.powers import Powers
from analytic.numerics.sparse_solve import MAX_UNKNOWNS, solve_left

_FEWEST_EQUATIONS = 4  # levels; a shorter segment is written out, since an expansion would save little


@dataclass(frozen=True)
class Modes:
    """Solutions that decay upwards (T, W) and, in a bounded segment, downwards (S, V).

    The eigenvalue 1 is left out, since its solution carries a net flow that no stationary law has. A stand-in takes
    its place, and [a, b] @ constraint = 0 keeps that out of the law.
    """

    rising: tuple[Array, Array]
    falling: tuple[Array, Array] | None = None
    constraint: Array | None = None


@dataclass(frozen=True)
class _Span:
    """The levels first..last of a segment, where `modes` satisfy all but the outermost balance equations."""

    segment: Segment
    first: int
    last: int | None
    up: Powers
    down: Powers
    up_output: Array
    down_output: Array
    constraint: Array | None

    @property
    def size(self) -> int:
        return len(self.up_output) + len(self.down_output)

    def basis(self, levels: range) -> Array:
        """The matrix that takes [a, b] to the states of `levels`."""
        ups, downs = np.eye(len(self.up_output)), np.eye(len(self.down_output))
        rising = [self.up.apply(ups, level - self.first) @ self.up_output for level in levels]
        falling = [self.down.apply(downs, (self.last or level) - level) @ self.down_output for level in levels]
        return np.block([rising, falling])

    def rows(self, coefficients: Array) -> Rows:
        a, b = np.split(coefficients, [len(self.up_output)])
        if self.last is None:
            return Geometric(a, self.up, np.linalg.inv(np.eye(len(a)) - self.up.matrix), self.up_output)
        return _TwoSided(self, a, b, self.last - self.first + 1)


@dataclass(frozen=True)
class _TwoSided(Rows):
    """The `count` levels of a bounded span: x_i = a T**i W + b S**(count - 1 - i) V."""

    span: _Span
    a: Array
    b: Array
    count: int

    def _combined(self, rising: Array, falling: Array) -> Array:
        return np.asarray((rising @ self.span.up_output + falling @ self.span.down_output).real)

    def row(self, index: int) -> Array:
        return self._combined(self.span.up.apply(self.a, index), self.span.down.apply(self.b, self.count - 1 - index))

    def after(self, index: int) -> Array:
        up, down, remaining = self.span.up, self.span.down, self.count - 1 - index
        return self._combined(up.sums(up.apply(self.a, index + 1), remaining, 0)[0], down.sums(self.b, remaining, 0)[0])

    def sums(self, order: int) -> list[Array]:
        rising = self.span.up.sums(self.a, self.count, order)
        falling = self.span.down.sums(self.b, self.count, order, backwards=True)
        return [self._combined(x, y) for x, y in zip(rising, falling, strict=True)]


def expand(chain: Chain, modes_of: Callable[[Segment], Modes]) -> list[Piece]:
    """Return the pieces of the stationary law, not yet scaled, given a function that finds the modes of a segment.

    Each long segment has a span of levels in which the law is a combination of its modes. The levels between spans form
    gaps, whose probabilities are unknowns in their own right. The balance equations in and next to the gaps make one
    sparse system, whose size does not depend on the length of the spans.

    Raises DeclinedError if there is no span, or if the system is too large or singular.
    """
    spans = [span for segment in chain.segments if (span := _span(chain, segment, modes_of)) is not None]
    if not spans:
        raise DeclinedError("no run of equal levels is long enough for an expansion")
    # The unknowns alternate: levels written out, a span's coefficients, levels written out, ...
    neighbours = list(zip([None, *spans], [*spans, None], strict=True))[: len(spans) + (chain.top is not None)]
    gaps, sizes = [], []
    for low, high in neighbours:
        gaps.append(range((low.last or 0) + 1 if low else 0, high.first if high else (chain.top or 0) + 1))
        sizes += [_states_in(chain, gaps[-1]), high.size if high else 0]
    if sum(sizes) > MAX_UNKNOWNS:
        raise DeclinedError(f"the boundary has more than {MAX_UNKNOWNS} unknowns")
    ends = np.cumsum([0, *sizes])

    groups = []
    for index, (gap, (low, high)) in enumerate(zip(gaps, neighbours, strict=True)):
        equations = _equations(chain, gap, low, high).tocoo()
        row = equations.row + ends[2 * index] - (low.size if low else 0)
        shape = ends[-1], equations.shape[1]
        groups.append(scipy.sparse.csc_array((equations.data, (row, equations.col)), shape=shape))
    constraints = np.zeros((ends[-1], len(groups) - 1), dtype=np.result_type(*(group.dtype for group in groups)))
    for index, span in enumerate(spans[: len(groups) - 1]):
        constraints[ends[2 * index + 1] : ends[2 * index + 2], index] = span.constraint
    parts = np.split(null_vector(groups, constraints, _rough_mass(spans, ends)), ends[1:-1])

    pieces = []
    for gap, part in zip(gaps, parts[::2], strict=True):
        pieces += table_pieces(chain, gap, part.real)
    for span, part in zip(spans, parts[1::2], strict=False):
        pieces.append(Piece.of_levels(span.first, span.segment.phases, span.rows(part)))
    return pieces


def eigenterms(pieces: list[Piece], total: float) -> dict[str, Any]:
    """The terms of the pieces that `expand` found from diagonal T and S, as `ChainSolution.arrays` names them."""
    found: dict[str, Any] = {}
    for index, piece in enumerate(x for x in pieces if isinstance(x.rows, Geometric | _TwoSided)):
        rows, own = piece.rows, dict[str, Any](first_level=piece.start)
        if isinstance(rows, _TwoSided):
            span, own["last_level"] = rows.span, rows.span.last
            sides = {"": (rows.a, span.up, span.up_output), "dual_": (rows.b, span.down, span.down_output)}
        else:
            assert isinstance(rows, Geometric)
            assert rows.output is not None
            sides = {"": (rows.start, rows.powers, rows.output)}
        for side, (coefficients, powers, vectors) in sides.items():
            order = np.argsort(-np.abs(powers.matrix.diagonal()), kind="stable")
            largest = vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)]
            largest = np.where(largest == 0, 1, largest)
            if side and span.constraint is not None:  # the stand-in for the eigenvalue 1 carries a flow, and no weight
                flows = np.abs(span.constraint[-len(order) :] / largest)
                weights = np.abs(coefficients * largest / total)
                order = order[(order != flows.argmax()) | (weights[order] > 1e-12)]
            own[f"{side}eigenvalues"] = powers.matrix.diagonal()[order]
            own[f"{side}left_eigenvectors"] = (vectors / largest[:, None])[order]
            own[f"{side}coefficients"] = (coefficients * largest / total)[order]
        found |= {name + f"_{index + 1}" * (index > 0): value for name, value in own.items()}
    return found


def _states_in(chain: Chain, levels: range) -> int:
    return chain.states_below(levels.stop) - chain.states_below(levels.start)


def _span(chain: Chain, segment: Segment, modes_of: Callable[[Segment], Modes]) -> _Span | None:
    """Return the span of a segment, or None if the segment is too short.

    The modes satisfy the balance equations of the levels that no jump links to another segment. The span is made of all
    the levels that occur in those equations.
    """
    if segment.stop is not None and segment.stop - segment.start <= _FEWEST_EQUATIONS:
        return None
    below = [(s.stop or 0) + s.rise for s in chain.segments if s.start < segment.start]
    lowest = max([segment.start + segment.rise, *below])
    last = None
    if segment.stop is not None:
        above = [s.start - s.fall for s in chain.segments if s.start > segment.start]
        highest = min([segment.stop - segment.fall, *above]) - 1
        if highest - lowest < max(_FEWEST_EQUATIONS, segment.rise + segment.fall):
            return None
        last = highest + segment.fall
    modes = modes_of(segment)
    falling = modes.falling or (np.zeros((0, 0)), np.zeros((0, segment.phases)))
    up, down = Powers(modes.rising[0]), Powers(falling[0])
    return _Span(segment, lowest - segment.rise, last, up, down, modes.rising[1], falling[1], modes.constraint)


def _equations(chain: Chain, gap: range, low: _Span | None, high: _Span | None) -> Any:
    """The balance equations of a gap and of the span levels next to it, by the unknowns of the gap and those spans."""
    sources = targets = gap
    bases = [scipy.sparse.eye_array(_states_in(chain, gap))]
    if low is not None:
        near = range(gap.start - low.segment.rise - low.segment.fall, gap.start)
        sources, targets = range(near.start, gap.stop), range(gap.start - low.segment.fall, gap.stop)
        bases.insert(0, scipy.sparse.csr_array(low.basis(near)))
    if high is not None:
        near = range(gap.stop, gap.stop + high.segment.rise + high.segment.fall)
        sources, targets = range(sources.start, near.stop), range(targets.start, gap.stop + high.segment.rise)
        bases.append(scipy.sparse.csr_array(high.basis(near)))
    return scipy.sparse.block_diag(bases, format="csr") @ generator_window(chain, sources, targets)


def _rough_mass(spans: list[_Span], ends: Array) -> Array:
    """A positive functional of the law that fixes its scale: the mass of the gaps and of each span's end levels."""
    mass = np.ones(ends[-1], dtype=np.result_type(*(span.up_output for span in spans), *(s.down_output for s in spans)))
    for index, span in enumerate(spans):
        levels = [span.first] if span.last is None else [span.first, span.last]
        mass[ends[2 * index + 1] : ends[2 * index + 2]] = sum(span.basis(range(j, j + 1)).sum(axis=1) for j in levels)
    return mass


def null_vector(groups: list[Any], constraints: Array, mass: Array) -> Array:
    """Return x with x @ group = 0 for each of `groups`, x @ constraints = 0, and x @ mass = 1.

    No net flow leaves a group, so its equations sum to zero and one of them must be left out. That one is then met only
    to within the rounding errors of the others, so it should be the one with the largest terms. A first solution shows
    which that is, and a second leaves it out.
    """
    solution, further = np.ones(len(mass)), scipy.sparse.csc_array(np.column_stack([constraints, mass]))
    for _ in range(2):
        kept = []
        for group in groups:
            busiest = (np.abs(solution) @ abs(group)).argmax()
            kept.append(group[:, np.arange(group.shape[1]) != busiest])
        system = scipy.sparse.hstack([*kept, further], format="csc")
        solution = solve_left(system, np.r_[np.zeros(system.shape[1] - 1), 1.0], np.abs(solution))
    return solution
