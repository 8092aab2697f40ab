"""Where to cut a `rules` model whose rates depend on the level for ever.

The law up to a cut says nothing of a slowdown beyond it. So the drift is first tried at every threshold and at every
power of two, as if the rates of that level held everywhere, and the cut is put above each level where it is upward.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, cast

import numpy as np

from analytic import DeclinedError, InvalidModelError, NoAnswerError, UnstableError, Value
from analytic.chains.drift import drift_of_blocks
from analytic.core.value import trusted
from scenarios.core.measure import Measure
from scenarios.errors import UndecidedError
from scenarios.families.rules.reach import TooLargeError
from scenarios.families.rules.system import Phase, System
from scenarios.parameters.fields import MOST_PHASES

_FIRST_HEIGHT, _FURTHER_CUTS = 32, 5  # round choices
_NEGLIGIBLE = 1e-17  # the chance of the upper half of the cut
_FARTHEST = 48  # the highest power of two that is tried
_NEIGHBOURS = 6  # levels in a row that must agree, since rates may cycle with the level


class Cuts:
    """Models that are cut ever higher. `cut_at` makes one from its top, and `first` and `phases` are where rates vary.

    Attributes:
        model: The lowest of them for which the upper half of the cut is negligible.
        obstacle: Why there is none, if that is so. `model` is then only the last that was tried.
    """

    def __init__(self, system: System, first: int, phases: set[Phase], cut_at: Callable[[int], Any]) -> None:
        self._base, self._cut_at, self._step = max(first, system.start[0]), cache(cut_at), 0
        self._answer = cache(lambda step, method="auto": self._model(step).solve(method))
        self.model, self.obstacle = self._model(0), cast(NoAnswerError | None, None)
        try:
            safe = _lowest_safe_level(system, first, phases)
        except UnstableError as error:
            self.obstacle = error
            return
        self._base = max(self._base, safe)
        try:
            while not self._step or self._answer(self._step).solution.level_tail(self._middle).value > _NEGLIGIBLE:
                self.model, self._step = self._model(self._step + 1), self._step + 1
        except (TooLargeError, NoAnswerError):
            reason = f"the rates change with the level for ever, and the levels above {self._middle} still matter"
            self.obstacle = UndecidedError(f"whether the model is stable cannot be decided: {reason}")

    @property
    def _middle(self) -> int:
        return self._base + (_FIRST_HEIGHT << self._step) // 2 - _FIRST_HEIGHT // 4

    def _model(self, step: int) -> Any:
        return self._cut_at(self._base + (_FIRST_HEIGHT << step))

    def with_its_error(self, found: Value, method: str, measure: Measure) -> Value:
        """Add to a value of `model` its distance from that of the first two cuts in a row that agree on it."""
        values = [self._answer(self._step - 1).value(measure).value]
        with suppress(TooLargeError):
            for step in range(self._step, self._step + _FURTHER_CUTS):
                values.append(self._answer(step).value(measure).value)
                if abs(values[-1] - values[-2]) <= 1e-12 * abs(values[-1]) != 0:
                    break
        if not values[-1]:
            raise DeclinedError("the value is 0 up to the highest cut, and what lies beyond is unknown")
        change = abs(values[-1] - values[-2])
        if len(values) > 3:  # the usual cut is too low for this measure
            found = self._answer(self._step + len(values) - 2, method).value(measure)
        return trusted(found.value, found.error + abs(values[-1] - found.value) + change, "the cut")


def _lowest_safe_level(system: System, first: int, phases: set[Phase]) -> int:
    """A level from which on the drift was nowhere found to be upward. The rates vary from `first` on, in `phases`.

    Raises UnstableError if it is still upward at the farthest level, and TooLargeError if the phases keep growing.
    """
    thresholds = {level for phase in phases for level in system.thresholds(phase) if first < level < 2**_FARTHEST}
    levels, farthest = {first + 2**k for k in range(_FARTHEST + 1)} | thresholds, True
    for level in sorted(levels, reverse=True):
        try:
            upward = all(_load(system, level + n, phases) > 1 + 1e-9 for n in range(_NEIGHBOURS))
        except TooLargeError:
            raise
        except InvalidModelError:  # the state may well be out of reach
            continue
        if upward and farthest and level > 2**_FARTHEST:
            load = f"load {_load(system, level, phases):.3g} at level {level:.0e}"
            raise UnstableError(f"{load}: the level rises faster than it falls, so there is no stationary law")
        if upward:
            return level
        farthest = False
    return first


def _load(system: System, level: int, phases: set[Phase]) -> float:
    order = sorted(phases)
    numbers, entries = {phase: n for n, phase in enumerate(order)}, []
    for phase in order:
        for rate, jump, new in system.moves(level, phase):
            if new not in numbers:
                if len(order) >= MOST_PHASES or max(new) > level / 4 > MOST_PHASES:
                    name = system.variables[1 + int(np.argmax(new[-len(system.variables) + 1 :]))]
                    raise TooLargeError("events", f"{name} grows with the level, but only the level may be unbounded")
                numbers[new] = len(order)
                order.append(new)
            entries.append((jump, numbers[phase], numbers[new], 1.0 if rate is System.FALL else float(rate)))
    blocks: defaultdict[int, np.ndarray] = defaultdict(lambda: np.zeros((len(order),) * 2))
    for jump, row, column, rate in entries:
        blocks[jump][row, column] += rate
    with suppress(FloatingPointError), np.errstate(all="raise", under="ignore"):
        return drift_of_blocks(blocks, len(order)).load
    return 1.0
