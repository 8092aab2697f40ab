"""A process's solution, as the harness sees it."""

from collections.abc import Sequence

import numpy as np

from analytic.core.value import Invariant
from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure

_WINDOW = 4  # jobs, on average, in the window of the count law that is checked and drawn


class ProcessAnswer(Answer):
    """A process, with one of the ways to compute its measures."""

    def invariants(self) -> list[Invariant]:
        """The law of a count must have the mean and the variance that other formulas give."""
        markov = self.model.subject.markov()
        if markov is None or self.method != markov.method:
            return []
        t = _WINDOW / markov.rate()
        for largest in (64, 256, 1024):
            law, n = markov.count_law(largest, t).sum(axis=1), np.arange(largest + 1)
            if law[largest // 2 :].sum() < 1e-17:
                variance, slack = markov.checked("count_variance", t), 1e-13 * markov.order
                return [
                    Invariant("total_probability", float(law.sum()), 1.0, slack),
                    Invariant("mean_of_the_count_law", float(law @ n), _WINDOW, 10 * slack),
                    Invariant(
                        "variance_of_the_count_law",
                        float(law @ (n - _WINDOW) ** 2),
                        variance.value,
                        variance.error + 10 * slack * variance.value,
                    ),
                ]
        return []

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        t = float(f"{_WINDOW / self.model.subject.rate():.3g}")
        counts = {n: Measure.of("p_count", n, t) for n in range(4 * _WINDOW + 1)}
        lags = {lag: Measure.of("lag_correlation", lag) for lag in range(1, 13)}
        return [Curve(f"jobs in a time of {t:g}", "probability", counts), Curve("lag", "correlation of gaps", lags)]
