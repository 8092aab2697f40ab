"""What an algorithm for G or R hands back."""

from dataclasses import dataclass, field

from analytic.core.arrays import Array


@dataclass(frozen=True)
class Root:
    """The result of an algorithm for G or R. Most algorithms find only one of the two.

    Attributes:
        G: G[i, j] is the probability that, from phase i, the level below is first entered in phase j.
        R: The rate matrix, which takes the probabilities of one level to those of the next.
        history: The size of each step.
        error: How far from its limit the iteration stopped. Rounding is not included.
        entrywise: Whether `error` is relative to each entry. Otherwise it is absolute.
        returns: The block up times G: the rates of leaving a level upwards, by the phase of return.
    """

    G: Array | None = None
    R: Array | None = None
    history: list[float] = field(default_factory=list)
    error: float = 0.0
    entrywise: bool = True
    returns: Array | None = None
