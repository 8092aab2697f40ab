"""What an algorithm for G or R hands back."""

from dataclasses import dataclass, field

from analytic.core.arrays import (
    Array,
)


@dataclass(frozen=True)
class Root:
    """What an algorithm hands back: G or R, the size of each of its steps, and how far from the limit it stopped.

    `error` is beyond rounding. It is relative to each entry, unless `entrywise` is False: then it is absolute.
    An algorithm that finds G, R and the `returns` F G together hands back all three.
    """

    G: Array | None = None
    R: Array | None = None
    history: list[float] = field(default_factory=list)
    error: float = 0.0
    entrywise: bool = True
    returns: Array | None = None
