"""A law's solution, as the harness sees it."""

from collections.abc import Sequence

import numpy as np

from analytic.core.value import Invariant
from analytic.distributions import Distribution, deterministic, minimum
from scenarios.core.answer import Answer, Curve
from scenarios.core.measure import Measure
from simulate import Stream
from simulate.observers.samples import SampleAverages

_FEW = 30  # draws


class LawAnswer(Answer):
    """A law, with one of the ways to compute its measures."""

    @property
    def _law(self) -> Distribution:
        law: Distribution = self.model.subject
        return law

    @property
    def note(self) -> str:
        atom = self._law.method == self.method and not self._law.discrete and self._law.cdf(0)
        return f"the law has an atom of {atom:.6g} at zero" if atom else ""

    def invariants(self) -> list[Invariant]:
        law = self._law
        if self.method != law.method:
            return []
        t = float(np.median(law.landmarks))
        below, above, transform = law.checked("cdf", t), law.checked("sf", t), law.checked("lst", 1 / t)
        of_tail = float(law.tail_transform(np.array([1 / t]))[0]) / t
        return [
            Invariant("total_probability", below.value + above.value, 1.0, below.error + above.error),
            Invariant("transform_of_the_tail", transform.value + of_tail, 1.0, transform.error + 1e-12 + law.accuracy),
        ]

    def curves(self, measures: Sequence[Measure]) -> list[Curve]:
        law = self._law
        end = float(law.isf(1e-3))
        if law.discrete and end <= 40 and not (law.atoms[0][:50] % 1).any():
            return [Curve("time", "probability", {k: Measure.of("pdf", k) for k in range(int(end) + 2)})]
        times = [float(f"{t:.4g}") for t in np.linspace(0, end, 25)]
        return [Curve("time", "tail probability", {t: Measure.of("tail", t) for t in times})]

    def within_reach(self, measure: Measure, stream: Stream, duration: float) -> float | None:
        assert isinstance(stream, SampleAverages)
        if measure.name not in ("moment", "scv") or stream.count * self._law.sf(stream.largest) > _FEW:
            return None
        beyond, seen = self._law.sf(stream.largest), minimum(self._law, deterministic(stream.largest))
        first, second, asked = (
            seen.moment(k) - beyond * stream.largest**k for k in (1, 2, *map(int, measure.arguments or [1]))
        )
        return float(asked if measure.name == "moment" else second / first**2 - 1) if first > 0 else 0.0
