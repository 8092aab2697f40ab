"""The names of measures: `mean_level`, `p_state(2, 7)`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from scenarios.numbers import parse_number
from scenarios.spelling import suggestion

_FORM = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\((.*)\))?\s*", re.ASCII)
_WHOLE = frozenset("ijkn")  # arguments with these names count something


@dataclass(frozen=True)
class Measure:
    """A parsed name. `text` is how it was asked for, and is its key in all output."""

    text: str
    name: str
    arguments: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, *arguments: float) -> "Measure":
        return cls(f"{name}({','.join(map(str, arguments))})" if arguments else name, name, arguments)

    def whole(self, position: int = 0) -> int:
        """An argument that is a whole number."""
        return int(self.arguments[position])


def parse_measure(text: str, forms: Mapping[str, tuple[str, ...]]) -> Measure:
    """Parse `text`. `forms` has the lists of arguments that each name takes, such as {"p_state": ("i,j",)}."""
    match = _FORM.fullmatch(text) if len(text) < 1000 else None
    if match is None:
        raise ValueError(f"{text!r:.60} is not a measure: write a name, with any numbers in brackets, as in p_level(3)")
    name, words = match[1].lower(), (match[2] or "").split(",") if (match[2] or "").strip() else []
    if name not in forms:
        raise ValueError(f"this model has no measure {name}; {suggestion(name, forms)}")
    for form in forms[name]:
        letters = form.split(",") if form else []
        if len(letters) == len(words):
            return Measure(text, name, tuple(_number(text, *pair) for pair in zip(letters, words, strict=True)))
    raise ValueError(f"{text} must be written {' or '.join(spelled(name, form) for form in forms[name])}")


def spelled(name: str, form: str) -> str:
    """A measure with letters for its arguments."""
    return f"{name}({form})" if form else name


def _number(text: str, letter: str, word: str) -> float:
    value = parse_number(word)
    if value is None or not math.isfinite(value):
        raise ValueError(f"in {text}, {letter} must be a number, not {word.strip()!r}")
    if letter in _WHOLE and not (value.is_integer() and 0 <= value <= 2**53):
        raise ValueError(f"in {text}, {letter} must be a whole number from 0 to 2**53")
    return value
