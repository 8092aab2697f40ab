"""What the solutions of chains, queues and fluids have in common."""

import html
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from analytic.core.ensemble import Ensemble
from analytic.core.errors import InvalidModelError, NoAnswerError
from analytic.core.method import Method, Route
from analytic.core.value import Invariant, Value

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
M = TypeVar("M")


class Solution(ABC, Generic[M, T]):
    """A model as solved by one method. Each measure is a `Value`: a number with an estimate of its absolute error.

    A measure with fewer than three sure digits raises DeclinedError instead, unless the method is an approximation.
    The error is then the distance from the exact value, however large.
    """

    _usual: ClassVar[tuple[tuple[str] | tuple[str, int], ...]]  # for `to_frame`: each a name and its arguments

    _ensemble: Ensemble[T]

    def __init__(self, model: M, method: Method[M, Any]) -> None:
        self._model, self._name, self._route = model, method.name, method.route

    def __repr__(self) -> str:
        return f"{type(self).__name__}(method={self.method!r}, {type(self._model).__name__.lower()}={self._model!r})"

    @property
    def method(self) -> str:
        """The name of the method that computed the law; never `auto`."""
        return self._name

    @property
    def approximate(self) -> bool:
        """Whether the method is exact only in a limit."""
        return self._route is Route.APPROXIMATION

    @property
    def note(self) -> str:
        """Anything particular about how the method went about this model."""
        return self._ensemble.outcome.note

    @property
    def history(self) -> tuple[float, ...]:
        """The size of each step, if the method iterates."""
        return tuple(self._ensemble.outcome.history)

    @abstractmethod
    def invariants(self) -> list[Invariant]:
        """Identities that a right solution satisfies, each with the tolerance that the stated errors give."""

    def to_frame(self) -> "pd.DataFrame":
        """Return a row, with the value and the error, for each usual measure that this solution gives."""
        import pandas as pd

        rows = []
        for name, *arguments in self._usual:
            with suppress(NoAnswerError):
                found = getattr(self, name)(*arguments)
                rows.append((name + "".join(f"({x})" for x in arguments), found.value, found.error))
        return pd.DataFrame(rows, columns=["measure", "value", "error"]).set_index("measure")

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(formatters={"value": "{:.12g}".format, "error": "{:.0e}".format})
        return f"<p><code>{html.escape(repr(self))}</code></p>{table}"

    def _measure(self, read: Callable[[T], Any], order: int = 1, level: int = 0) -> Value:
        return self._ensemble.value(read, order, power=self._repeats(level))

    def _repeats(self, level: int) -> float:
        """How many of the levels up to this one are reached by repeating one ratio."""
        return 0.0


def read_off(solution: Solution[Any, T], read: Callable[[T], Any], order: int = 1, level: int = 0) -> Value:
    """A measure for which the solution has no method of its own: `read` computes it from the law.

    The error is estimated as for any other measure. `order` is the highest power that `read` takes, and `level` the
    highest level at which it looks.
    """
    return solution._measure(read, order, level)


def require_quantile(q: float) -> None:
    """Raise InvalidModelError unless a quantile can be placed for the probability q."""
    if not 1e-9 <= q < 1:
        raise InvalidModelError("q", f"must lie between 1e-9 and 1, not {q}")
