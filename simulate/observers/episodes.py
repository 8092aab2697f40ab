"""Statistics of episodes: independent pieces of path, such as passages or cycles."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.stream import NON_NEGATIVE, Array, Stream

MOST_EVENTS = 3_000_000  # of one episode; a round limit on work
_MOST_AT_ONCE = 1 << 14  # episodes; a limit on memory

# Takes a kind of episode and their number. Returns a row for each, and the events that they took.
Draw = Callable[[Any, int], tuple[Array, int]]


def require_short(events: int) -> None:
    """Raise CannotSimulateError if one episode has taken this many events."""
    if events >= MOST_EVENTS:
        raise CannotSimulateError(f"one episode takes more than {MOST_EVENTS} events")


class Journey(NamedTuple):
    """A path that begins in the phase `start`, and lasts `until` a time, or until a stay begins in one of `ends`."""

    start: int
    until: float = math.inf
    ends: tuple[int, ...] = ()


class Passage(NamedTuple):
    """A path until the level first lies below its first one. It begins in a phase drawn with these `weights`.

    It counts its time in `phase` on the first level, where the time t is worth exp(-discount t).
    """

    weights: tuple[float, ...]
    phase: int = -1
    discount: float = 0.0


@dataclass(frozen=True)
class EpisodeMean:
    """The mean of `values` over the rows of one `kind` of episode, or its ratio to the mean of `per`."""

    kind: Hashable
    values: Callable[[Array], Array]
    limits: tuple[float, float] = NON_NEGATIVE
    per: Callable[[Array], Array] = lambda rows: np.ones(len(rows))


class Episodes(Stream):
    """The kinds share the events. How many are drawn depends on earlier costs only, so it causes no bias."""

    def __init__(self, draw: Draw, statistics: Mapping[str, EpisodeMean]) -> None:
        self.statistics = {name: x.limits for name, x in statistics.items()}
        self._draw, self._wanted = draw, list(statistics.values())
        self._spent = {x.kind: np.zeros(2) for x in self._wanted}  # episodes and events

    def advance(self, events: int) -> Array:
        totals = np.zeros((len(self._wanted), 2))
        for kind, spent in self._spent.items():
            if not spent.any():
                spent += 32, self._draw(kind, 32)[1]
            wanted = 1 + int(events / len(self._spent) * spent[0] / spent[1])
            for done in range(0, wanted, _MOST_AT_ONCE):
                rows, cost = self._draw(kind, min(_MOST_AT_ONCE, wanted - done))
                spent += len(rows), cost
                totals += [
                    (x.values(rows).sum(), x.per(rows).sum()) if x.kind == kind else (0, 0) for x in self._wanted
                ]
        return np.vstack([(events, events), totals])
