"""Mending rows and probabilities that miss their sum only because they were rounded.

The numbers are changed once, in place, while a scenario is read. So every solver, simulation and stored file has the
same model. What the analytic side would take as it stands is never changed.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from analytic import InvalidModelError
from analytic.core.arrays import ROW_SUM_TOLERANCE, Array

_MOST = 2e-3  # of a row's size; a round choice, which lets three digits through
_TIE = 1 + 1e-6  # a miss that equals its limit must not be refused for the error in adding it up


@dataclass(frozen=True)
class Sums:
    """Blocks whose rows, side by side, must sum to `total`: 1 for probabilities, 0 for rates.

    For rates, the first block has the diagonal. A row that lacks more than `leak` is meant to, and is left alone.
    """

    key: str
    blocks: Sequence[list[list[float]]]
    total: int
    leak: float = np.inf


@contextmanager
def mended(sums: Iterable[Sums], notes: list[str] | None, owner: str = "") -> Iterator[None]:
    """Mend what rounding explains, and say so in `notes`. Without them nothing is changed.

    The body builds the model, and so refuses the rest. Its complaint is told what would have been allowed.
    """
    limits = {}
    for entry in sums if notes is not None else ():
        worst, limits[entry.key] = _mend(entry)
        if worst and notes is not None:
            done = "rescaled to sum to 1" if entry.total else "diagonal rebuilt"
            notes.append(f"{owner} {entry.key}: {done} (off by up to {worst:.1e})".lstrip())
    try:
        yield
    except InvalidModelError as error:
        if limits.get(error.key):
            raise InvalidModelError(error.key, f"{error.problem}; {limits[error.key]}") from None
        raise


def _mend(sums: Sums) -> tuple[float, str]:
    """Return the largest miss that was mended, and the limit of the first row that is beyond mending, if any is."""
    if not sums.blocks or len({len(block) for block in sums.blocks}) > 1:
        return 0.0, ""
    rows = np.hstack(sums.blocks)
    diagonal = np.zeros(len(rows)) if sums.total else np.diagonal(sums.blocks[0])
    if not sums.total and (len(rows) != len(sums.blocks[0][0]) or not diagonal.any()):
        return 0.0, ""
    misses = rows.sum(axis=1) - sums.total
    sizes = np.ones(len(rows)) if sums.total else np.maximum(np.abs(diagonal), misses - diagonal)
    worst = 0.0
    for i in np.flatnonzero((np.abs(misses) > ROW_SUM_TOLERANCE * sizes) & (-misses <= sums.leak)):
        miss, allowed = abs(misses[i]), min(_explained(rows[i][rows[i] != 0]), _MOST * sizes[i])
        if not miss <= allowed * _TIE < np.inf:
            limit = (
                f"{max(allowed, ROW_SUM_TOLERANCE * sizes[i]):.1e} (what the digits explain, and {_MOST:.1%} at most)"
            )
            return worst, f"a miss of {miss:.1e} is not taken for rounding, which is allowed {limit}"
        worst, parts = max(worst, miss), [block[i] for block in sums.blocks]
        total = sum(Decimal(repr(x)) for part in parts for x in part if x)  # in decimals, so that 0.1 + 0.2 is 0.3
        if sums.total:
            for part in parts:
                part[:] = [float(Decimal(repr(x)) / total) for x in part]
        else:
            parts[0][i] = float(Decimal(repr(parts[0][i])) - total)
    return worst, ""


def _explained(row: Array) -> float:
    """The most by which rounding can have moved the sum of these numbers, none of them zero.

    A double does not show trailing zeros, so the longest number tells how many digits the row was given: either as
    decimals or as significant digits. Each number is then off by half a unit in that place at most. Numbers in single
    precision, held exactly or as they print, may also have been added up in it, which costs a rounding for each.
    """
    shown = [Decimal(f"{x:.15g}").normalize() for x in row]
    digits = [len(x.as_tuple().digits) for x in shown]
    first = np.array([x.adjusted() for x in shown], dtype=float)  # the power of ten of the leading digit
    fixed = len(row) * 10 ** (first - digits + 1).min(initial=0) / 2
    significant = (10 ** (first - max(digits, default=0) + 1)).sum() / 2
    single = row.astype(np.float32)
    is_single = (single == row).all() or (single.astype(str).astype(float) == row).all()
    return float(max(fixed, significant, is_single * len(row) * 2.0**-24 * np.abs(row).sum()))


def note_of(notes: Sequence[str]) -> str:
    """One sentence for all that was mended in a scenario, or none."""
    more = f"; and {len(notes) - 4} more" * (len(notes) > 4)
    return f"rounded numbers were mended: {'; '.join(notes[:4])}{more}" if notes else ""
