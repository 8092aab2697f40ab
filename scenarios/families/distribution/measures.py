"""The measures of a law. Its solution is a function that takes the name of one of the law's methods."""

import numpy as np

from analytic.distributions.integrals import TIE
from scenarios.core.measure import (
    Declaration,
    Measures,
    high_order,
)
from simulate.observers.samples import SampleStatistic
from simulate.stream import PROBABILITY

MEASURES = Measures(
    Declaration(
        "moment(k)",
        "E(X**k)",
        lambda _, k: SampleStatistic(lambda x: x**k),
        lambda _, checked, k: checked("moment", k),
        has_variance=lambda model, k: 2 * k < model.subject.tail_index,
        refusal=high_order,
    ),
    Declaration(
        "scv",
        "The squared coefficient of variation",
        lambda _: SampleStatistic(None),
        lambda _, checked: checked("scv"),
        has_variance=lambda model: model.subject.tail_index > 4,
    ),
    Declaration(
        "cdf(t)",
        "P(X <= t)",
        lambda _, t: SampleStatistic(lambda x: x <= t * (1 + TIE), PROBABILITY),
        lambda _, checked, t: checked("cdf", t),
    ),
    Declaration(
        "tail(t)",
        "P(X > t)",
        lambda _, t: SampleStatistic(lambda x: x > t * (1 + TIE), PROBABILITY),
        lambda _, checked, t: checked("sf", t),
    ),
    Declaration(
        "pdf(t)",
        "The density; for a discrete law, the mass at t",
        lambda model, t: (
            SampleStatistic(lambda x: np.abs(x - t) <= t * TIE, PROBABILITY) if model.subject.discrete else None
        ),
        lambda _, checked, t: checked("pdf", t),
    ),
    Declaration(
        "lst(s)",
        "E exp(-s X)",
        lambda _, s: SampleStatistic(lambda x: np.exp(-s * x)),
        lambda _, checked, s: checked("lst", s),
        has_variance=lambda model, s: s >= 0 or -2 * s < model.subject.decay,
    ),
)
