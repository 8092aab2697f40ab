"""Error estimates, by solving a model again with its numbers changed in their last digits.

A result moves under such a change for two reasons: the model may be sensitive to its rates, as any queue is in heavy
traffic, and the method rounds differently. The spread of the results shows both, at the price of a few more solutions.
Every family uses this one estimate. A model takes part by saying what to disturb; see `Disturbable`.

A method that never subtracts may be able to say beforehand how far such a change can move its result. If that is small,
the reruns can be left out.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.value import UNDERFLOW, Value, trusted

# Two or three reruns sample the rounding error only roughly, so their spread is multiplied by this. It was not fitted:
# it is a round margin, which the tests hold against solutions of random models in arbitrary precision.
SAFETY = 8.0

T = TypeVar("T")  # a law, from which measures are read
D = TypeVar("D", bound="Disturbable")


@contextmanager
def guarded(method: str) -> Iterator[None]:
    """Let overflow run on to a non-finite result, which is then declined, and decline a singular system."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise DeclinedError(f"{method} broke down in floating point ({error})") from None


class Disturbance:
    """One random change of a model's numbers, the same for the same `index`.

    Attributes:
        unit: A factor between 1 and 2 for every rate. A new unit of time changes no stationary law, but it changes
            every rounding error.
        push: A relative change of two units in the last place, whose sign alternates with the index.
    """

    def __init__(self, index: int) -> None:
        self.index, self._rng = index, np.random.default_rng(index)
        self.unit, self.push = self._rng.uniform(1, 2), 2 * EPS * (-1) ** index

    def digits(self, values: Array, direction: Any = 0, unit: float = 1.0) -> Array:
        """Change each of `values` by up to two units in its last place, and multiply it by `unit`.

        `direction` is +1 for what raises the level and -1 for what lowers it. The two are pushed opposite ways, since
        random changes would mostly cancel in the drift, to which a law is most sensitive.
        """
        noise = EPS * self._rng.integers(-2, 3, values.shape)
        return np.asarray(values * (unit * (1 + self.push * direction + noise)))

    def rates(self, values: Array, direction: Any = 0) -> Array:
        """The same for rates, which also take the new unit of time."""
        return self.digits(values, direction, self.unit)


class Disturbable(Protocol):
    """What a model must offer for its errors to be estimated."""

    @property
    def accuracy(self) -> float:
        """The relative error of an ordinary value that no rerun would show."""

    def disturbed(self, disturbance: Disturbance) -> Self:
        """A copy with its numbers changed by `disturbance`."""


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What a method finds for one model. It reports here the errors that are not from rounding.

    Attributes:
        law: The solution, from which measures are read. A measure that is read as a `Value` adds its own error.
        history: The size of each step, if the method iterates.
        note: Anything particular about how the method went about this model.
        bias: A relative error of every measure, such as that of an iteration which stopped short of its limit.
        companions: Other laws that lie about as far from `law` as the truth may, such as a shorter truncation. Those of
            a rerun are not looked at, so an iterator saves work.
        costly: Whether a measure that states a large error of its own is too slow to be read from the companions too.
        sensitivity: A `bias` that would cover all that reruns can show, if the method knows one.
    """

    law: T
    history: Sequence[float] = ()
    note: str = ""
    bias: float = 0.0
    companions: Iterable[T] = ()
    costly: bool = False
    sensitivity: float = np.inf


@dataclass(frozen=True)
class Ensemble(Generic[T]):
    """The outcome of `method`, with the laws from its reruns among the companions.

    `accuracy` is that of the model. An approximation has no reruns; its error is its distance from `exact`.
    """

    method: str
    outcome: Outcome[T]
    accuracy: float
    exact: "Ensemble[T] | None" = None

    @staticmethod
    def of(method: str, run: Callable[[D], Outcome[T]], model: D, reruns: int, enough: float = 0.0) -> "Ensemble[T]":
        """Call `run` on the model, and on `reruns` disturbed copies unless its sensitivity is below `enough`."""
        with guarded(method):
            outcome = run(model)
            bias, reruns = (outcome.sensitivity, 0) if outcome.sensitivity < enough else (0.0, reruns)
            others = [*(run(model.disturbed(Disturbance(index))).law for index in range(reruns)), *outcome.companions]
        return Ensemble(method, replace(outcome, bias=outcome.bias + bias, companions=others), model.accuracy)

    def estimate(
        self, read: Callable[[T], Any], order: float = 1, scale: float = 0.0, power: Any = 0
    ) -> tuple[Array, Array]:
        """Read a number or an array off the law, and return it with its absolute error, however large.

        The error is SAFETY times the spread over the companions, plus what the value knows of itself, plus a floor.
        The floor grows with the number of factors in the value: `order` for a moment, and about |log p| for a small
        probability p, which is a high power. `scale` is the size of the terms of which the value is a difference.
        `power` is the exponent of a rounded ratio in the value. A ratio near 1 may round alike in every rerun.
        """
        with guarded(self.method):
            found = read(self.outcome.law)
            value, own = (np.asarray(found.value), found.error) if isinstance(found, Value) else (np.asarray(found), 0)
            if self.exact is not None:
                truth, error = self.exact.estimate(read, order, scale, power)
                return value, np.abs(value - truth) + error
            size, spread = np.abs(value), np.zeros(value.shape)
            if not (self.outcome.costly and own > 1e-12 * size):
                for other in map(read, self.outcome.companions):
                    spread = np.maximum(spread, np.abs((other.value if isinstance(other, Value) else other) - value))
            factors = max(order, 1) * (3 + np.abs(np.log(np.minimum(np.maximum(size, UNDERFLOW), 1))))
            floor = (self.accuracy + self.outcome.bias) * (factors * size + scale) + np.where(size < UNDERFLOW, size, 0)
            return value, SAFETY * spread + own + floor + 2 * EPS * power * size

    def value(self, read: Callable[[T], Any], order: float = 1, scale: float = 0.0, power: float = 0) -> Value:
        """The same for one number. Raises DeclinedError if an exact method is not sure of three digits."""
        value, error = map(float, self.estimate(read, order, scale, power))
        if self.exact is not None and np.isfinite(error):
            return Value(value, error)
        return trusted(value, error, self.method, scale)


def estimated(method: str, results: Sequence[float], accuracy: float, scale: float = 0.0) -> Value:
    """The first of `results` with its error, where the others, if any, are its companions."""
    return Ensemble(method, Outcome(results[0], companions=results[1:]), accuracy).value(float, scale=scale)
