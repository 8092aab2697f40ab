"""What a stationary method finds out about a fluid queue. Whatever it leaves out is declined."""

from collections.abc import Sequence

from analytic.core.arrays import Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Number
from analytic.fluid.model import Fluid


class FluidLaw:
    """The stationary law of a fluid queue. The measures are those of `FluidSolution`, without their errors."""

    history: Sequence[float] = ()

    def __init__(self, fluid: Fluid) -> None:
        self.fluid = fluid

    def empty(self) -> Array:
        """The atom at 0, by phase."""
        raise DeclinedError("this method does not give the atoms by phase")

    def full(self) -> Array:
        """The atom at the buffer, by phase."""
        raise DeclinedError("this method does not give the atoms by phase")

    def p_empty(self) -> Number:
        return float(self.empty().sum())

    def p_full(self) -> Number:
        return float(self.full().sum())

    def p_phase(self, phase: int) -> Number:
        raise DeclinedError("this method does not give the law of the phase")

    def tail(self, x: float) -> Number:
        raise DeclinedError("this method does not give the stationary law")

    def density(self, x: float) -> Number:
        raise DeclinedError("this method does not give the density")

    def moment(self, order: int) -> Number:
        raise DeclinedError("this method does not give stationary moments")

    def empty_in(self, phase: int) -> Number:
        return float(self.empty()[phase])

    def full_in(self, phase: int) -> Number:
        return float(self.full()[phase])

    def tail_in(self, phase: int, x: float) -> Number:
        raise DeclinedError("this method does not give the law by phase")

    def density_in(self, phase: int, x: float) -> Number:
        raise DeclinedError("this method does not give the density by phase")

    def mean_in(self, phase: int) -> Number:
        raise DeclinedError("this method does not give the mean by phase")

    def decay(self) -> Number:
        raise DeclinedError("this method does not give the decay rate")
