"""The three blocks of a QBD, and the relations between G, R and U.

In the formulas of this package B is `down`, F is `up`, and L is `local` with its diagonal:

    B + L G + F G**2 = 0        G[i, j]: from phase i, the level below is first entered in phase j
    F + R L + R**2 B = 0        R[i, j]: time in phase j of the level above, per unit of time in phase i
    U = L + F G = L + R B       the generator within a level, until the first step below it
    G = (-U)^-1 B,  R = F (-U)^-1
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.root import LevelRates, Root, checked_blocks
from analytic.core.arrays import Array, Time, dense, require_diagonal, require_time, thin


class Blocks(LevelRates):
    """The rates of a QBD, in which `up` is a single block. Those of a chain may be sparse, until made `dense`."""

    @classmethod
    def checked(cls, down: ArrayLike, local: ArrayLike, up: ArrayLike, time: Time) -> "Blocks":
        """Check a user's blocks. Those of a discrete-time chain P are read as the generator P - I.

        Raises InvalidModelError, with the name of the block at fault.
        """
        require_time(time)
        rates, diagonal = checked_blocks({"down": down, "local": local, "up": up})
        blocks = cls(*rates)
        require_diagonal(diagonal, blocks.outflow, time, "local", rates)
        return blocks

    def dense(self) -> "Blocks":
        """The same blocks in the form that the algorithms take."""
        parts = self.down, self.local, self.up
        return self if all(isinstance(part, np.ndarray) for part in parts) else Blocks(*map(dense, parts))

    @cached_property
    def generator(self) -> Array:
        """L, which is `local` with its diagonal."""
        return np.asarray(self.local - np.diag(self.outflow))

    @cached_property
    def _thin_up(self) -> Any:
        return thin(self.up)

    def times_up(self, matrix: Array) -> Array:
        """Return F times `matrix`, which costs little if F is sparse."""
        return np.asarray(self._thin_up @ matrix)

    def mirrored(self) -> "Blocks":
        """The dual process, with up and down exchanged."""
        return Blocks(self.up, self.local, self.down)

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
