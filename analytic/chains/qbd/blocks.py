"""The three blocks of a QBD, and the relations between G, R and U.

In the formulas of this package B is `down`, F is `up`, and L is `local` with its diagonal:

    B + L G + F G**2 = 0        G[i, j]: from phase i, the level below is first entered in phase j
    F + R L + R**2 B = 0        R[i, j]: time in phase j of the level above, per unit of time in phase i
    U = L + F G = L + R B       the generator within a level, until the first step below it
    G = (-U)^-1 B,  R = F (-U)^-1
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.drift import Drift, drift_of_blocks
from analytic.chains.root import Root
from analytic.core.arrays import (
    Array,
    Time,
    as_square,
    off_diagonal,
    require_diagonal,
    require_nonnegative,
    require_time,
    thin,
)
from analytic.core.errors import InvalidModelError
from analytic.numerics import mmatrix


@dataclass(frozen=True, eq=False)
class Blocks:
    """Rates down, within and up a level. `local` has zeros on its diagonal."""

    down: Array
    local: Array
    up: Array

    @classmethod
    def checked(cls, down: ArrayLike, local: ArrayLike, up: ArrayLike, time: Time) -> "Blocks":
        """Check a user's blocks. Those of a discrete-time chain P are read as the generator P - I."""
        require_time(time)
        full = as_square(local, "local")
        blocks = cls(as_square(down, "down"), off_diagonal(full), as_square(up, "up"))
        for key, block in (("down", blocks.down), ("local", blocks.local), ("up", blocks.up)):
            if len(block) != len(full):
                raise InvalidModelError(key, f"has {len(block)} phases, but local has {len(full)}")
            require_nonnegative(block, key)
        require_diagonal(full.diagonal(), blocks.outflow, time, "local", blocks.by_jump.values())
        return blocks

    @property
    def phases(self) -> int:
        return len(self.local)

    @property
    def by_jump(self) -> dict[int, Array]:
        return {-1: self.down, 0: self.local, +1: self.up}

    @cached_property
    def falling(self) -> Array:
        """B 1."""
        return np.asarray(self.down.sum(axis=1))

    @cached_property
    def rising(self) -> Array:
        """F 1."""
        return np.asarray(self.up.sum(axis=1))

    @cached_property
    def outflow(self) -> Array:
        """The total rate out of each phase."""
        return np.asarray(self.falling + self.local.sum(axis=1) + self.rising)

    @cached_property
    def generator(self) -> Array:
        """L: `local` with its diagonal."""
        return np.asarray(self.local - np.diag(self.outflow))

    @cached_property
    def drift(self) -> Drift:
        return drift_of_blocks(self.by_jump, self.phases)

    @cached_property
    def _thin_up(self) -> Any:
        return thin(self.up)

    def times_up(self, matrix: Array) -> Array:
        """F matrix, which costs little if F is sparse."""
        return np.asarray(self._thin_up @ matrix)

    def mirrored(self) -> "Blocks":
        """The dual process, with up and down exchanged."""
        return Blocks(self.up, self.local, self.down)

    def sojourn(self, returns: Array, loss: Array | float = 0.0) -> Array:
        """(-U)^-1 for U = L + returns, where excursions above the level fail to come back at the rates `loss`."""
        return mmatrix.inverse(self.local + returns, self.falling + loss)

    def completed(self, root: Root) -> tuple[Array, Array, Array]:
        """Return G, R and the rates of return F G = R B of a stable QBD, from whichever of G and R is known."""
        if root.G is not None and root.R is not None and root.returns is not None:
            return root.G, root.R, root.returns
        if root.G is not None:
            returns = self.times_up(root.G)
            return root.G, self.times_up(self.sojourn(returns)), returns
        assert root.R is not None
        returns = root.R @ self.down
        return self.sojourn(returns) @ self.down, root.R, returns
