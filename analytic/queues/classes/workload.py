"""Classes with Markovian arrivals and phase-type service: the method `workload_fluid`.

The work in the system is a fluid. It falls at the rate 1, and an arrival's jump is drawn out into a rise at the rate 1
through the phases of its service, during which the clock and the arrival processes stand still. The blocks of the
generator are called T++, T+-, T-+ and T--, and Psi is that of `analytic.fluid.riccati`.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from analytic.core.arrays import EPS, Array, generator_of, off_diagonal
from analytic.core.errors import DeclinedError
from analytic.core.value import Invariant, Number, Value, as_value
from analytic.fluid.riccati import doubling
from analytic.numerics import mmatrix
from analytic.numerics.laplace import invert_laplace
from analytic.queues.classes.station import ClassLaws, Station
from analytic.queues.queue import Queue, assured

# Round limits on work: the phases of any fluid, and of one whose Psi is needed at thousands of complex points.
_MOST_PHASES, _MOST_TO_INVERT = 1200, 160


class Work:
    """The fluid of some `classes`. Its falling phases are those of all their arrival processes, the last one fastest.

    A job of a `lower` class has rising phases too, but enters them only from the level 0.

    Attributes:
        rise, turn, enter, fall: T++, T+-, T-+ and T--.
        parts: The rising phases of each class, and then of each lower one.
        further: For each class, the rate in each of its rising phases at which the next job of a batch begins.
    """

    def __init__(self, classes: Sequence[Queue], lower: Sequence[Queue] = ()) -> None:
        processes = [assured(queue.markov_arrivals) for queue in classes]
        services = [assured(queue.phase_service) for queue in (*classes, *lower)]
        self.orders = [process.order for process in processes]
        m = math.prod(self.orders)
        counts = [m // process.order * len(process.more) for process in processes] + [m] * len(lower)
        ends = np.cumsum([0, *(count * law.order for count, law in zip(counts, services, strict=True))]).tolist()
        if (n := ends[-1]) + m > _MOST_PHASES:
            raise DeclinedError(f"the fluid would have {n + m} phases, and the limit is {_MOST_PHASES}")
        self.parts, self.further = list(map(slice, ends, ends[1:])), list[Array]()
        rates = np.zeros((n + m, n + m))
        for k, (part, law) in enumerate(zip(self.parts, services, strict=True)):
            hidden, enter, more, leave = *np.zeros((3, m, m)), np.eye(m)
            if k < len(processes):
                own = processes[k]
                hidden, enter, more, leave = (self._among(k, x) for x in (own.hidden, own.enter, own.more, own.leave))
            rates[part, part] = np.kron(np.eye(len(more)), law.moves) + np.kron(more, np.outer(law.exits, law.alpha))
            rates[part, n:], rates[n:, part] = np.kron(leave, law.exits[:, None]), np.kron(enter, law.alpha)
            rates[n:, n:] += hidden
            self.further.append(np.kron(more.sum(axis=1), law.exits))
        rates = off_diagonal(rates)
        whole = generator_of(rates)
        self.rise, self.turn, self.enter, self.fall = whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]
        self.psi = doubling((rates, slice(n), slice(n, None)))[0] if n else self.turn
        self.stay = mmatrix.inverse(rates[:n, :n], self.turn.sum(axis=1))  # (-T++)^-1

    def _among(self, k: int, block: Array) -> Array:
        """A block of the k-th process, while the others keep their phases."""
        return np.kron(np.kron(np.eye(math.prod(self.orders[:k])), block), np.eye(math.prod(self.orders[k + 1 :])))

    def empty(self) -> Array:
        """The law of the phase, given that there is no work."""
        return mmatrix.stationary(off_diagonal(self.fall + self.enter @ self.psi))

    def growth(self, theta: float) -> float:
        """The rate at which E exp(theta * (the work that has come - the time)) grows."""
        jumps = self.enter @ np.linalg.solve(-self.rise - theta * np.eye(len(self.rise)), self.turn)
        return float(np.linalg.eigvals(self.fall + jumps).real.max()) - theta

    def psi_at(self, s: Array, theta: float) -> Array:
        """Psi for each s, with the time discounted at that rate. Each s must lie to the right of growth(theta).

        The columns of (Psi; I) span the subspace of the matrix below whose eigenvalues have positive real parts. So
        they are fixed by its sign, which Newton's iteration finds for all s at once.
        """
        n, m = self.turn.shape
        if not n:
            return np.zeros((len(s), n, m))
        sign = np.block([[self.rise, self.turn], [-self.enter, -self.fall]]) + theta * np.eye(n + m)
        sign = sign + s[:, None, None] * np.diag(np.arange(n + m) >= n)
        for _ in range(100):
            old, inverse = sign, np.linalg.inv(sign)
            scale = np.sqrt(np.abs(inverse).max(axis=(1, 2)) / np.abs(old).max(axis=(1, 2)))[:, None, None]
            sign = (scale * old + inverse / scale) / 2
            if (np.abs(sign - old).max(axis=(1, 2)) <= 1e-9 * np.abs(sign).max(axis=(1, 2))).all():
                return np.asarray(np.linalg.solve(np.eye(n) - sign[:, :n, :n], sign[:, :n, n:]))
        raise DeclinedError("the sign iteration for Psi does not settle")


class Delay:
    """The time until the work ahead of a job is gone, while that of the `overtaking` classes is added to it.

    The work x has the density start exp(K x) seen, by phase of those classes, where K = T++ + Psi T-+ belongs to the
    fluid `work`. The overtaking fluid falls by x in a time with the transform exp(U x), where U = T-- - s + T-+ Psi(s).
    So the time has the transform start X, in which X solves K X + X U = -seen. Its tail has start (-K)^-1 X w, where
    w = -U 1 / s = (I - T-+ (-T++)^-1 Psi(s))^-1 1. At s = 0 that is the mean.

    These steps subtract. `rounding` is the relative error to expect: the fastest rate over the slowest, times EPS.
    """

    def __init__(self, work: Work, start: Array, seen: Array, overtaking: Work) -> None:
        self._k, self._seen, self._others = work.rise + work.psi @ work.enter, seen, overtaking
        times, fastest = np.linalg.inv(-self._k), -min(work.rise.min(), work.fall.min())
        self._above, self.rounding = start @ times, 4 * EPS * fastest * np.abs(times).sum(axis=0).max()
        u = overtaking.fall + overtaking.enter @ overtaking.psi
        x = scipy.linalg.solve_sylvester(self._k, u, -seen)
        self.ending, self.mean = start @ x, float(self._above @ x @ self._pace(overtaking.psi)[:, 0])

    def _pace(self, psi: Array) -> Array:
        """w, as a column."""
        returns = self._others.enter @ self._others.stay @ psi
        return np.asarray(np.linalg.solve(np.eye(psi.shape[-1]) - returns, np.ones((*returns.shape[:-1], 1))))

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        triangle, basis = scipy.linalg.schur(self._k, output="complex")
        return triangle, basis

    @cached_property
    def tilt(self) -> tuple[float, float]:
        """The theta of least growth, up to the decay rate of the work, and that growth. The tail decays as fast."""
        decay = -0.999 * self._schur[0].diagonal().real.max()
        if not decay > 0:
            raise DeclinedError("the load is too close to 1")
        best = scipy.optimize.minimize_scalar(lambda x: self._others.growth(x * decay), bounds=(0, 1), method="bounded")
        return best.x * decay, best.fun

    def tail_transform(self, s: Array) -> Array:
        others, (triangle, basis) = self._others, self._schur
        if (size := sum(others.turn.shape)) > _MOST_TO_INVERT:
            raise DeclinedError(f"the higher classes have {size} phases, and the limit for a law is {_MOST_TO_INVERT}")
        if len(s) > 64:
            return np.concatenate([self.tail_transform(part) for part in np.array_split(s, 2)])
        psi, one = others.psi_at(s, self.tilt[0]), np.eye(len(others.fall))
        u = (others.fall - s[:, None, None] * one + others.enter @ psi).transpose(0, 2, 1)
        seen, x = basis.conj().T @ self._seen, np.zeros((len(triangle), len(s), len(one)), dtype=complex)
        for i in reversed(range(len(triangle))):
            right = seen[i] + np.tensordot(triangle[i, i + 1 :], x[i + 1 :], 1)
            x[i] = np.linalg.solve(-u - triangle[i, i] * one, right[..., None])[..., 0]
        return np.asarray((np.tensordot(self._above @ basis, x, 1) * self._pace(psi)[..., 0]).sum(axis=1))


class WorkloadFluid(ClassLaws):
    """Each class has a `Delay`, whose fluid holds the work of the classes ahead of it.

    Under preemption the delay begins when the job's own work has been added, and is its sojourn. Otherwise it begins
    just before, and is its wait. Under `priority` the fluid also jumps from 0 when a lower job starts. The rates of
    those starts, by phase, are known from the lower classes' delays, so the classes are solved from the last up.

    A mean costs O(phases**3), and a tail some thousands of times as much. The phases of the arrivals multiply.
    """

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._whole, self._delays, self._starts = Work(station.classes), dict[int, Delay](), dict[int, Array]()
        self._idle = (1 - station.load) * self._whole.empty()

    def _delay(self, k: int) -> Delay:
        if k in self._delays:
            return self._delays[k]
        station, own, overtaking = self.station, self.station.classes[k], Work(self.station.overtaking(k))
        ahead, preemptive = station.ahead(k), station.discipline == "preemptive"
        lower = () if preemptive else station.classes[len(ahead) :]
        work = self._whole if len(ahead) == len(station.classes) else Work(ahead, lower)
        m, part = len(work.fall), work.parts[k]
        idle = (1 - sum(x.load for x in ahead)) * work.empty() if preemptive else self._idle.reshape(m, -1).sum(axis=1)
        start = idle @ work.enter
        for j, queue in reversed(list(enumerate(lower, k + 1))):
            self._delay(j)
            start[work.parts[j]] = np.kron(
                self._starts[j].reshape(m, -1).sum(axis=1), assured(queue.phase_service).alpha
            )
        # The overtaking classes come first, so their phase is the leading digit of a falling phase or a rising one.
        arriving, within = _leading(work.enter[:, part].sum(axis=1), len(overtaking.fall)), work.further[k]
        seen = np.zeros((len(start), len(overtaking.fall))) if preemptive else work.psi @ arriving
        seen[part] += _leading(within + preemptive * work.turn[part].sum(axis=1), len(overtaking.fall))
        delay = self._delays[k] = Delay(work, start, seen / own.rate, overtaking)
        self._starts[k] = own.rate * delay.ending + (0 if preemptive else idle @ arriving)
        return delay

    def mean_wait(self, k: int) -> Number:
        delay = self._delay(k)
        service = self.station.classes[k].mean_service if self.station.discipline == "preemptive" else 0.0
        return Value(delay.mean - service, delay.rounding * delay.mean + 4 * self.station.accuracy * service)

    def sojourn_tail(self, k: int, t: float) -> Number:
        delay, service = self._delay(k), assured(self.station.classes[k].phase_service)

        def transform(s: Array) -> Array:
            if self.station.discipline == "preemptive":
                return delay.tail_transform(s)
            return np.asarray(service.tail_transform(s) + service.transform(s) * delay.tail_transform(s))

        if not t:
            return 1.0
        tail = invert_laplace(transform, t, abscissa=delay.tilt[1], max_points=1 << 12)
        return Value(tail.value, tail.error + delay.rounding * abs(tail.value) * (1 - t * delay.tilt[1]))

    def invariants(self) -> list[Invariant]:
        """Every job's delay ends. Without preemption, the waiting and the served jobs hold all of the work."""
        station, whole, found = self.station, self._whole, []
        waits = [as_value(self.mean_wait(k)).value for k in range(len(station.classes))]
        slack = 100 * (station.accuracy + sum(x.rounding for x in self._delays.values()))  # a round margin
        for k, queue in enumerate(station.classes):
            found.append(Invariant(f"flow_of_class_{k}", self._starts[k].sum(), queue.rate, slack * queue.rate))
        if station.discipline != "preemptive":
            times = np.linalg.inv(-whole.rise - whole.psi @ whole.enter)
            work = float((self._idle @ whole.enter @ times @ times).sum())
            held = sum(
                x.load * w + x.rate * x.service.moment(2) / 2 for x, w in zip(station.classes, waits, strict=True)
            )
            found.append(Invariant("work_conservation", held, work, slack * work))
        return found


def _leading(rates: Array, count: int) -> Array:
    """Put the rate of each phase into the column of its leading digit, which has `count` values."""
    return np.asarray(rates[:, None] * np.repeat(np.eye(count), len(rates) // count, axis=0))
