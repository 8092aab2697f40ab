"""Error estimates: a law beside its shadows, the laws that the same method finds from slightly disturbed rates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.chains.chain import Chain
from analytic.chains.law import Law, Outcome
from analytic.errors import DeclinedError
from analytic.numerics.arrays import EPS, Array
from analytic.value import SAFETY, UNDERFLOW


@contextmanager
def guarded(method: str) -> Iterator[None]:
    """Let overflow run on to a non-finite result, which is then declined, and decline a singular system."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise DeclinedError(f"{method} broke down in floating point ({error})") from None


def disturbed(chain: Chain, index: int) -> Chain:
    """Change each rate by a few units in its last place, and the unit of time so that all roundings differ.

    Jumps up and down are also pushed opposite ways, since the drift is what the law is most sensitive to.
    """
    rng = np.random.default_rng(index)
    unit, push = rng.uniform(1, 2), 2 * EPS * (-1) ** index

    def change(jump: int, block: Array) -> Array:
        return np.asarray(block * (unit * (1 + push * np.sign(jump) + EPS * rng.integers(-2, 3, block.shape))))

    return chain.transformed(change)


@dataclass(frozen=True)
class Ensemble:
    """The outcome of a method with its shadows; or that of an approximation, with the `exact` ensemble."""

    method: str
    outcome: Outcome
    shadows: Sequence[Law] = ()
    exact: "Ensemble | None" = None

    def estimate(self, read: Callable[[Law], Any], order: int = 1) -> tuple[Array, Array]:
        """Read a measure off the law. Its error is the spread over the shadows, the method's own, and a floor.

        A measure that is small because it is a high power, or a moment of high order, gathers more of each rounding.
        """
        with guarded(self.method):
            value = np.asarray(read(self.outcome.law))
            if self.exact is not None:
                truth, error = self.exact.estimate(read, order)
                return value, np.abs(value - truth) + error
            spread = np.max([np.abs(read(law) - value) for law in (*self.shadows, *self.outcome.companions)], axis=0)
            size = np.abs(value)
            gathered = 2 + order + np.abs(np.log(np.clip(size, UNDERFLOW, 1)))
            floor = (self.outcome.bias + 4 * EPS) * gathered * size
            return value, SAFETY * spread + floor + np.where(size < UNDERFLOW, size, 0)

    def joint(self, levels: Sequence[int]) -> tuple[Array, Array]:
        """P(level, phase) with a row for each of `levels`, and the absolute errors."""
        return self.estimate(lambda law: np.array([law.level(j) for j in levels]).reshape(-1, law.phases))
