"""The moves out of each state of a `rules` model, and the levels at which they change.

A state is a level and a phase. The phase is the tuple of the other variables.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from operator import add, itemgetter
from typing import Any, NamedTuple

from analytic import InvalidModelError
from scenarios.families.rules.expressions import Expression, State, UndefinedError
from scenarios.families.rules.spans import END, UNKNOWN, Span, ranges

Phase = tuple[int, ...]
Move = tuple[Any, int, Phase]  # the rate, the jump of the level, and the new phase

FALLING = -1  # begins a phase in which the level is on its way down: (FALLING, the last level, *the last phase)
_LARGEST = 10**300
_LONG = 64  # levels from which an event must lead to one low level, for it to count as a fall; a round number


class Form(NamedTuple):
    """What an event does over a range of levels: always the same, or a fall to one level, or neither."""

    varies: bool = False
    falls_to: int | None = None


@dataclass(frozen=True, eq=False)
class Event:
    """An event happens at `rate` where `when` holds, and adds `change` to the variables, by their positions."""

    name: str
    when: Expression
    rate: Expression
    change: Mapping[int, Expression]

    def effect(self, state: State) -> tuple[Any, list[Any]] | None:
        """The rate and the changes, or None if it cannot happen. An UndefinedError begins with the key at fault."""
        key = "when"
        try:
            if not self.when.value(state):
                return None
            key = "rate"
            if (rate := self.rate.value(state)) <= 0:
                if rate < 0:
                    raise UndefinedError(f"`{self.rate.text}` is negative")
                return None
            if not isinstance(rate, Span) and rate > _LARGEST:
                raise UndefinedError(f"`{self.rate.text}` is too large")
            key = "change"
            return rate, [self.change[n].value(state) if n in self.change else 0 for n in range(len(state))]
        except UndefinedError as error:
            raise UndefinedError(key, *error.args) from None


class System:
    """Events on the `variables`, of which the first is the level.

    An event that takes the level to one low value from a long range of levels has no fixed jump. It is made to enter a
    phase of its own, in which the level steps down at the rate `FALL`, until it is there.
    """

    FALL = "fall"

    def __init__(self, variables: Sequence[str], events: Sequence[Event], start: Sequence[int]) -> None:
        self.variables, self.events, self.start = variables, events, (start[0], tuple(start[1:]))
        self._effects = [_remembered(event, event.effect) for event in events]
        self._forms = [_remembered(event, partial(_forms, event)) for event in events]
        self.forms = cache(lambda phase: [forms((0, *phase)) for forms in self._forms])

    def describe(self, level: int, phase: Phase) -> str:
        return ", ".join(f"{name} = {value}" for name, value in zip(self.variables, (level, *phase), strict=True))

    def moves(self, level: int, phase: Phase) -> list[Move]:
        """Raises InvalidModelError, naming the event and the state, if an expression has no valid value there."""
        if is_falling(phase):
            return [(self.FALL, -1, phase if level > phase[1] + 1 else phase[2:])]
        state, moves = (level, *phase), []
        for index, (event, effect) in enumerate(zip(self.events, self._effects, strict=True)):
            try:
                if (found := effect(state)) is None:
                    continue
                rate, changes = found
                after = list(map(add, state, changes))
                if min(after) < 0 or type(sum(after)) is not int:
                    after = [self._whole(event, position, x) for position, x in enumerate(after)]
            except UndefinedError as error:
                key, problem = f"events.{event.name}.{error.args[0]}", error.args[1]
                raise InvalidModelError(key, f"{problem} in the state {self.describe(level, phase)}") from None
            jump, new = after[0] - level, tuple(after[1:])
            if jump < -1 and _form_at(self.forms(phase)[index], level).falls_to is not None:
                jump, new = -1, (FALLING, after[0], *new)
            if jump or new != phase:
                moves.append((rate, jump, new))
        return moves

    def _whole(self, event: Event, position: int, value: Any) -> int:
        if not (0 <= value < END and value == math.floor(value)):
            name, shown = self.variables[position], f"{float(value):.10g}" if abs(value) < END else "too large"
            raise UndefinedError(f"change.{name}", f"`{event.change[position].text}` makes {name} {shown}")
        return int(value)

    def thresholds(self, phase: Phase) -> set[int]:
        """The levels at which this phase may begin to behave differently."""
        if is_falling(phase):
            return {phase[1], phase[1] + 1, phase[1] + 2}
        return {first for firsts, _ in self.forms(phase) for first in firsts}

    def varying(self, level: int, phase: Phase) -> list[str]:
        """The events of this phase that depend on the level, between the thresholds around `level`."""
        forms = [] if is_falling(phase) else self.forms(phase)
        return [event.name for event, own in zip(self.events, forms, strict=False) if _form_at(own, level).varies]


def is_falling(phase: Phase) -> bool:
    return phase[:1] == (FALLING,)


def _remembered(event: Event, function: Callable[[State], Any]) -> Callable[[State], Any]:
    """Call `function` only once for each combination of the variables that the event mentions."""
    uses = sorted(set().union(*(x.uses for x in (event.when, event.rate, *event.change.values()))))
    mentioned, known = itemgetter(*uses) if uses else len, dict[Any, Any]()

    def value(state: State) -> Any:
        if (key := mentioned(state)) not in known:
            known[key] = function(state)
        return known[key]

    return value


def _forms(event: Event, state: State) -> tuple[list[int], list[Form]]:
    """The first level of each range, and the event's form in it, for the phase of this state."""

    def form(level: Any) -> Form:
        if (found := event.effect((level, *state[1:]))) is None:
            return Form()
        rate, (jump, *others) = found
        bool(level + jump >= 0)  # where this changes is a threshold too
        if any(isinstance(x, Span) for x in (rate, *others)):
            return Form(varies=True)
        falls = isinstance(jump, Span) and not isinstance(end := level + jump, Span)
        if falls and level.last - level.first >= _LONG and 0 <= end <= level.first:
            return Form(falls_to=math.floor(end))
        return Form(varies=isinstance(jump, Span))

    found = [(first, Form(varies=True) if x is UNKNOWN else x) for first, x in ranges(form)]
    return [first for first, _ in found], [x for _, x in found]


def _form_at(forms: tuple[list[int], list[Form]], level: int) -> Form:
    return forms[1][bisect_right(forms[0], level) - 1]
