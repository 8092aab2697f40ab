"""Bad input, and where it is."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from analytic import DeclinedError, NoAnswerError

_ORDINARY = 1e30  # a round limit: ten factors within it stay in the range of doubles


@contextmanager
def within_range(numbers: Callable[[], Any]) -> Iterator[None]:
    """Decline a model whose numbers or size the machine cannot hold. No value that is not finite is ever given.

    `numbers` returns the model as plain data. If they are all of ordinary size, an arithmetic error is no matter of
    units but a fault in the code, and is passed on.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise DeclinedError("there is not enough memory for this model") from None
    except (OverflowError, ZeroDivisionError, FloatingPointError, ValueError) as error:
        if isinstance(error, ValueError) and not (isinstance(error, np.linalg.LinAlgError) or "NaN" in str(error)):
            raise
        if not _extreme(numbers()):
            raise
        raise DeclinedError("the model's numbers leave the range of floating point; try another unit") from None


def _extreme(data: Any) -> bool:
    """Whether any number in plain data, or in its texts, is very large or very small."""
    if isinstance(data, dict | list | tuple):
        return any(map(_extreme, data.values() if isinstance(data, dict) else data))
    if isinstance(data, str):
        return bool(re.search(r"[0-9]e[+-]?0*([3-9][0-9]|[1-9][0-9]{2})", data, re.IGNORECASE))
    return isinstance(data, int | float) and data != 0 and not 1 / _ORDINARY < abs(data) < _ORDINARY


def printable(text: str) -> str:
    """Return the text as one line, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


class ScenarioError(ValueError):
    """A scenario cannot be used. The message is one line, which joins the three attributes.

    Attributes:
        source: The file, or the name of the built-in scenario.
        key: The dotted path to the faulty value, such as "parameters.service.rate". It is empty for a whole file.
        problem: What is wrong with it.
    """

    def __init__(self, source: str, key: str, problem: str) -> None:
        super().__init__(source, key, problem)
        self.source, self.key, self.problem = source, key, problem

    def __str__(self) -> str:
        return printable(": ".join(part for part in (self.source, self.key, self.problem) if part))


@contextmanager
def located(source: str, key: str) -> Iterator[None]:
    """Turn an error that does not say where it arose into a ScenarioError for this file and key."""
    try:
        yield
    except (ValueError, NoAnswerError) as error:
        raise error if isinstance(error, ScenarioError) else ScenarioError(source, key, str(error)) from None
    except RecursionError:
        raise ScenarioError(source, key, "is nested too deeply") from None


class UndecidedError(DeclinedError):
    """Not even whether the model is stable is known."""
