"""What an algorithm for G or R is given, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.drift import Drift, drift_of_blocks
from analytic.core.arrays import Array, as_square, off_diagonal, require_nonnegative
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix


@dataclass(frozen=True, eq=False)
class LevelRates:
    """The rates out of a level far from the boundary, in a chain that falls one level at a time.

    Attributes:
        down: B, the rates of one level down.
        local: The rates within the level, with zeros on the diagonal. L is this block with its diagonal.
        up: F, the rates of one level up; or a stack of blocks F_1, F_2, ..., those of 1, 2, ... levels up.
    """

    down: Array
    local: Array
    up: Array

    @property
    def phases(self) -> int:
        """The number of states in a level, which is m in the formulas."""
        return int(self.local.shape[0])

    @property
    def by_jump(self) -> dict[int, Array]:
        """The blocks, by the change of level."""
        return dict(enumerate([self.down, self.local, *(self.up if self.up.ndim == 3 else [self.up])], -1))

    @cached_property
    def falling(self) -> Array:
        """The rate of going down from each phase."""
        return np.asarray(self.down.sum(axis=1))

    @cached_property
    def rising(self) -> Array:
        """The rate of going up from each phase, by any number of levels."""
        return np.asarray(self.up.sum(axis=(0, 2) if self.up.ndim == 3 else 1))

    @cached_property
    def outflow(self) -> Array:
        """The total rate out of each phase."""
        return np.asarray(self.falling + self.local.sum(axis=1) + self.rising)

    @cached_property
    def drift(self) -> Drift:
        """The mean speeds at which the level rises and falls."""
        return drift_of_blocks(self.by_jump, self.phases)

    def stay(self) -> Array:
        """Return (-L)^-1: entry (i, j) is the mean time in phase j, from phase i, until the level changes."""
        return mmatrix.inverse(self.local, self.falling + self.rising)

    def sojourn(self, returns: Array, loss: Array | float = 0.0) -> Array:
        """Return (-U)^-1 for U = L + returns: the mean times in the phases of a level, until the first step below it.

        `returns` has the rates of the excursions above the level, by the phases in which they begin and end. `loss`
        has the rates of those that never end.
        """
        return mmatrix.inverse(self.local + returns, self.falling + loss)


def checked_blocks(named: Mapping[str, ArrayLike]) -> tuple[list[Array], Array]:
    """Check that a user's blocks are square, of one size, and not negative apart from the diagonal of "local".

    Returns the blocks in the order of `named` with that diagonal set to zero, and the diagonal itself.
    Raises InvalidModelError with the name of the block at fault.
    """
    local = as_square(named["local"], "local")
    blocks = [off_diagonal(local) if key == "local" else as_square(block, key) for key, block in named.items()]
    for key, block in zip(named, blocks, strict=True):
        if len(block) != len(local):
            raise InvalidModelError(key, f"has {len(block)} phases, but local has {len(local)}")
        require_nonnegative(block, key)
    return blocks, local.diagonal()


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
