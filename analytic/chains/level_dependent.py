"""Chains whose blocks keep changing with the level, for ever."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from analytic.chains.chain import Chain
from analytic.chains.law import Law
from analytic.chains.methods import METHODS, run_method
from analytic.chains.solution import ChainSolution
from analytic.core.arrays import Time, require_whole
from analytic.core.ensemble import Ensemble
from analytic.core.errors import InvalidModelError, NotConvergedError, UnstableError

_FIRST_CUT = 16  # a round number; a cut that is too low only costs a doubling


def solve_level_dependent(
    blocks: Callable[[int], Mapping[int, ArrayLike]],
    *,
    time: Time = "continuous",
    tolerance: float = 1e-14,
    min_level: int = 0,
    max_level: int = 20_000,
) -> ChainSolution:
    """Return the stationary law of a chain whose blocks are a function of the level.

    The blocks are frozen from some level N on, which makes the tail matrix-geometric, and `auto` solves that chain. N
    doubles until two cuts in a row leave at most `tolerance` above the lower one. Their difference is part of each
    measure's error, so a probability far above the cut is declined unless the blocks have stopped changing. The cost is
    O(N m^3) for m phases.

    Args:
        blocks: Returns the blocks of a level, by jump. High levels must all have the same number of phases.
        time: "continuous" for rates, "discrete" for probabilities.
        tolerance: The probability that may lie above the lower cut.
        min_level: The least N. Nothing can be known about levels that were never asked for, so if the blocks change
            their character far out, give a level beyond that.
        max_level: The greatest N. It must be at least twice the first.

    Returns:
        The solution of the frozen chain. Its note gives N.

    Raises:
        InvalidModelError: The blocks describe no chain, or an argument is out of range.
        NotConvergedError: At `max_level` the frozen chain is unstable, or too much probability lies above the cut.

    References: the slides, on level-dependent QBDs.

    >>> infinite_servers = solve_level_dependent(lambda j: {+1: [[3.0]], -1: [[1.0 * j]]})
    >>> round(infinite_servers.mean_level().value, 12)
    3.0
    """
    if not 0 < tolerance < 1:
        raise InvalidModelError("tolerance", f"must lie strictly between 0 and 1, not {tolerance}")
    cut = max(_FIRST_CUT, require_whole(min_level, "min_level"))
    require_whole(max_level, "max_level", 2 * cut)
    levels: dict[int, Mapping[int, ArrayLike]] = {}
    previous: tuple[int, Ensemble[Law]] | None = None
    while True:
        for level in range(len(levels), cut + 1):
            # Copied at once, since a caller may fill the same arrays for each level.
            levels[level] = {jump: np.array(block) for jump, block in blocks(level).items()}
        chain = Chain(levels, time=time)
        try:
            ensemble = run_method(chain, "auto")
        except UnstableError as error:
            previous, obstacle = None, f"with the blocks of level {cut}, {error}"
        else:
            obstacle = f"the levels above {cut // 2} still matter"
            if previous is not None:
                lower, rough = previous[0], previous[1].outcome.law
                if max(rough.tail(lower), ensemble.outcome.law.tail(lower)) <= tolerance:
                    companions = [*ensemble.outcome.companions, rough]
                    outcome = replace(ensemble.outcome, companions=companions, note=f"blocks frozen from level {cut}")
                    return ChainSolution(chain, METHODS[ensemble.method], replace(ensemble, outcome=outcome))
            previous = cut, ensemble
        if cut >= max_level:
            raise NotConvergedError(f"no truncation up to max_level = {max_level} will do: {obstacle}")
        cut = min(2 * cut, max_level)
