"""Each measure of a chain, stated twice: as read from a solution, and as averaged along a path."""

from collections.abc import Callable
from dataclasses import dataclass

from analytic import ChainSolution, Value
from scenarios.measures import Measure
from simulate.paths import Average
from simulate.stream import PROBABILITY


@dataclass(frozen=True)
class ChainMeasure:
    """`form` names the arguments. `average` is None for a measure that no time average estimates."""

    form: str
    read: Callable[[ChainSolution, Measure], Value]
    average: Callable[[Measure], Average] | None = None


CHAIN_MEASURES = {
    "mean_level": ChainMeasure("", lambda s, m: s.mean_level(), lambda m: Average(lambda j: j)),
    "level_moment": ChainMeasure(
        "k", lambda s, m: s.level_moment(m.whole()), lambda m: Average(lambda j: j ** m.whole())
    ),
    "level_tail": ChainMeasure(
        "x",
        lambda s, m: s.level_tail(m.arguments[0]),
        lambda m: Average(lambda j: j > m.arguments[0], limits=PROBABILITY),
    ),
    "p_level": ChainMeasure(
        "j", lambda s, m: s.p_level(m.whole()), lambda m: Average(lambda j: j == m.whole(), limits=PROBABILITY)
    ),
    "p_phase": ChainMeasure(
        "i", lambda s, m: s.p_phase(m.whole()), lambda m: Average(None, lambda i: i == m.whole(), limits=PROBABILITY)
    ),
    "p_state": ChainMeasure(
        "i,j",
        lambda s, m: s.p_state(m.whole(0), m.whole(1)),
        lambda m: Average(lambda j: j == m.whole(1), lambda i: i == m.whole(0), limits=PROBABILITY),
    ),
    "mean_level_given": ChainMeasure(
        "i",
        lambda s, m: s.mean_level_given(m.whole()),
        lambda m: Average(lambda j: j, lambda i: i == m.whole(), given_phase=True),
    ),
    "level_quantile": ChainMeasure("q", lambda s, m: s.level_quantile(m.arguments[0])),
    "decay_rate": ChainMeasure("", lambda s, m: s.decay_rate()),
    "geometric_mean_level": ChainMeasure("", lambda s, m: s.geometric_mean_level()),
}
