"""A solution's usual measures as a frame, and as a table in a notebook."""

import html
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import TYPE_CHECKING, ClassVar

from analytic.errors import NoAnswerError

if TYPE_CHECKING:
    import pandas as pd


class Measurable(ABC):
    """`_usual` lists calls of the solution's own methods, each as (name, arguments...)."""

    _usual: ClassVar[tuple[tuple[str] | tuple[str, int], ...]]

    @abstractmethod
    def __repr__(self) -> str: ...

    def to_frame(self) -> "pd.DataFrame":
        """The value and the error of each usual measure that this solution gives."""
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
