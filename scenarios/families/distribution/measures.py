"""The measures of a law. Each is observed as a mean over independent draws."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from analytic import NoAnswerError
from analytic.distributions import Distribution
from analytic.distributions.integrals import TIE
from scenarios.core.measure import Declaration, Measures, SecondReader, always
from scenarios.families.distribution import formulas
from simulate.observers.samples import SampleStatistic, window_for_density
from simulate.stream import PROBABILITY

_FORMULAS: dict[str, Callable[..., Any]] = {"moment": formulas.moment, "scv": formulas.scv, "lst": formulas.lst}


def _measure(
    signature: str, meaning: str, observe: Callable[..., Any], light: Callable[..., bool] = always
) -> Declaration:
    """A solution takes each measure by the name of the law's method. `light` takes the law, and is `has_variance`."""
    name = signature.partition("(")[0].replace("tail", "sf")
    reader = SecondReader(
        "a formula in the parameters", "story", lambda model, *x: _FORMULAS[name](model.distribution, *x)
    )
    return Declaration(
        signature,
        meaning,
        observe,
        read=lambda _, checked, *arguments: checked(name, *arguments),
        second_readers=[reader] if name in _FORMULAS else [],
        has_variance=lambda model, *arguments: light(model.subject, *arguments),
    )


def _mass(model: Any, t: float) -> SampleStatistic | None:
    if model.subject.discrete:
        return SampleStatistic(lambda x: np.abs(x - t) <= t * TIE, PROBABILITY)
    with suppress(NoAnswerError):
        return _density(model.subject, t)
    return None


def _density(law: Distribution, t: float) -> SampleStatistic | None:
    """The share of the draws in a window about t, over its length. There is none where the density jumps."""
    if t < 0 or (t > 0 and np.isclose(law.breaks, t, rtol=1e-6, atol=0).any()):
        return None
    total = law.cdf if law.cdf(t) < 0.5 else lambda x: -law.sf(x)
    if (found := window_for_density(total, t, (t or float(law.landmarks.min())) * 0.5 ** np.arange(20))) is None:
        return None
    low, high = found
    return SampleStatistic(lambda x: ((low < x) & (x <= high)) / (high - low))


def _discounted(model: Any, s: float) -> SampleStatistic:
    return SampleStatistic(lambda x: np.exp(-s * x))


MEASURES = Measures(
    _measure("moment(k)", "E(X**k)", lambda _, k: SampleStatistic(lambda x: x**k), lambda x, k: 2 * k < x.tail_index),
    replace(
        _measure(
            "factorial_moment(k)",
            "E(X (X - 1) ... (X - k + 1))",
            lambda _, k: SampleStatistic(lambda x: reduce(np.multiply, (x - i for i in range(k)), x**0)),
        ),
        refusal=lambda model, _: None if model.subject.method == "matrix_powers" else "the law must be `dph` or `mg`",
    ),
    _measure("scv", "Var(X) / E(X)**2", lambda _: SampleStatistic(None), lambda law: law.tail_index > 4),
    _measure("cdf(t)", "P(X <= t)", lambda _, t: SampleStatistic(lambda x: x <= t * (1 + TIE), PROBABILITY)),
    _measure("tail(t)", "P(X > t)", lambda _, t: SampleStatistic(lambda x: x > t * (1 + TIE), PROBABILITY)),
    _measure("pdf(t)", "The density; for a discrete law, the mass at t", _mass),
    _measure("lst(s)", "E exp(-s X)", _discounted, lambda law, s: s >= 0 or -2 * s < law.decay),
)
