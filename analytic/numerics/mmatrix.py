"""Elimination without subtraction (Grassmann, Taksar and Heyman), in blocks.

An M-matrix is held as its off-diagonal `rates` and its row sums `slack`, both non-negative:

    M = diag(rates 1 + slack) - rates.

Each pivot is rebuilt from those two instead of being updated by a difference. Only sums, products and quotients of
non-negative numbers occur, so every entry of a result has a small relative error, however small the entry is.
The diagonal of `rates` is ignored throughout: a transition from a state to itself changes nothing.
"""

from typing import Any

import numpy as np

from analytic.core.arrays import Array, dense
from analytic.core.errors import DeclinedError, InvalidModelError
from analytic.numerics.banded import Band
from analytic.numerics.compiled import compiled_when_hot
from analytic.numerics.graphs import among, closed_classes

# Round numbers that affect speed only.
_KERNEL_SIZE = 64  # states, up to which a matrix is inverted without halving
_PANEL = 48  # states that are censored out together


class SingularError(DeclinedError):
    """Some states have no path to a row with slack."""


@compiled_when_hot(lambda a, slack: len(slack) ** 3)
def sweep(a: Array, slack: Array) -> bool:
    """Turn the rates `a` into the inverse of M by Gauss-Jordan elimination, overwriting `a` and `slack`.

    Step k censors out state k. Its pivot is its slack plus its rates to the states that remain, and each state with a
    rate into k inherits that share of k's rates and slack. Returns False at a zero pivot, and True otherwise.
    """
    size = len(slack)
    row = np.empty(size)
    for k in range(size):
        pivot = slack[k]
        for j in range(k + 1, size):
            pivot += a[k, j]
        if not pivot > 0.0:
            return False
        a[k, k] = 1.0
        for j in range(size):
            row[j] = a[k, j] / pivot
            a[k, j] = row[j]
        escape = slack[k] / pivot
        for i in range(size):
            rate = a[i, k]
            if i != k and rate != 0.0:
                a[i, k] = 0.0
                slack[i] += rate * escape
                for j in range(size):
                    a[i, j] += rate * row[j]
    return True


def inverse(rates: Array, slack: Array) -> Array:
    """Return the inverse of M: entry (i, j) is the mean time in j, from i, before the chain leaves by a slack.

    The states are halved into a and b. The half a is inverted with its rates into b counted as slack, which gives N.
    Censoring it out leaves b with the rates r_bb + r_ba N r_ab and the slack s_b + r_ba N s_a, and that is inverted in
    turn. So nearly all of the O(n^3) work is in matrix products.

    Raises SingularError if some states have no path to a row with slack.
    """
    return invert(np.array(rates, dtype=float, order="C"), slack)


def invert(x: Array, slack: Array) -> Array:
    """Overwrite the rates `x` with the result of `inverse`, and return them. Fresh memory is slow to touch."""
    if (size := len(slack)) <= _KERNEL_SIZE:
        packed = np.ascontiguousarray(x)
        if not sweep(packed, np.array(slack, dtype=float)):
            raise SingularError("some states can never be left, or only at a rate too small for floating point")
        x[...] = packed
        return x
    a, b = slice(0, size // 2), slice(size // 2, size)
    first = invert(x[a, a], slack[a] + x[a, b].sum(axis=1))
    into, out_of = x[b, a] @ first, first @ x[a, b]
    x[b, b] += into @ x[a, b]
    second = invert(x[b, b], slack[b] + into @ slack[a])
    np.matmul(out_of, second, out=x[a, b])
    np.matmul(second, into, out=x[b, a])
    first += x[a, b] @ into
    return x


def visits(sources: Array, rates: Array, slack: Array) -> Array:
    """Return `sources` times the inverse of M, for a few rows. It overwrites `rates`.

    The states are censored out as in `stationary`, so the cost is a third of that of the inverse, and O(n^2) if the
    rates lie in a band, apart from some last rows. Raises SingularError as `inverse` does.
    """
    times, slack = sources.astype(float), slack.astype(float)
    panels = [slice(max(end - _PANEL, 0), end) for end in range(len(rates), 0, -_PANEL)]
    for own in panels:
        entries, exits = rates[: own.start, own], rates[own, : own.start]
        stay = inverse(rates[own, own], exits.sum(axis=1) + slack[own])
        times[:, own] = times[:, own] @ stay
        if own.start:
            row, column = int(entries.any(axis=1).argmax()), int(exits.any(axis=0).argmax())
            entries[row:] = entries[row:] @ stay
            rates[row : own.start, column : own.start] += entries[row:] @ exits[:, column:]
            slack[row : own.start] += entries[row:] @ slack[own]
            times[:, : own.start] += times[:, own] @ exits
    for own in reversed(panels):
        times[:, own] += times[:, : own.start] @ rates[: own.start, own]
    return times


def stationary(rates: Any, key: str = "generator") -> Array:
    """Return the probability vector p with p (rates - diag(rates 1)) = 0. Transient states get zero.

    States are censored out from the last to the first, and their probabilities then follow in the opposite order, each
    from the flow into it. The cost is O(n^3), and less if the rates lie in a band. They may be sparse.

    Raises InvalidModelError, under the name `key`, if there are several closed classes, and DeclinedError if the rates
    are too far apart for floating point.
    """
    if (held := Band.holding(rates)) is not None and (law := held[0].stationary(*held[1])) is not None:
        return law
    rates = dense(rates)
    if len(rates) <= _PANEL and (law := by_returns(np.array(rates, dtype=float, order="C"))) is not None:
        return law
    closed = closed_classes(rates)
    if len(closed) > 1:
        raise InvalidModelError(
            key, f"states {closed[0][0]} and {closed[1][0]} never reach each other, so the stationary law is not unique"
        )
    states = closed[0]
    law = np.zeros(len(rates))
    for panel in (_PANEL, 1):  # one state at a time if probabilities within a panel are too far apart for a double
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                law[states] = _eliminate(among(rates, states), panel)
        except SingularError:
            continue
        if np.isfinite(law).all():
            return law
    raise DeclinedError("the rates are too far apart for floating point")


@compiled_when_hot(lambda rates: rates.size)
def by_returns(rates: Array) -> Array | None:
    """The law of a small chain, from the times in its states between two visits to state 0.

    The elimination succeeds only if every state leads to state 0, so it also shows that the law is unique.
    """
    law, times, total = np.zeros(len(rates)), rates[1:, 1:].copy(), 1.0
    if not sweep(times, rates[1:, 0].copy()):
        return None
    law[0] = 1.0
    for j in range(1, len(law)):
        for i in range(1, len(law)):
            law[j] += rates[0, i] * times[i - 1, j - 1]
        total += law[j]
    return law / total if total < np.inf else None


def _eliminate(rates: Array, panel: int) -> Array:
    """GTH on an irreducible chain: censor out the last `panel` states, repeat, then substitute back."""
    panels = [(max(end - panel, 1), end) for end in range(len(rates), 1, -panel)]
    for start, end in panels:
        entries, exits = rates[:start, start:end], rates[start:end, :start]
        row, column = int(entries.any(axis=1).argmax()), int(exits.any(axis=0).argmax())  # stay inside the band
        entries[row:] = entries[row:] @ inverse(rates[start:end, start:end], exits.sum(axis=1))
        rates[row:start, column:start] += entries[row:] @ exits[:, column:]
    law = np.ones(len(rates))
    for start, end in reversed(panels):
        law[start:end] = law[:start] @ rates[:start, start:end]
        law[:end] /= law[:end].sum()
    return law
