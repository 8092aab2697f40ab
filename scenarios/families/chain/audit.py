"""Holds the rows of a chain against those of its twin, or of its file, transition by transition."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from analytic import Chain
from analytic.chains.chain import Segment
from scenarios.core.audit import Comparison
from simulate.twins.explorer import Explorer, Row
from simulate.twins.jump_process import Blocks, phases_of, row_of
from simulate.twins.steering import NotMarkovianError
from simulate.twins.twin import Twin

_AUDITED = "the SimPy twin, audited transition by transition"
_ROUNDING = 1e-12
_BUDGET = 800_000  # moves of a small twin
_BAND = 4  # levels that are explored together, and at each end of a run of equal levels
_PROBE = 1000  # how far beyond the last threshold to look for one that the matrices lack
_HIGHEST = 100_000  # a twin has to climb to a level, one job at a time
_TRIALS = 20_000  # over the number of rows, this is how many clocks of one kind are tried in each


class _Ledger:
    """Compares rows with those of a chain, and remembers the worst agreement."""

    def __init__(self, chain: Chain, witness: str) -> None:
        self.chain, self.witness, self.worst = chain, witness, 1.0
        self.rows = lru_cache(maxsize=64)(_rows)

    def misses(self, level: int, phase: int, found: Row) -> list[Comparison]:
        """A comparison for each transition out of a state on which the two sides differ."""
        expected, misses = self.rows(self.chain.segment_at(level))[phase], []
        for jump, new in sorted(found.keys() | expected.keys()):
            ours, theirs = found.get((jump, new), 0.0), expected.get((jump, new), 0.0)
            if not abs(ours - theirs) <= _ROUNDING * theirs:
                label = f"the rate from level {level}, phase {phase} to level {level + jump}, phase {new}"
                note = f"{label} is {ours:.13g} in {self.witness}, but {theirs:.13g} in the matrices"
                misses.append(Comparison("rates", label, ours, theirs, _ROUNDING * theirs, "matrices", note))
            elif theirs:
                self.worst = max(self.worst, ours / theirs, key=lambda ratio: abs(ratio - 1))
        return misses

    def count(self, label: str, found: float, expected: float) -> list[Comparison]:
        """A comparison of two whole numbers, if they differ."""
        note = f"{label} is {found} in {self.witness}, but {expected} in the matrices"
        return [Comparison("rates", label, found, expected, 0, "matrices", note)] if found != expected else []

    def agreement(self, note: str, proves: str) -> list[Comparison]:
        """The one comparison that stands for all the rates, if none was missed."""
        label = "the worst ratio of a rate to that in the matrices"
        return [Comparison("rates", label, self.worst, 1.0, 2 * _ROUNDING, "matrices", note, proves)]


def audit_twin(
    chain: Chain, start: Callable[[np.random.Generator], Twin], rng: np.random.Generator
) -> list[Comparison]:
    """Steer a twin through the states of the chain, up to the first in which their rates differ."""
    bands, ledger = _bands(chain), _Ledger(chain, "the twin")
    width = max(2, _TRIALS // (chain.phases * sum(map(len, bands))))
    explorer, audited = Explorer(start, rng, _BUDGET, width), set()
    phases = ledger.count("the number of phases", explorer.twin.phases, chain.phases)
    left_out, mixed = set(), False
    try:
        for found in (situation for band in bands if explorer.budget > 0 for situation in explorer.explore(band)):
            state = found.level, found.phase
            if found.level < 0 or found.phase not in range(chain.segment_at(found.level).phases):
                continue  # the row that leads here will name the fault
            misses = ledger.misses(*state, found.row())
            # The walk takes clocks of one kind to do the same. If they do not, only a replay can be trusted.
            if misses and (exact := explorer.replayed(found)) and exact.mixed:
                mixed, misses = True, ledger.misses(*state, exact.row())
            elif misses and mixed and not exact:
                left_out.add(found.level)
                continue
            if misses:
                return misses + phases
            audited.add(state)
    except NotMarkovianError as error:
        note = f"at level {explorer.twin.level}, phase {explorer.twin.phase}, the twin {error}"
        return [Comparison("rates", "waits that are not exponential", 1, 0, 0, "matrices", note)]
    left_out |= {x.level for x in explorer.unfinished} | set(_unaudited(ledger, audited))
    note = f"{len(audited)} states were audited"
    if left_out or explorer.budget <= 0:
        left_out = left_out or {band.start for band in bands} - {level for level, _ in audited}
        where = f", at levels from {min(left_out)} to {max(left_out)}" if left_out else ""
        return phases or ledger.agreement(f"{note}; others were out of reach and are left out{where}", "")
    return phases or ledger.agreement(note, _AUDITED)


def audit_rows(chain: Chain, rows: Iterable[tuple[int, int, Row]]) -> list[Comparison]:
    """The same for a twin that can be set down in any state, and gives its row for each level and phase."""
    ledger, count = _Ledger(chain, "the twin"), 0
    for level, phase, row in rows:
        if misses := ledger.misses(level, phase, row):
            return misses
        count += 1
    return ledger.agreement(f"{count} states were audited", _AUDITED)


def audit_file(chain: Chain, levels: Mapping[int, Blocks], top: int | None, time: str) -> list[Comparison]:
    """Read a chain back against the numbers in its file, wherever either of them begins a run of levels."""
    ledger, blocks = _Ledger(chain, "the file"), levels[0]
    misses = ledger.count("the top level", *(np.inf if x is None else x for x in (top, chain.top)))
    misses += ledger.count("whether time is discrete", time == "discrete", chain.time == "discrete")
    for level in sorted({*levels, *(segment.start for segment in chain.segments)}):
        blocks = levels.get(level, blocks)
        phases = phases_of(blocks)
        misses += ledger.count(f"the number of phases at level {level}", phases, chain.segment_at(level).phases)
        for phase in range(phases):
            if misses := misses or ledger.misses(level, phase, row_of(blocks, phase)):
                return misses
    proves = "the model is given as matrices, which were read back against the file"
    return ledger.agreement("nothing tests that these matrices describe your system", proves)


def _rows(segment: Segment) -> Mapping[int, Row]:
    """The transitions out of each phase of a segment."""
    rows: defaultdict[int, Row] = defaultdict(dict)
    for jump, block in segment.blocks.items():
        for phase, new in np.argwhere(block).tolist():
            rows[phase][jump, new] = float(block[phase, new])
    return rows


def _bands(chain: Chain) -> list[range]:
    """The levels to audit. The lowest and the highest come first, in case the budget does not suffice for all."""
    levels: set[int] = set()
    for segment in chain.segments:
        first, stop = segment.start, segment.stop
        if first <= _HIGHEST:
            stop = first + _PROBE if stop is None or stop > _HIGHEST + 1 else stop
            levels.update(range(first, stop)[:_BAND], range(first, stop)[-_BAND:])
    bands: list[range] = []
    for level in sorted(levels):
        joins = bands and bands[-1].stop == level and len(bands[-1]) < _BAND
        bands.append(range(bands.pop().start if joins else level, level + 1))
    return [bands[0], *bands[:0:-1]]


def _unaudited(ledger: _Ledger, audited: set[tuple[int, int]]) -> Iterator[int]:
    """The first level of each segment with a row that was not audited, although an audited row can lead to it."""
    chain, phases = ledger.chain, defaultdict(set)
    for level, phase in audited:
        phases[chain.segment_at(level)].add(phase)
    for segment in list(phases):
        rows, ends = ledger.rows(segment), defaultdict(set)
        for jump, new in (end for phase in phases[segment] for end in rows[phase]):
            ends[jump].add(new)
        yield from (x.start for jump in ends for x in chain.landings(segment, jump) if ends[jump] - phases[x])
