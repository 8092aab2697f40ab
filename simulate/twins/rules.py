"""A model that is given by its events. Each event is a SimPy process, which is interrupted when its rate changes."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import simpy

from simulate.story import Story
from simulate.twins.twin import Twin

State = tuple[int, ...]


def _power(base: Any, exponent: Any) -> Any:
    return Fraction(base) ** exponent if abs(exponent) <= 64 else math.pow(base, exponent)


_SPELT = "Add add Sub sub Mult mul FloorDiv floordiv Mod mod USub neg UAdd pos Not not_ Lt lt LtE le Gt gt GtE ge Eq eq"
_MEANINGS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, own) for name, own in zip(*[iter(_SPELT.split())] * 2, strict=True)},
    **{"NotEq": operator.ne, "Div": lambda a, b: Fraction(a) / b, "Pow": _power, "min": min, "max": max, "abs": abs},
}


def value_of(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """The value of a parsed and checked expression, by arithmetic that shares nothing with the analytic side."""
    match node:
        case ast.Constant(number):
            return Fraction(str(number)) if isinstance(number, float) else number
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(op, operand):
            return _MEANINGS[type(op).__name__](value_of(operand, names))
        case ast.BinOp(left, op, right):
            return _MEANINGS[type(op).__name__](value_of(left, names), value_of(right, names))
        case ast.Compare(left, ops, rights):
            pairs = zip(ops, [left, *rights], rights, strict=False)
            return all(_MEANINGS[type(op).__name__](value_of(a, names), value_of(b, names)) for op, a, b in pairs)
        case ast.BoolOp(op, parts):
            for part in parts:
                if bool(found := value_of(part, names)) == isinstance(op, ast.Or):
                    break
            return found
        case ast.IfExp(test, body, orelse):
            return value_of(body if value_of(test, names) else orelse, names)
        case ast.Call(ast.Name(name), parts):
            return _MEANINGS[name](*(value_of(part, names) for part in parts))
    raise TypeError(f"{ast.unparse(node)} is not an expression of a rule")


@dataclass(frozen=True)
class Rule:
    """An event happens at `rate` where `when` holds, and adds `change` to the variables."""

    when: ast.expr
    rate: ast.expr
    change: Mapping[str, ast.expr]


class RulesTwin(Twin):
    """The first variable of `start` is the level. `number` gives the others a number below `phases`, for the record.

    A twin may share the `outcomes` that another of the same model has worked out.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        rules: Sequence[Rule],
        constants: Mapping[str, Any],
        start: Mapping[str, int],
        number: Callable[[int, State], int],
        phases: int,
        outcomes: Callable[[State], list[tuple[float, State] | None]] | None = None,
    ) -> None:
        super().__init__(rng, phases)
        self.rules, self.constants, self.variables, self.number = rules, constants, list(start), number
        self.outcomes: Callable[[State], list[tuple[float, State] | None]] = outcomes or lru_cache(1 << 16)(
            self._outcomes
        )
        self.enter(tuple(start.values()))
        self.processes = [self.env.process(self.event(index)) for index in range(len(rules))]

    def _outcomes(self, state: State) -> list[tuple[float, State] | None]:
        """For each rule, its rate and the state after it, or None if it cannot happen."""
        names, found = {**self.constants, **dict(zip(self.variables, state, strict=True))}, []
        for rule in self.rules:
            rate = value_of(rule.when, names) and value_of(rule.rate, names)
            changes = {name: value_of(change, names) for name, change in rule.change.items()} if rate else {}
            found.append(
                (float(rate), tuple(int(names[x] + changes.get(x, 0)) for x in self.variables)) if rate else None
            )
        return found

    def enter(self, state: State) -> None:
        self.move(state[0] - self.level, self.number(state[0], state[1:]))
        self.next = self.outcomes(state)
        if not any(self.next):  # time must pass in a state that is never left, too
            self.next = [(1.0, state), *self.next[1:]]

    def event(self, index: int) -> Story:
        while True:
            try:
                outcome = self.next[index]
                yield self.env.timeout(self.exponential(outcome[0])) if outcome else self.env.event()
            except simpy.Interrupt:
                continue
            before = self.next
            self.enter(before[index][1])  # type: ignore[index]
            for process, old, new in zip(self.processes, before, self.next, strict=True):
                if (old and old[0]) != (new and new[0]) and process is not self.env.active_process:
                    process.interrupt()
