"""Measures: how a family declares one, and how a name such as `p_state(2, 7)` is parsed.

A measure has one `Declaration`, in its family's `measures.py`. The parser, `mambench list`, the schema, the solvers'
answers, the simulations and the checks all work from that.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from analytic import Value
from scenarios.core.engine import Reads
from scenarios.files.numbers import parse_number
from scenarios.files.spelling import suggestion

_FORM = re.compile(r"\s*([A-Za-z_]\w*)\s*(?:\((.*)\))?\s*", re.ASCII | re.DOTALL)
_WHOLE = frozenset("ijkn")  # arguments with these letters count something
_HIGHEST_MOMENT = 100
_MEANS = ("mean_level", "mean_waiting", "mean_wait", "mean_sojourn")


@dataclass(frozen=True)
class Measure:
    """A measure as someone asked for it. `text` is their spelling, and is its key in all output."""

    text: str
    name: str
    arguments: tuple[Any, ...] = ()

    @classmethod
    def of(cls, name: str, *arguments: float) -> "Measure":
        """The measure with this name and these arguments, in the usual spelling."""
        return cls(f"{name}({','.join(map(str, arguments))})" if arguments else name, name, arguments)

    @property
    def degree(self) -> int | None:
        """For a stationary mean or moment of the level or the wait, the power of the level with which it grows."""
        if self.name.endswith("_moment") and len(self.arguments) == 1:
            return int(self.arguments[0])
        return 1 if self.name in _MEANS and not self.arguments else None


def always(*_: Any) -> bool:
    """For a property that a measure has whatever its arguments."""
    return True


@dataclass(frozen=True)
class SecondReader:
    """A way to a measure's value that shares no code with the methods or with their reader.

    Attributes:
        title: What it is, in words that can follow "backed by".
        reads: What it starts from.
        read: Takes the model and the measure's arguments, and returns the value with its error. It raises
            DeclinedError where it does not apply.
    """

    title: str
    reads: Reads
    read: Callable[..., Value]


@dataclass(frozen=True)
class Declaration:
    """All that is known about one measure. Each function takes the model first, and the measure's arguments last.

    Attributes:
        signature: The name with a letter for each argument. The letters i, j, k and n stand for whole numbers,
            of which i is a phase, and q stands for the probability of a quantile. A word in capitals is a text.
        meaning: What it is, in a few words.
        observe: Returns the statistic that estimates it on a simulated path, of the kind that the family's engines
            take, or None if no path shows it.
        read: Takes the model and a solution, and returns the value. By default this is the solution's method of the
            same name.
        prove: The same for the family's solution in balls, with the same default. It returns a ball.
        second_readers: Other ways to the value. A measure that no path shows cannot pass without one.
        has_variance: Whether its estimate has a finite variance, without which no interval holds.
        refusal: Gives any reason of its own why a model cannot have it, or returns None.
        at_time: Whether the last argument is a time since the start. Other measures are stationary.
    """

    signature: str
    meaning: str
    observe: Callable[..., Any] = lambda *_: None
    read: Callable[..., Value] | None = None
    prove: Callable[..., Any] | None = None
    second_readers: Sequence[SecondReader] = ()
    has_variance: Callable[..., bool] = always
    refusal: Callable[..., str | None] = lambda *_: None
    at_time: bool = False

    @property
    def name(self) -> str:
        return self.signature.partition("(")[0]

    @property
    def letters(self) -> list[str]:
        return re.findall(r"\w+", self.signature)[1:]

    def fault(self, model: Any, arguments: Sequence[float]) -> str | None:
        """Why the model cannot have this measure with these arguments, or None."""
        given = dict(zip(self.letters, arguments, strict=True))
        if "i" in given and given["i"] >= model.subject.phases:
            return f"the phase must be from 0 to {model.subject.phases - 1}"
        if "q" in given and not 1e-9 <= given["q"] < 1:
            return "q must lie between 1e-9 and 1"
        if self.name.endswith("moment") and given["k"] > _HIGHEST_MOMENT:
            return f"the order must be {_HIGHEST_MOMENT} at most"
        if self.at_time and arguments[-1] < 0:
            return "t must not be negative"
        return self.refusal(model, *arguments)


class Measures:
    """The measures of one family, or of one model. Two may share a name if they differ in their number of arguments."""

    def __init__(self, *declarations: Declaration) -> None:
        self._declarations: dict[tuple[str, int], Declaration] = {}
        for declaration in declarations:
            self.add(declaration)

    def __iter__(self) -> Iterator[Declaration]:
        return iter(self._declarations.values())

    def add(self, declaration: Declaration) -> None:
        """Register one more measure. Raises ValueError if it is there already."""
        if self._declarations.setdefault((declaration.name, len(declaration.letters)), declaration) is not declaration:
            raise ValueError(f"{declaration.signature} is declared twice")

    def of(self, measure: Measure) -> Declaration:
        """The declaration of a measure."""
        return self._declarations[measure.name, len(measure.arguments)]

    def parse(self, text: str) -> Measure:
        """Read a measure's name and arguments. Raises ValueError, saying what is wrong, if it is not one of these."""
        match = _FORM.fullmatch(text) if len(text) < 1000 else None
        if match is None:
            raise ValueError(
                f"{text!r:.60} is not a measure: write a name, with any numbers in brackets, as in p_level(3)"
            )
        name, words = match[1].lower(), (match[2] or "").split(",") if (match[2] or "").strip() else []
        if words and (found := self._declarations.get((name, 1))) is not None and found.letters[0].isupper():
            return Measure(text, name, (match[2].strip(),))
        if (found := self._declarations.get((name, len(words)))) is not None:
            return Measure(text, name, tuple(_number(text, *pair) for pair in zip(found.letters, words, strict=True)))
        if forms := [declaration.signature for declaration in self if declaration.name == name]:
            raise ValueError(f"{text} must be written {' or '.join(forms)}")
        raise ValueError(f"this model has no measure {name}; {suggestion(name, (x.name for x in self))}")


def _number(text: str, letter: str, word: str) -> float:
    value = parse_number(word)
    if value is None or not math.isfinite(value):
        raise ValueError(f"in {text}, {letter} must be a number, not {word.strip()!r}")
    if letter in _WHOLE and not (value.is_integer() and 0 <= value <= 2**53):
        raise ValueError(f"in {text}, {letter} must be a whole number from 0 to 2**53")
    return int(value) if letter in _WHOLE else value


def bounded_level(model: Any) -> str | None:
    """The refusal for a measure of the far tail."""
    return None if model.unbounded else "the level must have no upper limit"
