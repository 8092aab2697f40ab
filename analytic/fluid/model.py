"""A Markov fluid queue: a level that moves at a rate, and diffuses with a variance, that a phase sets."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.drift import Drift
from analytic.core.arrays import EPS, Array, as_vector, generator_of, require_number, require_whole
from analytic.core.ensemble import Disturbance
from analytic.core.errors import InvalidModelError
from analytic.markov.matrix import rates_of
from analytic.numerics import mmatrix

Barrier = Literal["reflecting", "absorbing"]


@dataclass(frozen=True, eq=False)
class Region:
    """The coefficients that hold from the level `start` on. `switching` is the generator without its diagonal."""

    start: float
    switching: Array
    rates: Array
    variances: Array

    @classmethod
    def checked(
        cls, start: float, generator: ArrayLike, rates: ArrayLike, variances: ArrayLike | None, key: str
    ) -> Self:
        """A region from a user's numbers. An InvalidModelError names the faulty argument, with `key` before it."""
        switching = rates_of(generator, "continuous", f"{key}generator")
        speeds = as_vector(rates, f"{key}rates", len(switching), signed=True)
        spread = 0 * speeds if variances is None else as_vector(variances, f"{key}variances", len(switching))
        region = cls(require_number(start, f"{key}from"), switching, speeds, np.abs(spread))
        try:
            environment = region.drift.environment
        except InvalidModelError as error:
            raise InvalidModelError(f"{key}generator", error.problem) from None
        if not environment @ region.moving:
            raise InvalidModelError(f"{key}rates", "the level stands still in every phase that recurs")
        return region

    @property
    def diffusing(self) -> Array:
        """Which phases have a variance."""
        return np.asarray(self.variances > 0)

    @property
    def moving(self) -> Array:
        """Which phases have a rate or a variance."""
        return np.asarray(self.diffusing | (self.rates != 0))

    @property
    def rising(self) -> int:
        """The number of phases in which the level can go up. As many solutions decay upwards."""
        return int((self.diffusing | (self.rates > 0)).sum())

    @cached_property
    def drift(self) -> Drift:
        """The mean rates up and down, under the stationary law of the phase."""
        law = mmatrix.stationary(self.switching)
        return Drift(math.fsum(law * self.rates.clip(min=0)), -math.fsum(law * self.rates.clip(max=0)), law)

    def disturbed(self, disturbance: Disturbance) -> "Region":
        """A copy with every rate changed in its last digits, and in another unit of time."""
        switching, rates = disturbance.rates(self.switching), disturbance.rates(self.rates, np.sign(self.rates))
        return Region(self.start, switching, rates, self.variances * disturbance.unit)

    def system(self, s: Array) -> tuple[Array, Array]:
        """For each s, the matrices of y' = y A and of p = y P, where p is the density's transform in time.

        y has the flux J = p R - (p S)' of each moving phase, and then p S of each diffusing one, with S half the
        variance. That doubling makes the second-order equation linear. Phases that stand still are censored out.
        """
        moving, second = np.flatnonzero(self.moving), np.flatnonzero(self.diffusing)
        still, size = np.flatnonzero(~self.moving), len(self.rates)
        shifted = generator_of(self.switching) - s[:, None, None] * np.eye(size)
        density = np.zeros((len(s), len(moving) + len(second), size), dtype=s.dtype)
        first = np.flatnonzero(~self.diffusing[moving])
        density[:, first, moving[first]] = 1 / self.rates[moving[first]]
        density[:, len(moving) + np.arange(len(second)), second] = 2 / self.variances[second]
        density[:, :, still] = density @ shifted[:, :, still] @ np.linalg.inv(-shifted[:, still][:, :, still])
        spreading = density[:, :, second] * self.rates[second] - self.flux[:, second]
        return np.concatenate([density @ shifted[:, :, moving], spreading], axis=2), density

    @cached_property
    def flux(self) -> Array:
        """The matrix that takes the vector y of `system` to the flux J of each phase."""
        same = np.eye(len(self.rates))
        return np.vstack([same[self.moving], 0 * same[self.diffusing]])

    @cached_property
    def weighted(self) -> Array:
        """The matrix that takes the vector y of `system` to p S, the density times half the variance."""
        same = np.eye(len(self.rates))
        return np.vstack([0 * same[self.moving], same[self.diffusing]])


