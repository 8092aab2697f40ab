"""Bad input, and where it is."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from analytic import DeclinedError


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
    """One line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


class ScenarioError(ValueError):
    """A scenario cannot be used. The message is one line: the file, the key, and what is wrong."""

    def __init__(self, source: str, key: str, problem: str) -> None:
        super().__init__(source, key, problem)
        self.source, self.key, self.problem = source, key, problem

    def __str__(self) -> str:
        return printable(": ".join(part for part in (self.source, self.key, self.problem) if part))
