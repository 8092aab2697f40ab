"""The registry of methods for classes at one server, and the measures of a solution."""

import math
from collections.abc import Callable, Sequence

from analytic.core.ensemble import Ensemble, Outcome, guarded
from analytic.core.errors import DeclinedError
from analytic.core.method import Method, Methods, Need, Route
from analytic.core.solution import Solution
from analytic.core.value import Invariant, Number, Value, as_value
from analytic.queues.classes.poisson import Cobham
from analytic.queues.classes.station import ClassLaws, Station
from analytic.queues.classes.workload import WorkloadFluid

ClassMethod = Method[Station, Outcome[ClassLaws]]

_POISSON = Need[Station]("Poisson arrivals in every class", lambda station: all(x.poisson for x in station.classes))
_MARKOVIAN = Need[Station](
    "Markovian arrivals and phase-type service in every class",
    lambda station: all(None not in (x.markov_arrivals, x.phase_service) for x in station.classes),
)
METHODS = Methods[Station, Outcome[ClassLaws]](
    Method(
        "cobham",
        Route.CLOSED_FORM,
        "Classes with Poisson arrivals: Cobham's means, and transforms for the laws",
        lambda station: Outcome(Cobham(station), costly=True),
        [_POISSON],
        reruns=1,
    ),
    Method(
        "workload_fluid",
        Route.MATRIX_GEOMETRIC,
        "Classes with Markovian arrivals and phase-type service: first passages of the work",
        lambda station: Outcome(WorkloadFluid(station), costly=True),
        [_MARKOVIAN],
    ),
)


class StationSolution(Solution[Station, ClassLaws]):
    """A station as solved by one method. The mean levels follow from the waits by Little's law."""

    _usual = (("mean_level",), ("mean_wait",), ("mean_sojourn",), ("utilisation",))

    def __init__(self, station: Station, method: ClassMethod) -> None:
        super().__init__(station, method)
        self._ensemble = Ensemble.of(method.name, method.run, station, method.reruns)
        self._all, self._rate = range(len(station.classes)), math.fsum(queue.rate for queue in station.classes)

    def _flow(self, classes: Sequence[int], read: Callable[[ClassLaws, int], Number], per: float = 1.0) -> Value:
        """The sum over these classes of the rate times what `read` gives, divided by `per`."""

        def total(laws: ClassLaws) -> Value:
            terms = [(self._model.classes[k].rate / per, as_value(read(laws, k))) for k in classes]
            return Value(sum(rate * x.value for rate, x in terms), sum(rate * x.error for rate, x in terms))

        return self._measure(total)

    def class_mean_level(self, k: int) -> Value:
        return self._flow([k], _sojourn)

    def class_mean_wait(self, k: int) -> Value:
        return self._measure(lambda laws: laws.mean_wait(k))

    def class_mean_sojourn(self, k: int) -> Value:
        return self._measure(lambda laws: _sojourn(laws, k))

    def class_sojourn_tail(self, k: int, t: float) -> Value:
        return Value(1.0, 0.0) if t < 0 else self._measure(lambda laws: laws.sojourn_tail(k, t))

    def mean_level(self) -> Value:
        return self._flow(self._all, _sojourn)

    def mean_waiting(self) -> Value:
        return self._flow(self._all, lambda laws, k: laws.mean_wait(k))

    def mean_wait(self) -> Value:
        return self._flow(self._all, lambda laws, k: laws.mean_wait(k), self._rate)

    def mean_sojourn(self) -> Value:
        return self._flow(self._all, _sojourn, self._rate)

    def sojourn_tail(self, t: float) -> Value:
        return Value(1.0, 0.0) if t < 0 else self._flow(self._all, lambda laws, k: laws.sojourn_tail(k, t), self._rate)

    def utilisation(self) -> Value:
        return self._measure(lambda laws: laws.station.load)

    def invariants(self) -> list[Invariant]:
        with guarded(self.method):
            return self._ensemble.outcome.law.invariants()


def _sojourn(laws: ClassLaws, k: int) -> Value:
    wait = as_value(laws.mean_wait(k))
    return Value(wait.value + laws.station.classes[k].mean_service, wait.error)


def solve_station(station: Station, *, method: str = "auto") -> StationSolution:
    """Solve by the method named, or by the first that applies. Raises UnstableError or DeclinedError."""
    METHODS.require_known(method)
    station.require_stable()
    if not (names := METHODS.suitable(station) if method == "auto" else [method]):
        raise DeclinedError(f"an exact method needs {_POISSON.text}, or {_MARKOVIAN.text}; this queue can be simulated")
    METHODS[names[0]].require(station)
    return StationSolution(station, METHODS[names[0]])
