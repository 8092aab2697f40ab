"""What a model offers so that its analytic form can be held against its story, without regard to any measure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from analytic import Value
from simulate import Stream


@dataclass(frozen=True)
class Comparison:
    """An exact statement about a twin: what it `found` must lie within `tolerance` of what is `expected`.

    Attributes:
        check: The kind of check, as checks.csv calls it.
        label: What is compared.
        against: Where the expected number comes from.
        note: Where the worst case was met, or why the comparison is not complete.
        proves: If agreement shows that all of the matrices are right, the words for that evidence. `tolerance` is then
            relative to `expected`, which is 1.
    """

    check: str
    label: str
    found: float
    expected: float
    tolerance: float
    against: str
    note: str = ""
    proves: str = ""


@dataclass(frozen=True)
class Draws:
    """Random inputs of the simulations, to be held against the analytic laws that they should follow.

    `start` begins a stream of them, and `expected` has the analytic value of each of its statistics.
    """

    name: str
    start: Callable[[np.random.Generator], Stream]
    expected: Mapping[str, Value]
