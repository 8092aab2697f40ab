"""Bad input, and where it is."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from analytic import DeclinedError, NoAnswerError


@contextmanager
def within_range() -> Iterator[None]:
    """Decline a model whose numbers or size the machine cannot hold. No value that is not finite is ever given."""
    try:
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise DeclinedError("there is not enough memory for this model") from None
    except (OverflowError, ZeroDivisionError, FloatingPointError, ValueError) as error:
        if isinstance(error, ValueError) and not (isinstance(error, np.linalg.LinAlgError) or "NaN" in str(error)):
            raise
        raise DeclinedError("the model's numbers leave the range of floating point; try another unit") from None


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
