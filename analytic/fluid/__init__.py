"""Markov fluid queues of first and second order."""

from analytic.fluid.methods import solve_fluid, solve_varying_fluid
from analytic.fluid.model import Fluid
from analytic.fluid.reward import reward_moment
from analytic.fluid.riccati import RiccatiSolution, solve_riccati
from analytic.fluid.solution import FluidSolution

__all__ = [
    "Fluid",
    "FluidSolution",
    "RiccatiSolution",
    "reward_moment",
    "solve_fluid",
    "solve_riccati",
    "solve_varying_fluid",
]
