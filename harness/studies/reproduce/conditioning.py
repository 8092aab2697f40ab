"""Spectral expansion as the chapter states it, with eigenvectors and one dense system, to see where it loses digits."""

import numpy as np
import pandas as pd
from scipy import linalg

from analytic import Chain, characteristic_polynomial, solve_chain
from analytic.chains.generator import generator_window
from analytic.core.arrays import EPS
from harness.studies.reproduce.exhibit import Exhibit, TextClaim, blocking_chain, breakdowns_chain
from reports.sheet import Chart, Section

_SIZES = (10, 15, 20, 25, 28, 30, 32, 35, 38, 40, 45, 50)
_MODELS = {"blocking": (blocking_chain, 0.8, 35), "breakdowns": (breakdowns_chain, 6.0, 30)}  # and the text's N


def plain_expansion(chain: Chain) -> tuple[float, float]:
    """Return the condition number of the boundary equations in the 1-norm, and the mean level that they give.

    The m eigenvalues x_k of least modulus of Q(x) = Q0 + Q1 x + Q2 x^2 come from a pencil of order 2m, with left
    eigenvectors u_k of unit length. Where the blocks repeat, level j has the probabilities v_j = sum of a_k u_k x_k^j.
    The a_k and the lower levels solve the balance equations up to the first repeating level, with the last equation
    replaced by the normalisation. That system grows ill-conditioned as the u_k become nearly dependent.
    """
    size, start = chain.phases, chain.segments[-1].start
    q0, q1, q2 = (block.T for block in characteristic_polynomial(chain).coefficients)
    same, none = np.eye(size), np.zeros((size, size))
    roots, vectors = linalg.eig(np.block([[none, same], [-q0, -q1]]), np.block([[same, none], [none, q2]]))
    inside = np.argsort(np.abs(roots))[:size]
    x, u = roots[inside], (vectors[:size, inside] / np.linalg.norm(vectors[:size, inside], axis=0)).T
    # The unknowns are the states below `start`, and the a_k in v_j = sum of a_k u_k x_k**j above them.
    u = x[:, None] ** start * u
    known, rates = chain.states_below(start), generator_window(chain, range(start + 2), range(start + 1)).toarray()
    system = np.vstack([rates[:known], np.hstack([u, x[:, None] * u]) @ rates[known:]])
    mass = u.sum(axis=1) / (1 - x)
    system[:, -1] = np.r_[np.ones(known), mass]
    inverse = np.linalg.inv(system if system.imag.any() else system.real)
    levels = np.repeat(np.arange(start), [chain.segment_at(level).phases for level in range(start)])
    mean = inverse[-1] @ np.r_[levels, mass * (start + x / (1 - x))]
    return float(np.linalg.norm(system, 1) * np.linalg.norm(inverse, 1)), float(mean.real)


def conditioning() -> Exhibit:
    """Test the chapter's remark on the sizes from which its equations are singular to working precision."""
    conditions, errors, claims = pd.DataFrame({"N": _SIZES}), pd.DataFrame({"N": _SIZES}), []
    for name, (build, rate, stated) in _MODELS.items():
        chains = [build(size, rate) for size in _SIZES]
        conditions[name], means = np.array([plain_expansion(chain) for chain in chains]).T
        errors[name] = np.abs(means / [solve_chain(chain).mean_level().value for chain in chains] - 1).clip(min=1e-16)
        onset = conditions["N"][conditions[name] > 1 / EPS].min()
        where = f"first passes 1/eps, where MATLAB warns, at N = {onset}" if onset > 0 else "stays below 1/eps"
        claim = f"The {name} model's equations are singular to working precision from about N = {stated} on"
        evidence = (
            f"the condition number is {conditions[name][_SIZES.index(stated)]:.0e} there, and {where}; "
            f"up to N = {_SIZES[-1]} the mean is off by {errors[name].max():.0e} at most"
        )
        claims.append(TextClaim("chapter, section 5.10", claim, abs(onset - stated) <= 5, evidence))
    caption = "The boundary equations, with unit eigenvectors."
    charts = [
        Chart("condition-numbers", caption, conditions, "condition number", True),
        Chart("spectral-errors", "The mean level that they give.", errors, "relative error", True),
    ]
    text = "The method as printed, with no scaling or deflation, at the arrival rates of figures 5.6 and 5.8."
    return Section("Ill-conditioning", text, charts=charts), claims
