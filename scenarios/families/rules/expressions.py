"""The expressions of a `rules` model. They are parsed and checked, and never given to Python to run.

Numbers are exact as written, so that `0.1 * jobs <= 0.3` holds at 3. Only a fractional or very high power is a float.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from analytic import InvalidModelError
from scenarios.files.spelling import suggestion

State = Sequence[Any]  # the value of each variable
FUNCTIONS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "abs": abs}

# Round limits on work.
_LONGEST, _DEEPEST, _MOST_BITS = 2000, 60, 2048


class UndefinedError(ArithmeticError):
    """An expression has no value in some state. The message names the place in the expression."""


def exact(number: float) -> int | Fraction:
    """A number as it was written: 0.1 is one tenth."""
    if isinstance(number, int):
        return int(number)
    written = Fraction(repr(number))
    return written.numerator if written.denominator == 1 else written


def _divide(a: Any, b: Any) -> Any:
    return Fraction(a, b) if isinstance(a, int) and isinstance(b, int) else a / b


def _power(base: Any, exponent: Any) -> Any:
    if not (isinstance(base, int | Fraction | float) and isinstance(exponent, int | Fraction | float)):
        return base**exponent
    if isinstance(base, float) or exponent != (whole := math.floor(exponent)):
        return math.pow(base, exponent)
    if abs(whole) * max(abs(base.numerator), base.denominator).bit_length() <= _MOST_BITS:
        return base**whole if whole >= 0 else Fraction(base) ** whole
    return math.pow(base, exponent)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: lambda x: x,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_TROUBLE = {ZeroDivisionError: "divides by zero", OverflowError: "is too large", ValueError: "is not a real number"}


class Expression:
    """A number, or a text in Python's spelling, as a function of the variables.

    Raises InvalidModelError, under `key`, if it is not an expression of the kind that is allowed.

    Attributes:
        tree: The parsed form, from which the twin makes its own function.
        uses: The positions of the variables that it mentions.
    """

    def __init__(self, given: float | str, key: str, variables: Sequence[str], constants: Mapping[str, Any]) -> None:
        self.text, self._key, self._variables, self._constants = " ".join(str(given).split()), key, variables, constants
        self.uses: set[int] = set()
        if len(self.text) > _LONGEST:
            raise InvalidModelError(key, f"has {len(self.text)} characters, and the limit is {_LONGEST}")
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(self.text, mode="eval").body
        except SyntaxError as error:
            hint = "; compare with ==" * ("=" in self.text and "==" not in self.text)
            place = f"column {error.offset or len(self.text)} of `{self.text:.200}`"
            raise InvalidModelError(key, f"cannot be read at {place}{hint}") from None
        except (ValueError, RecursionError, MemoryError):
            raise InvalidModelError(key, "cannot be read as an expression") from None
        self.value = self._compiled(self.tree, 0)

    def _place(self, node: ast.expr) -> str:
        part = ast.get_source_segment(self.text, node)
        return f"`{part:.200}`" + f" at column {node.col_offset + 1} of `{self.text:.200}`" * (part != self.text)

    def _compiled(self, node: ast.expr, depth: int) -> Callable[[State], Any]:
        if depth > _DEEPEST:
            raise InvalidModelError(self._key, f"is nested more than {_DEEPEST} deep")

        def parts(*nodes: ast.expr) -> list[Callable[[State], Any]]:
            return [self._compiled(inner, depth + 1) for inner in nodes]

        match node:
            case ast.Constant(int() | float() as number) if abs(number) <= 1e300:
                constant = exact(number)
                return lambda state: constant
            case ast.Name(name) if name in self._constants:
                return lambda state: self._constants[name]
            case ast.Name(name) if name in self._variables:
                self.uses.add(position := self._variables.index(name))
                return operator.itemgetter(position)
            case ast.Name(name):
                hint = suggestion(name, [*self._variables, *self._constants])
                raise InvalidModelError(self._key, f"{self._place(node)} is not a known name; {hint}")
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                function, (inner,) = _OPERATORS[type(op)], parts(operand)
                return lambda state: function(inner(state))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._arithmetic(node, _OPERATORS[type(op)], *parts(left, right))
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                terms = parts(left, *others)
                tests = [self._arithmetic(node, _OPERATORS[type(op)], *terms[n : n + 2]) for n, op in enumerate(ops)]
                return _logical(tests, stop_at=False)
            case ast.BoolOp(op, values):
                return _logical(parts(*values), stop_at=isinstance(op, ast.Or))
            case ast.IfExp(test, body, orelse):
                condition, yes, no = parts(test, body, orelse)
                return lambda state: yes(state) if condition(state) else no(state)
            case ast.Call(ast.Name(name), values, []) if name in FUNCTIONS and values:
                if (name == "abs") == (len(values) == 1):
                    function, terms = FUNCTIONS[name], parts(*values)
                    return lambda state: function(*[term(state) for term in terms])
        allowed = (
            "numbers, names, + - * / // % **, comparisons, and, or, not, x if c else y, min(a, b), max(a, b), abs(a)"
        )
        raise InvalidModelError(self._key, f"{self._place(node)} is not allowed; use {allowed}")

    def _arithmetic(
        self, node: ast.expr, function: Callable[..., Any], left: Callable[[State], Any], right: Callable[[State], Any]
    ) -> Callable[[State], Any]:
        def value(state: State) -> Any:
            try:
                return function(left(state), right(state))
            except (ZeroDivisionError, OverflowError, ValueError) as error:
                raise UndefinedError(f"{self._place(node)} {_TROUBLE[type(error)]}") from None

        return value


def _logical(terms: Sequence[Callable[[State], Any]], stop_at: bool) -> Callable[[State], Any]:
    """`and` or `or`, which look no further than they must."""

    def value(state: State) -> Any:
        for term in terms[:-1]:
            if bool(found := term(state)) == stop_at:
                return found
        return terms[-1](state)

    return value if len(terms) > 1 else terms[0]
