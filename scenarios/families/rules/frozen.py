"""The method `level_dependent`, for rules whose levels never repeat. It freezes the blocks where others cut them."""

from typing import Any

from analytic import Chain, ChainSolution, DeclinedError, InvalidModelError, Value, solve_level_dependent
from analytic.core.method import Method, Route
from scenarios.core.measure import Measure
from scenarios.families.chain.answer import ChainAnswer

_MEASURES = ("mean_level", "level_moment", "level_tail", "p_level", "level_quantile")


def _frozen(chain: Chain) -> ChainSolution:
    """Solve from the blocks of a chain that is cut at four times the level which holds all the probability."""
    half = (chain.top or 0) // 2
    try:
        return solve_level_dependent(lambda j: chain.segment_at(j).blocks, min_level=half // 2, max_level=half)
    except InvalidModelError as error:
        raise DeclinedError(f"the blocks cannot be frozen ({error})") from None


FROZEN = Method[Chain, Any](
    "level_dependent",
    Route.MATRIX_GEOMETRIC,
    "The blocks frozen from some level on, with a matrix-geometric tail",
    _frozen,
    informative=lambda chain: False,  # `Rules` lists it where it applies
)


class FrozenAnswer(ChainAnswer):
    """The frozen chain has a tail of its own, so it gives only the stationary measures of the level."""

    @property
    def note(self) -> str:
        return self.solution.note

    def value(self, measure: Measure) -> Value:
        if measure.name not in _MEASURES or self.model.declared.of(measure).at_time:
            raise DeclinedError("level_dependent gives the stationary law of the level only")
        found: Value = self.model.as_read(self.model.read(self.solution, measure), measure)
        return found
