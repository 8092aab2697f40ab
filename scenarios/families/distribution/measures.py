"""The measures of a law. Each is observed as a mean over independent draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from analytic.distributions.integrals import TIE
from scenarios.core.measure import Declaration, Measures, always
from simulate.observers.samples import SampleStatistic
from simulate.stream import PROBABILITY


def _measure(
    signature: str, meaning: str, observe: Callable[..., Any], light: Callable[..., bool] = always
) -> Declaration:
    """A solution takes each measure by the name of the law's method. `light` takes the law, and is `has_variance`."""
    name = signature.partition("(")[0].replace("tail", "sf")
    return Declaration(
        signature,
        meaning,
        observe,
        read=lambda _, checked, *arguments: checked(name, *arguments),
        has_variance=lambda model, *arguments: light(model.subject, *arguments),
    )


def _mass(model: Any, t: float) -> SampleStatistic | None:
    return SampleStatistic(lambda x: np.abs(x - t) <= t * TIE, PROBABILITY) if model.subject.discrete else None


def _discounted(model: Any, s: float) -> SampleStatistic:
    return SampleStatistic(lambda x: np.exp(-s * x))


MEASURES = Measures(
    _measure("moment(k)", "E(X**k)", lambda _, k: SampleStatistic(lambda x: x**k), lambda x, k: 2 * k < x.tail_index),
    _measure("scv", "Var(X) / E(X)**2", lambda _: SampleStatistic(None), lambda law: law.tail_index > 4),
    _measure("cdf(t)", "P(X <= t)", lambda _, t: SampleStatistic(lambda x: x <= t * (1 + TIE), PROBABILITY)),
    _measure("tail(t)", "P(X > t)", lambda _, t: SampleStatistic(lambda x: x > t * (1 + TIE), PROBABILITY)),
    _measure("pdf(t)", "The density; for a discrete law, the mass at t", _mass),
    _measure("lst(s)", "E exp(-s X)", _discounted, lambda law, s: s >= 0 or -2 * s < law.decay),
)
