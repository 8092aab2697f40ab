"""The law of one random time."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, cast

import numpy as np

from analytic import DeclinedError, Value
from analytic.distributions import Distribution, deterministic, minimum
from analytic.distributions.base import TIE
from analytic.distributions.base import Measure as LawMeasure
from analytic.distributions.routes import by_inversion, by_quadrature
from analytic.value import Invariant
from scenarios.laws import Law
from scenarios.measures import Measure
from scenarios.model import INFINITE_VARIANCE, Answer, Curve, Engine, Model
from simulate import Stream
from simulate.samples import SampleAverages
from simulate.stream import NON_NEGATIVE, PROBABILITY, Array

_ROUTES = {"quadrature": by_quadrature, "laplace_inversion": by_inversion}
_FEW = 30  # draws


class LawAnswer(Answer):
    def __init__(self, law: Distribution, method: str) -> None:
        self._law, self.method = law, method
        self._route = Distribution.checked if method == law.method else _ROUTES[method]
        if law.method == method and not law.discrete and (atom := law.cdf(0)):
            self.note = f"the law has an atom of {atom:.6g} at zero"

    def value(self, measure: Measure) -> Value:
        name = cast(LawMeasure, "sf" if measure.name == "tail" else measure.name)
        return self._route(self._law, name, *([measure.whole()] if name == "moment" else measure.arguments))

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

    def curves(self) -> list[Curve]:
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


class DistributionModel(Model):
    name = "distribution"
    summary = "The law of a random time: phase type, general, or made of others"
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "moment": ("k",),
        "scv": ("",),
        "cdf": ("t",),
        "tail": ("t",),
        "pdf": ("t",),
        "lst": ("s",),
    }
    method_summaries: ClassVar[Mapping[str, str]] = {
        "uniformization": "The matrix formulas of a continuous phase-type or matrix-exponential law",
        "matrix_powers": "The matrix formulas of a discrete phase-type or matrix-geometric law",
        "closed_form": "The formulas of a named family",
        "quadrature": "Numerical integration of the density",
        "laplace_inversion": "Numerical inversion of the Laplace transform",
    }
    effort = 0.1

    distribution: Law

    def usual_measures(self) -> list[str]:
        law = self.distribution.law
        finite = [text for order, text in [(1, "moment(1)"), (2, "moment(2)"), (2, "scv")] if order < law.tail_index]
        middle, high = law.ppf([0.5, 0.9])
        return [*finite, f"cdf({middle:.3g})", f"tail({high:.3g})"] if law.mean() else ["moment(1)", "cdf(0)"]

    def methods(self) -> list[str]:
        return list(dict.fromkeys([self.distribution.law.method, *_ROUTES]))

    def solve(self, method: str = "auto") -> Answer:
        law = self.distribution.law
        if method == "uniformization":
            law = law.phase_type() or law
        if method not in ("auto", law.method, *_ROUTES):
            raise DeclinedError(f"{method} does not apply to this law; {law.method} does")
        return LawAnswer(law, law.method if method == "auto" else method)

    def simulates(self, measure: Measure) -> bool:
        return measure.name != "pdf" or self.distribution.law.discrete

    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        functions = {measure.text: _function(measure) for measure in measures}
        stream = SampleAverages(self.distribution.sampler(), rng, functions, story=engine == "simpy")
        law = self.distribution.law
        stream.certain = law.discrete and law.var() == 0
        stream.doubts = {m.text: INFINITE_VARIANCE for m in measures if not _has_variance(law, m)}
        return stream


def _has_variance(law: Distribution, measure: Measure) -> bool:
    if measure.name == "lst":
        return measure.arguments[0] >= 0 or -2 * measure.arguments[0] < law.decay
    return 2 * (measure.whole() if measure.name == "moment" else 2 * (measure.name == "scv")) < law.tail_index


def _function(measure: Measure) -> tuple[Callable[[Array], Array], tuple[float, float]] | None:
    if measure.name == "scv":
        return None
    a = measure.arguments[0]
    functions: dict[str, Callable[[Array], Array]] = {
        "moment": lambda x: x**a,
        "cdf": lambda x: x <= a * (1 + TIE),
        "tail": lambda x: x > a * (1 + TIE),
        "pdf": lambda x: np.abs(x - a) <= a * TIE,
        "lst": lambda x: np.exp(-a * x),
    }
    return functions[measure.name], NON_NEGATIVE if measure.name in ("moment", "lst") else PROBABILITY
