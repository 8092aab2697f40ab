"""G/G/1 with rational transforms: Lindley's equation, by the roots of A(-s) S(s) = 1."""

import math
from dataclasses import dataclass

import numpy as np

from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.core.value import Number, Value
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import MatrixExponential, PhaseType
from analytic.queues.laws import QueueLaws, Time
from analytic.queues.queue import Queue, assured


def rational(law: Distribution | None) -> MatrixExponential | PhaseType | None:
    """The law's matrices, if its transform is rational and it has no atom. The order 200 is a round limit on work."""
    found = law if law is None or isinstance(law, MatrixExponential) else law.phase_type()
    return None if found is None or found.atom or found.order > 200 else found.trimmed()


@dataclass(frozen=True)
class _Exponentials(Time):
    """P(time > t) = the sum of weights exp(roots t)."""

    weights: Array
    roots: Array

    def _total(self, factors: Array) -> Value:
        terms = self.weights * factors
        return Value(float(terms.sum().real), 4 * EPS * len(terms) * float(np.abs(terms).sum()))

    def tail(self, t: float) -> Value:
        return self._total(np.exp(self.roots * t))

    def moment(self, order: int) -> Number:
        return self._total(math.factorial(order) / (-self.roots) ** order) if order else 1.0


class LindleySpectral(QueueLaws):
    """G/G/1 with rational transforms A(s) of a gap and S(s) of a service, by factorising A(-s) S(s) - 1.

    The roots of A(-s) S(s) = 1 are the eigenvalues of one matrix that joins the two laws. In a stable queue, as many
    roots r lie left of the axis as S has poles p, and the wait has the transform

        W(s) = product of (1 - s / p) / product of (1 - s / r).

    Partial fractions turn that into a sum of exponentials. The cost is phases**3. It declines if the count of roots is
    wrong, loses digits where roots nearly coincide, and gives of the level only its mean and its decay rate.

    References: the slides, on Lindley's equation.
    """

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        gap, service = assured(rational(queue.gap_law)), assured(rational(queue.service_law))
        to_gap, to_service = np.outer(service.exits, gap.alpha), np.outer(gap.exits, service.alpha)
        matrix = np.block([[service.generator, to_gap], [-to_service, -gap.generator]])
        # The root 0 has the right eigenvector 1. It is moved to the right, away from the root that heavy traffic needs.
        matrix += np.abs(matrix).max() / len(matrix)
        roots = np.linalg.eigvals(matrix).astype(complex)
        roots = roots[roots.real < 0]
        if len(roots) != service.order:
            raise DeclinedError(f"found {len(roots)} roots left of the axis, of {service.order} needed")
        ratios = 1 - roots[:, None] / roots + np.eye(len(roots))
        weights = np.prod((1 - roots[:, None] / np.linalg.eigvals(service.generator)) / ratios, axis=1)
        self._roots, self._gap = roots, gap
        self.wait_and_sojourn = _Exponentials(weights, roots), _Exponentials(weights / gap.transform(-roots), roots)

    def mean_level(self) -> Number:
        return self.mean_level_by_little()

    def decay_exponent(self) -> float:
        return -math.log(self._gap.lst(-self._roots.real.max()))