class Fluid:
    """A fluid queue: a level between 0 and `buffer`, driven by a Markov chain of phases. At time 0 the level is 0.

    Args:
        generator: The generator of the phase.
        rates: The rate at which the level changes in each phase.
        variances: The variance that it gains in unit time in each phase, in Ito's sense. None means first order.
        regions: In place of those three, a list of (from, generator, rates, variances). The first is from 0, and each
            holds up to the next, that border excluded.
        buffer: The highest level; None for no limit.
        lower_barrier: What level 0 does to a diffusing phase. An absorbing barrier holds the level until a phase
            without variance points inwards.
        upper_barrier: The same at the buffer.
        initial_phase: The phase at time 0.

    Raises:
        InvalidModelError: An argument is missing or invalid, or the level stands still in every phase that recurs.
    """

    def __init__(
        self,
        generator: ArrayLike | None = None,
        rates: ArrayLike | None = None,
        variances: ArrayLike | None = None,
        *,
        regions: Sequence[tuple[float, ArrayLike, ArrayLike, ArrayLike | None]] | None = None,
        buffer: float | None = None,
        lower_barrier: Barrier = "reflecting",
        upper_barrier: Barrier = "reflecting",
        initial_phase: int = 0,
    ) -> None:
        if regions is None:
            if generator is None or rates is None:
                raise InvalidModelError("generator" if generator is None else "rates", "is missing")
            self.regions = [Region.checked(0.0, generator, rates, variances, "")]
        elif any(value is not None for value in (generator, rates, variances)):
            raise InvalidModelError("regions", "stand in place of generator, rates and variances, not beside them")
        else:
            self.regions = [Region.checked(*entry, f"regions[{k}].") for k, entry in enumerate(regions)]
        self.buffer = math.inf if buffer is None else require_number(buffer, "buffer", positive=True)
        self.edges = [*(region.start for region in self.regions), self.buffer]
        if self.edges[0] != 0 or (np.diff(self.edges) <= 0).any():
            raise InvalidModelError("regions", "must start from 0, rise, and end below the buffer")
        self.phases = len(self.regions[0].rates)
        if any(len(region.rates) != self.phases for region in self.regions):
            raise InvalidModelError("regions", f"must all have {self.phases} phases")
        if not {lower_barrier, upper_barrier} <= {"reflecting", "absorbing"}:
            raise InvalidModelError("lower_barrier", "both barriers must be 'reflecting' or 'absorbing'")
        self.absorbs = lower_barrier == "absorbing", upper_barrier == "absorbing"
        self.initial_phase = require_whole(initial_phase, "initial_phase")
        if initial_phase >= self.phases:
            raise InvalidModelError("initial_phase", f"must be from 0 to {self.phases - 1}")

    def __repr__(self) -> str:
        return f"Fluid(phases={self.phases}, regions={len(self.regions)}, buffer={self.buffer:g})"

    @property
    def bounded(self) -> bool:
        """Whether there is a buffer."""
        return self.buffer < math.inf

    @property
    def first_order(self) -> bool:
        """Whether no phase has a variance, in any region."""
        return not any(region.diffusing.any() for region in self.regions)

    @property
    def plain(self) -> bool:
        """Whether the queue is of first order and has one region."""
        return self.first_order and len(self.regions) == 1

    def drift(self) -> Drift:
        """The mean rates up and down in the highest region, which decides whether the queue is stable."""
        return self.regions[-1].drift

    def require_stable(self) -> None:
        """Raise UnstableError if there is no buffer and the drift is not negative."""
        if not self.bounded:
            self.drift().require_stable()

    @property
    def accuracy(self) -> float:
        """The relative error of an ordinary value that no rerun would show. Its factors are round margins."""
        return 2 * (8 + math.sqrt(self.phases)) * EPS / (1 if self.bounded else 1 - self.drift().load)

    def disturbed(self, disturbance: Disturbance) -> "Fluid":
        """A copy for the error estimate, with every rate changed in its last digits by `disturbance`."""
        other = copy.copy(self)
        other.regions = [region.disturbed(disturbance) for region in self.regions]
        return other
