"""The measures of a chain. All but those of the far tail are read from the time that a path spends in each state."""

from collections.abc import Callable
from typing import Any

from analytic import Chain, Value
from scenarios.core.measure import Declaration, Measures, SecondReader, bounded_level
from scenarios.families.chain import decay
from simulate.observers.chain import Average, LevelQuantile
from simulate.stream import PROBABILITY, Array


def _of_far_tail(signature: str, meaning: str, read: Callable[[Chain], Value]) -> Declaration:
    reader = SecondReader("the Perron root of the blocks", "matrices", lambda model: read(model.chain))
    return Declaration(signature, meaning, second_readers=[reader], refusal=bounded_level)


def _share(of_level: Callable[[Array], Array] | None, of_phase: Callable[[Array], Array] | None = None) -> Average:
    """The share of the time for which both conditions hold."""
    return Average(of_level, of_phase, limits=PROBABILITY)


def _mean_in_phase(model: Any, i: int) -> Average:
    return Average(lambda level: level, lambda phase: phase == i, given_phase=True)


MEASURES = Measures(
    Declaration("mean_level", "E(level)", lambda _: Average(lambda level: level)),
    Declaration("level_moment(k)", "E(level**k)", lambda _, k: Average(lambda level: level**k, order=k)),
    Declaration("level_tail(x)", "P(level > x)", lambda _, x: _share(lambda level: level > x)),
    Declaration("p_level(j)", "P(level = j)", lambda _, j: _share(lambda level: level == j)),
    Declaration("p_phase(i)", "P(phase = i)", lambda _, i: _share(None, lambda phase: phase == i)),
    Declaration("p_state(i,j)", "P(phase = i, level = j)", lambda _, i, j: _share(lambda x: x == j, lambda x: x == i)),
    Declaration("mean_level_given(i)", "E(level | phase = i)", _mean_in_phase),
    Declaration("level_quantile(q)", "The least j with P(level <= j) >= q", lambda _, q: LevelQuantile(q)),
    _of_far_tail("decay_rate", "The limit of p(j + 1) / p(j)", decay.decay_rate),
    _of_far_tail("geometric_mean_level", "decay_rate / (1 - decay_rate)", decay.geometric_mean_level),
)
