"""Matrix-analytic methods. Every result says what computed it and how accurate it is."""

from analytic.chains.chain import Chain
from analytic.chains.drift import Drift, drift
from analytic.chains.level_dependent import solve_level_dependent
from analytic.chains.methods import solve_chain
from analytic.chains.qbd.passage import PassageTransforms, passage_moments, passage_transforms
from analytic.chains.qbd.solve import QBDSolution, solve_qbd
from analytic.chains.skipfree.solve import GM1Solution, MG1Solution, cut_blocks, solve_gm1_type, solve_mg1_type
from analytic.chains.solution import ChainSolution
from analytic.chains.spectral.approximations import HeavyTrafficLimit, heavy_traffic_limit
from analytic.chains.spectral.dominant import DominantEigenpair, dominant_eigenpair
from analytic.chains.spectral.spectrum import Spectrum, characteristic_polynomial, spectrum
from analytic.core.errors import DeclinedError, InvalidModelError, NoAnswerError, NotConvergedError, UnstableError
from analytic.core.value import Value
from analytic.markov.matrix import censor, uniformize
from analytic.markov.regenerative import regenerative_law, semi_markov_law
from analytic.markov.stationary import StationaryLaw, solve_stationary
from analytic.markov.transient import occupancy_times, transient_law
from analytic.numerics.laplace import invert_laplace

__all__ = [
    "Chain",
    "ChainSolution",
    "DeclinedError",
    "DominantEigenpair",
    "Drift",
    "GM1Solution",
    "HeavyTrafficLimit",
    "InvalidModelError",
    "MG1Solution",
    "NoAnswerError",
    "NotConvergedError",
    "PassageTransforms",
    "QBDSolution",
    "Spectrum",
    "StationaryLaw",
    "UnstableError",
    "Value",
    "censor",
    "characteristic_polynomial",
    "cut_blocks",
    "dominant_eigenpair",
    "drift",
    "heavy_traffic_limit",
    "invert_laplace",
    "occupancy_times",
    "passage_moments",
    "passage_transforms",
    "regenerative_law",
    "semi_markov_law",
    "solve_chain",
    "solve_gm1_type",
    "solve_level_dependent",
    "solve_mg1_type",
    "solve_qbd",
    "solve_stationary",
    "spectrum",
    "transient_law",
    "uniformize",
]
