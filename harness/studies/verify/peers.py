"""Built-in subjects for `check --qbd`: our own solver, and the peers' as the package line-solver has ported them.

Each takes (down, local, up) and returns G, with the peer's own default settings.
"""

from collections.abc import Callable

import numpy as np

from analytic import solve_qbd
from analytic.core.arrays import Array

ADAPTERS = ("mambench", "butools", "smcsolver_cr", "smcsolver_lr", "smcsolver_ni", "smcsolver_is")


def load(name: str) -> Callable[[Array, Array, Array], Array]:
    """Return the function for one of ADAPTERS. Raises ValueError if the peer is not installed."""
    if name == "mambench":
        solve_qbd([[2.0]], [[0.0]], [[1.0]])  # loads the compiled code, which is no part of any problem's time
        return lambda down, local, up: solve_qbd(down, local, up).G
    try:
        from line_solver.lib.thirdparty import smc
        from line_solver.lib.thirdparty.butools.mam import QBDFundamentalMatrices
    except ImportError:
        raise ValueError('this needs the package line-solver: pip install "mambench[peers]"') from None
    if name == "butools":
        return lambda *blocks: np.asarray(QBDFundamentalMatrices(*map(np.asmatrix, blocks), "G"))
    algorithm = name.removeprefix("smcsolver_")
    if algorithm in ("cr", "lr"):
        return lambda *blocks: getattr(smc, f"qbd_{algorithm}")(*blocks)["G"]
    return lambda *blocks: getattr(smc, f"mg1_{algorithm}")(_uniformized(*blocks))


def _uniformized(down: Array, local: Array, up: Array) -> Array:
    """The algorithms for M/G/1-type chains take one row of blocks, in discrete time."""
    rate = -local.diagonal().min()
    return np.hstack([down / rate, np.eye(len(local)) + local / rate, up / rate])
