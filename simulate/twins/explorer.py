"""Finds the transition rates of a twin exactly, by steering it through its states.

A SimPy process cannot be copied, so the explorer walks. It tries a move that is new in the present situation, and if
there is none it takes the shortest known way to a situation that has one.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simulate.twins.steering import Coins, Kind, Steering
from simulate.twins.twin import Twin

Row = dict[tuple[int, int], float]  # the rates out of a state, by the jump of the level and the new phase


class Move(NamedTuple):
    """Which clock rings, and how the coins then fall."""

    kind: Kind
    clock: int
    coins: Coins = ()


@dataclass(eq=False)
class Situation:
    """A state with the clocks that run in it. Hidden state that changes the clocks makes a situation of its own.

    `tried` has, for each kind, the clocks that stand for all of that kind. `ends` has the situation to which each move
    led, and the chance of its coins. `untried` are moves of which only the first coins are fixed.
    """

    level: int
    phase: int
    clocks: dict[Kind, int]
    tried: dict[Kind, list[int]]
    untried: list[Move]
    ends: dict[Move, tuple["Situation", float]] = field(default_factory=dict)

    @classmethod
    def of(cls, level: int, phase: int, clocks: dict[Kind, int], width: int) -> "Situation":
        """A new situation, in which up to `width` clocks of each kind will be tried, the first and last among them."""
        tried = {
            kind: [*range(n)] if n <= width else [i * (n - 1) // (width - 1) for i in range(width)]
            for kind, n in clocks.items()
        }
        return cls(level, phase, clocks, tried, [Move(kind, i) for kind in tried for i in tried[kind]])

    def record(self, move: Move, end: "Situation", probability: float) -> None:
        """Note where a move led. The other side of each coin that is met for the first time remains to be tried."""
        for tossed in range(len(move.coins) + 1):
            if (begun := Move(move.kind, move.clock, move.coins[:tossed])) in self.untried:
                self.untried.remove(begun)
                sides = range(tossed, len(move.coins))
                self.untried += [move._replace(coins=(*move.coins[:i], not move.coins[i])) for i in sides]
                break
        self.ends[move] = end, probability

    @property
    def mixed(self) -> bool:
        """Whether clocks of one kind were seen to lead to different states."""
        effects = defaultdict(set)
        for (kind, clock, _), (end, probability) in self.ends.items():
            effects[kind, clock].add((end.level, end.phase, probability))
        return any(effect != effects[kind, 0] for (kind, _), effect in effects.items())

    def row(self) -> Row:
        """Rate times chance, added up for each destination."""
        row: Row = defaultdict(float)
        for (kind, _, _), (end, probability) in self.ends.items():
            if (end.level, end.phase) != (self.level, self.phase):
                share = self.clocks[kind] / len(self.tried[kind])
                row[end.level - self.level, end.phase] += share * kind[1] * probability
        return dict(row)


class Explorer:
    """Steers the twins that `start` makes. A move uses 1 of the `budget`, and 1 more for every 100 running clocks."""

    def __init__(
        self, start: Callable[[np.random.Generator], Twin], rng: np.random.Generator, budget: float, width: int
    ) -> None:
        self._start, self._rng, self.budget, self._width = start, rng, budget, width
        self._known: dict[tuple[int, int, frozenset[tuple[Kind, int]]], Situation] = {}
        self._wanted: set[int] = set()
        self._finished: deque[Situation] = deque()
        self._leading: dict[tuple[Kind, bool], Coins] = {}  # the coins with which a kind of clock last led up, or down
        self.unfinished: set[Situation] = set()
        self.twin = start(Steering())

    def explore(self, levels: range) -> Iterator[Situation]:
        """Yield each situation at these levels once all its moves are known, and again if one of them ends elsewhere.

        If the twin cannot be brought to these levels, those at which it stuck are explored in their place.
        """
        if not self._known:
            self._restart()
        if not self._steer(levels):
            nearest = min((x.level for x in self._known.values()), key=lambda level: abs(level - levels.start))
            levels = range(nearest - 1, nearest + 1)
        fresh = set(levels) - self._wanted
        self._wanted |= fresh
        for situation in self._known.values():
            if situation.level in fresh:
                self._want(situation)
        while self._finished or (self.unfinished and self.budget > 0):
            if self._finished:
                yield self._finished.popleft()
            elif self._here in self.unfinished:
                self._make(self._here.untried[-1])
            elif not self._go(self.unfinished.__contains__) and not self._return(levels):
                return

    def replayed(self, situation: Situation) -> Situation | None:
        """The situation with every one of its clocks tried, each in a new twin after the very same history.

        That is slow, but does not assume that clocks of one kind do the same. None if it cannot be done.
        """
        clocks = sum(situation.clocks.values())
        exact = Situation.of(situation.level, situation.phase, situation.clocks, clocks)
        self._restart()
        history = self._way(lambda other: other is situation) or []
        if clocks * (clocks + len(history)) > self.budget / 10:
            return None
        while exact.untried:
            self._restart()
            for _, move in history:
                if move.clock < self._here.clocks.get(move.kind, 0):
                    self._ring(move)
            if self._here is not situation or self.budget <= 0:
                return None
            exact.record(self._ring(exact.untried[-1]), self._here, self._steering.probability)
        return exact

    def _restart(self) -> None:
        self._steering = Steering()
        self.twin = self._start(self._steering)
        self._look()
        self.budget -= 10 + sum(self._here.clocks.values())

    def _look(self) -> None:
        clocks = self._steering.env.settle()
        self.budget -= 1 + sum(clocks.values()) / 100
        key = self.twin.level, self.twin.phase, frozenset(clocks.items())
        if key not in self._known:
            self._known[key] = Situation.of(self.twin.level, self.twin.phase, clocks, self._width)
            if self.twin.level in self._wanted:
                self._want(self._known[key])
        self._here: Situation = self._known[key]

    def _want(self, situation: Situation) -> None:
        (self.unfinished.add if situation.untried else self._finished.append)(situation)

    def _ring(self, move: Move) -> Move:
        """Make a move, and return it with all the coins that it turned out to have."""
        self._steering.fix(move.coins)
        self._steering.env.ring(move.kind, move.clock)
        self._look()
        return Move(move.kind, move.clock, self._steering.fallen)

    def _make(self, move: Move) -> None:
        """Make a move, and learn from it."""
        origin, move = self._here, self._ring(move)
        end = self._here, self._steering.probability
        if self._here.level != origin.level:
            self._leading[move.kind, self._here.level > origin.level] = move.coins
        if origin.ends.get(move) != end:
            origin.record(move, *end)
            if not origin.untried and origin.level in self._wanted:
                self.unfinished.discard(origin)
                self._finished.append(origin)

    def _way(self, is_goal: Callable[[Situation], bool]) -> list[tuple[Situation, Move]] | None:
        """The shortest known way from here to a goal, by breadth-first search."""
        came: dict[Situation, tuple[Situation, Move] | None] = {self._here: None}
        for situation in (queue := [self._here]):
            self.budget -= 0.05
            if is_goal(situation):
                way = []
                while step := came[situation]:
                    way.append(step)
                    situation = step[0]
                return way[::-1]
            for move, (end, _) in situation.ends.items():
                if end not in came:
                    came[end] = situation, move
                    queue.append(end)
        return None

    def _go(self, is_goal: Callable[[Situation], bool]) -> bool:
        """Follow a known way for as long as the twin does what it did before. Return whether there is such a way."""
        way = self._way(is_goal)
        for situation, move in way or ():
            if situation is not self._here:
                break
            self._make(move)
        return way is not None

    def _return(self, levels: range) -> bool:
        """Get back to work from a place whence no way is known, if need be with a new twin."""
        if self._here.level not in levels and self._steer(levels):
            return True
        self._restart()
        return self._go(self.unfinished.__contains__)

    def _steer(self, levels: range) -> bool:
        """Head for these levels by moves that led that way before, and by a random one whenever that does not help."""
        nearest, in_vain, helped = abs(self._here.level - levels.start), 0, True
        while (here := self._here).level not in levels:
            if in_vain > 200 + 10 * self.twin.phases or self.budget <= 0 or not here.clocks:
                return False
            up = here.level < levels.start
            moves = [Move(kind, 0, self._leading[kind, up]) for kind in here.clocks if (kind, up) in self._leading]
            if not (moves and helped):
                coins = tuple((self._rng.random(8) < 0.5).tolist())
                moves = [Move(kind, 0, coins) for kind in here.clocks]
            self._make(moves[self._rng.integers(len(moves)) if len(moves) > 1 else 0])
            distance = abs(self._here.level - levels.start)
            helped = not helped or distance < abs(here.level - levels.start)
            nearest, in_vain = min(nearest, distance), 0 if distance < nearest else in_vain + 1
        return True
