"""An arrival process by itself."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import ClassVar, cast

import numpy as np

from analytic import DeclinedError, InvalidModelError, NoAnswerError, Value
from analytic.processes import Process, Renewal
from analytic.processes.base import Measure as ProcessMeasure
from analytic.value import Invariant
from scenarios.arrivals import Arrivals, parts_of, process_of, slowest_time, source_of
from scenarios.measures import Measure
from scenarios.model import INFINITE_VARIANCE, Answer, Curve, Engine, Model
from simulate import Stream
from simulate.arrivals import ArrivalAverages, ArrivalStatistic

_WINDOW = 4  # jobs, on average, in the window of the count law that is checked and drawn
_LONGEST = 20_000  # jobs in a window or a lag that is simulated


class ProcessAnswer(Answer):
    def __init__(self, process: Process, method: str) -> None:
        self._process, self.method = process, method

    def value(self, measure: Measure) -> Value:
        counted = measure.name in ("moment", "lag_correlation", "p_count")
        arguments = (measure.whole(), *measure.arguments[1:]) if counted else measure.arguments
        route = self._process.checked if self.method == self._process.method else self._process.by_inversion
        return route(cast(ProcessMeasure, measure.name), *arguments)

    def invariants(self) -> list[Invariant]:
        """The law of a count must have the mean and the variance that other formulas give."""
        markov = self._process.markov()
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

    def curves(self) -> list[Curve]:
        t = float(f"{_WINDOW / self._process.rate():.3g}")
        counts = {n: Measure.of("p_count", n, t) for n in range(4 * _WINDOW + 1)}
        lags = {lag: Measure.of("lag_correlation", lag) for lag in range(1, 13)}
        return [Curve(f"jobs in a time of {t:g}", "probability", counts), Curve("lag", "correlation of gaps", lags)]


class ProcessModel(Model):
    name = "process"
    summary = "An arrival process: renewal, Markovian, measured, or made of others"
    measure_forms: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "rate": ("",),
        "moment": ("k",),
        "scv": ("",),
        "lag_correlation": ("k",),
        "count_mean": ("t",),
        "count_variance": ("t",),
        "p_count": ("n,t",),
    }
    method_summaries: ClassVar[Mapping[str, str]] = {
        "matrix_formulas": "The matrix formulas of a BMAP; counts by uniformization and doubling",
        "renewal_theory": "The moments of a general renewal process; counts by Laplace inversion",
        "trace_statistics": "Exact statistics of a trace that is replayed in a circle",
        "sum_of_counts": "The counts of a superposition, from those of its parts",
        "thinned_counts": "The counts of a thinned process, from those of the whole",
        "laplace_inversion": "Numerical inversion of the Laplace transform",
    }
    effort = 0.2

    process: Arrivals

    def check(self) -> None:
        try:
            process_of(self.process)
        except InvalidModelError as error:
            raise InvalidModelError("process", error.problem) from None

    def measure(self, text: str) -> Measure:
        measure = super().measure(text)
        if measure.arguments and measure.arguments[-1] < 0:
            raise ValueError(f"in {text}, t must not be negative")
        return measure

    def usual_measures(self) -> list[str]:
        process, usual = process_of(self.process), ["rate"]
        for text in ("moment(1)", "scv", "lag_correlation(1)", f"count_variance({10 / process.rate():.3g})"):
            with suppress(NoAnswerError):
                ProcessAnswer(process, process.method).value(self.measure(text))
                usual.append(text)
        return usual

    def methods(self) -> list[str]:
        process = process_of(self.process)
        return [process.method, *["laplace_inversion"] * (process.markov() is not None)]

    def solve(self, method: str = "auto") -> Answer:
        process = process_of(self.process)
        if method not in ("auto", process.method, "laplace_inversion"):
            raise DeclinedError(f"{method} does not apply to this process; {process.method} does")
        if method == "laplace_inversion":
            process = process.markov() or process
        return ProcessAnswer(process, process.method if method == "auto" else method)

    def simulates(self, measure: Measure) -> bool:
        statistic = _statistic(measure)
        return max(statistic.n, statistic.t * process_of(self.process).rate()) <= _LONGEST

    def stream(self, engine: Engine, measures: Sequence[Measure], rng: np.random.Generator) -> Stream:
        first, second = (
            source.simpy_gaps(rng) if engine == "simpy" else source.gaps(rng)
            for source in (source_of(self.process), source_of(self.process))
        )
        wanted = {measure.text: _statistic(measure) for measure in measures}
        stream = ArrivalAverages((first, second), rng, wanted)
        stream.slowest_time = slowest_time(self.process)
        parts = parts_of(self.process)
        index = min(part.law.tail_index if isinstance(part, Renewal) else math.inf for part in parts)
        orders = {"moment": 0, "scv": 2, "lag_correlation": 2}
        stream.doubts = {
            text: INFINITE_VARIANCE for text, x in wanted.items() if 2 * (orders.get(x.kind, 1) or x.n) >= index
        }
        if sum(part.markov() is None and (not isinstance(part, Renewal) or part.law.discrete) for part in parts) > 1:
            stream.doubts = dict.fromkeys(wanted, "two periodic sources keep their offset, so one run is not typical")
        return stream


def _statistic(measure: Measure) -> ArrivalStatistic:
    timed = measure.name in ("count_mean", "count_variance", "p_count")
    counted = measure.name in ("moment", "lag_correlation", "p_count")
    return ArrivalStatistic(measure.name, measure.whole() if counted else 0, measure.arguments[-1] if timed else 0.0)
