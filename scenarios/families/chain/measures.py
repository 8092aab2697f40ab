"""The measures of a chain. Each is observed as an average over the time that a path spends in each state."""

from scenarios.core.measure import (
    Declaration,
    Measures,
    always,
    bounded_level,
    extreme_probability,
    high_order,
    missing_phase,
)
from simulate.observers.chain import Average
from simulate.stream import PROBABILITY

MEASURES = Measures(
    Declaration("mean_level", "E(level)", lambda _: Average(lambda level: level), precise=always),
    Declaration(
        "level_moment(k)",
        "E(level**k)",
        lambda _, k: Average(lambda level: level**k),
        precise=always,
        refusal=high_order,
    ),
    Declaration(
        "level_tail(x)",
        "P(level > x)",
        lambda _, x: Average(lambda level: level > x, limits=PROBABILITY),
        precise=always,
    ),
    Declaration(
        "p_level(j)", "P(level = j)", lambda _, j: Average(lambda level: level == j, limits=PROBABILITY), precise=always
    ),
    Declaration(
        "p_phase(i)",
        "P(phase = i)",
        lambda _, i: Average(None, lambda phase: phase == i, limits=PROBABILITY),
        precise=always,
        refusal=missing_phase,
    ),
    Declaration(
        "p_state(i,j)",
        "P(phase = i, level = j)",
        lambda _, i, j: Average(lambda level: level == j, lambda phase: phase == i, limits=PROBABILITY),
        precise=always,
        refusal=missing_phase,
    ),
    Declaration(
        "mean_level_given(i)",
        "E(level | phase = i)",
        lambda _, i: Average(lambda level: level, lambda phase: phase == i, given_phase=True),
        precise=always,
        refusal=missing_phase,
    ),
    Declaration("level_quantile(q)", "The least j with P(level <= j) >= q", refusal=extreme_probability),
    Declaration("decay_rate", "The limit of p(j + 1) / p(j)", precise=always, refusal=bounded_level),
    Declaration("geometric_mean_level", "decay_rate / (1 - decay_rate)", precise=always, refusal=bounded_level),
)
