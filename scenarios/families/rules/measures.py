"""The measures of a `rules` model: those of a level, and the means of expressions."""

import ast
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from analytic import DeclinedError, InvalidModelError, Value
from analytic.chains.law import Law
from scenarios.core.measure import Declaration, Measures
from scenarios.families.chain.measures import MEASURES as OF_CHAINS
from scenarios.families.chain.timed import AT_TIME
from scenarios.families.rules.expressions import Expression, UndefinedError
from scenarios.families.rules.spans import END, Span, ranges
from scenarios.families.rules.system import Phase
from scenarios.files.spelling import suggestion
from simulate.observers.chain import Average
from simulate.stream import ANY, NON_NEGATIVE, PROBABILITY, Array
from simulate.twins.rules import value_of

_SHORT, _MOST_LEVELS = 64, 30_000  # levels that are summed one by one by choice, and at most; round limits on work


class _Weights:
    """The value of an expression in each state of a model's chain. It is 0 in the states that take no time."""

    def __init__(self, model: Any, expression: Expression) -> None:
        self._structure, self._size, self._value = model.structure, model.chain.phases, expression.value
        self._describe = model.system.describe
        phases = {phase for own in self._structure.phases for phase in own if phase[:1] >= (0,) or not phase}
        self._ranges = {x: self._ranges_of(x) for x in phases}
        self.thresholds = sorted({*self._structure.starts, *(n for own in self._ranges.values() for n, _ in own)})
        self.at = cache(self._at)

    def _ranges_of(self, phase: Phase) -> list[tuple[int, Any]]:
        return list(ranges(lambda level: self._value((level, *phase))))

    def _at(self, level: int, kind: type = float) -> Array:
        weights: Array = np.zeros(self._size, kind)
        for number, phase in enumerate(self._structure.phases_at(level)):
            try:
                weights[number] = self._value((level, *phase)) if phase in self._ranges else 0
            except (UndefinedError, OverflowError) as error:
                raise DeclinedError(f"{error} in the state {self._describe(level, phase)}") from None
        return weights

    def _line(self, level: int, kind: type = float) -> Array | None:
        """The slopes and the constants, by phase, if the weights are linear from this threshold to the next."""
        line: Array = np.zeros((2, self._size), kind)
        for number, phase in enumerate(self._structure.phases_at(level)):
            x = [0, *(x for first, x in self._ranges.get(phase, ()) if first <= level)][-1]
            if isinstance(x, Span) and x.low != x.high:
                return None
            line[:, number] = (x.slope, x.low) if isinstance(x, Span) else (0, x)
        return line

    def proven(self, law: Any) -> Any:
        """A ball for the mean: that of the last line over all levels, corrected at each level below it."""
        from analytic.precise.arithmetic import numbers, total

        top = self._structure.top
        first = self.thresholds[-1] if top is None else top + 1
        line = self._line(first, object) if top is None else np.zeros((2, self._size), object)
        if line is None or first > _MOST_LEVELS:
            raise DeclinedError("a proof needs an expression that is linear in the level from some low level on")
        rows = [self._at(level, object) for level in range(first)]
        if any(isinstance(x, float) for row in (*rows, *line) for x in row):
            raise DeclinedError("an expression with a fractional or very high power is not exact, and has no proof")
        slopes, constants = numbers(line)
        whole = law.expectation(lambda _, i: slopes[i], 1) + law.expectation(lambda _, i: constants[i])
        rest = (zip(law.vector(n), numbers(row - line[0] * n - line[1]), strict=False) for n, row in enumerate(rows))
        return whole + total(chance * weight for row in rest for chance, weight in row)

    def lowest(self) -> int:
        """The lowest level at which a weight may differ from 0."""
        return next((n for n in self.thresholds if (line := self._line(n)) is None or line.any()), 0)

    def mean(self, law: Law) -> Array:
        """The mean, and the size of the terms of which it is the sum."""
        end = END if self._structure.top is None else self._structure.top + 1
        runs = pairwise([*(level for level in self.thresholds if level < end), end])
        return sum((self._part(law, first, stop, stop == end) for first, stop in runs), np.zeros(2))

    def _part(self, law: Law, first: int, stop: int, last: bool) -> Array:
        """Long runs are summed by tails and moments, unless those would cancel."""
        if stop - first > _SHORT and (line := self._line(first)) is not None:
            above = law.above(first - 1)
            mass = above if last else above - law.above(stop - 1)
            if not line[0].any() and (not line.any() or mass.sum() >= 1e-3 * above.sum()):
                return np.array([mass @ line[1], mass @ np.abs(line[1])])
            if stop == END and first < _MOST_LEVELS:
                moment = law.moment(1) - np.arange(first) @ law.joint(range(first))
                if moment.sum() >= 1e-3 * law.moment(1).sum():
                    terms = np.r_[moment * line[0], mass * line[1]]
                    return np.array([terms.sum(), np.abs(terms).sum()])
        total = np.zeros(2)
        for level in range(first, min(stop, first + _MOST_LEVELS)):
            weights, chances = self.at(level), law.level(level)
            total += chances @ weights, chances @ np.abs(weights)
            if level % _SHORT == _SHORT - 1 and level > first + _SHORT:
                largest = max(np.abs(self.at(level - n)).max() for n in range(_SHORT))
                if law.tail(level) * (largest or 1) <= 1e-19 * total[1]:
                    return total
        if stop - first > _MOST_LEVELS:
            raise DeclinedError(f"this mean would have to be summed over more than {_MOST_LEVELS:,} levels")
        return total


def _declared(
    signature: str, meaning: str, spelt: Callable[[Any, str], str], limits: tuple[float, float]
) -> Declaration:
    """A measure that is the mean of the expression which `spelt` makes of its argument."""

    def refusal(model: Any, argument: str) -> str | None:
        try:
            model.expression(spelt(model, argument), "")
        except InvalidModelError as error:
            return error.problem
        return None

    def weights(model: Any, argument: str) -> _Weights:
        if (key := (signature, argument)) not in model.weights:
            model.weights[key] = _Weights(model, model.expression(spelt(model, argument), ""))
        return model.weights[key]  # type: ignore[no-any-return]

    def read(model: Any, solution: Any, argument: str) -> Value:
        terms = weights(model, argument)
        return solution.signed_sum(terms.mean, terms.lowest())  # type: ignore[no-any-return]

    def observe(model: Any, argument: str) -> Average:
        lowest, expression = weights(model, argument).lowest(), model.expression(spelt(model, argument), "")
        row = cache(partial(_observed, model, expression.tree))
        return Average(lambda level: level >= lowest, limits=limits, of_state=lambda n: np.array([row(j) for j in n]))

    return Declaration(
        signature, meaning, observe, read, lambda model, law, text: weights(model, text).proven(law), refusal=refusal
    )


def _observed(model: Any, tree: ast.expr, level: float) -> Array:
    """The weights of one level again, by the twin's own arithmetic."""

    def value(phase: Phase) -> float:
        names = model.numbers | dict(zip(model.system.variables, (int(level), *phase), strict=True))
        try:
            return float(value_of(tree, names))
        except ArithmeticError:
            return 0.0  # the reader declines such a measure

    found = [0 if phase[:1] < (0,) and phase else value(phase) for phase in model.structure.phases_at(int(level))]
    return np.pad(np.array(found, dtype=float), (0, model.chain.phases - len(found)))


def _condition(model: Any, text: str) -> str:
    model.expression(text, "")
    return f"1 if ({text}) else 0"


def _rate(model: Any, name: str) -> str:
    for event in model.system.events:
        if event.name == name:
            return f"({event.rate.text}) if ({event.when.text}) else 0"
    raise InvalidModelError("", f"there is no such event; {suggestion(name, model.events)}")


MEASURES = Measures(
    *(declaration for declaration in OF_CHAINS if "i" not in declaration.letters),
    *AT_TIME,
    _declared("mean(EXPRESSION)", "The mean of an expression", lambda _, text: text, ANY),
    _declared("probability(CONDITION)", "The share of the time for which a condition holds", _condition, PROBABILITY),
    _declared("throughput(EVENT)", "How often an event happens in unit time", _rate, NON_NEGATIVE),
)
