"""The characteristic polynomial of a chain, and the count of its eigenvalues that decides stability."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.drift import drift_of
from analytic.chains.structure import canonical, period, phase_rates
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.numerics.graphs import closed_classes
from analytic.numerics.polynomial import PARKED, MatrixPolynomial

_LARGEST_PENCIL = 1500  # a round limit on work


def characteristic_polynomial(chain: Chain) -> MatrixPolynomial:
    """Return Q(x) for the last segment: Q_l is the block of jump r - l, where r is the longest jump up.

    If u Q(x) = 0, then v_j = u x**j solves the balance equations of that segment. A discrete-time chain P counts
    as the generator P - I.

    The result can be called at x, and has `coefficients`, `eigenvalues()` and `dual()`. Raises DeclinedError if its
    degree times the number of phases exceeds _LARGEST_PENCIL.

    References: the tutorial, section 3; the overview, section 3.
    """
    return polynomial_of(chain.segments[-1])


def polynomial_of(segment: Segment) -> MatrixPolynomial:
    """Q(x) for any one segment."""
    order = (segment.rise + segment.fall) * segment.phases
    if order > _LARGEST_PENCIL:
        raise DeclinedError(f"the eigenvalue problem has order {order}, above the limit of {_LARGEST_PENCIL}")
    coefficients = np.array([segment.block(jump) for jump in range(segment.rise, -segment.fall - 1, -1)])
    coefficients[segment.rise] -= np.diag(segment.outflow)
    return MatrixPolynomial(coefficients)


def net_flow(segment: Segment) -> Array:
    """Return the coefficients of Q(x) 1 / (x - 1), without a subtraction.

    Take a cut between two levels, and the levels from which a jump can cross it. Row l has, for each phase of the l-th
    of them, the rate of crossing downwards, or minus the rate of crossing upwards.
    """
    rates = np.array([segment.block(jump).sum(axis=1) for jump in range(segment.rise, -segment.fall - 1, -1)])
    return np.vstack([-rates[: segment.rise].cumsum(axis=0), rates[: segment.rise : -1].cumsum(axis=0)[::-1]])


def symmetrising_scale(environment: Array) -> Array:
    """The diagonal of a similarity that makes a reversible generator symmetric: the square root of its law."""
    return np.sqrt(np.maximum(environment, 1e-200)) if environment.all() else np.ones(len(environment))


def deflated_polynomial(segment: Segment) -> tuple[MatrixPolynomial, Array]:
    """Return Q(x) made ready for an eigenvalue solver, and the scale d: its left vectors times d are those of Q.

    The eigenvalue 1 is moved out of the way, since in heavy traffic it would merge with the dominant one and both
    would lose half their digits. The similarity by the root of the environment's law makes a reversible
    environment symmetric. With no top, the other eigenvalues that lie on the unit circle by structure go too.
    """
    if not segment.outflow.all():
        raise DeclinedError("a phase of a long segment is never left")
    environment = drift_of(segment).environment
    # Without that law, each phase is weighted by its flow, so that one which is left at once still counts.
    scale = symmetrising_scale(environment) if environment.all() else segment.outflow.min() / segment.outflow
    # Errors are estimated from rates disturbed in their last digits. Scaling alone would cancel most of that and
    # repeat the same roundings, so rows and columns get factors that depend on those digits.
    rows, columns = np.random.default_rng(zlib.crc32(segment.outflow.tobytes())).uniform(1, 1.5, (2, segment.phases))
    scaled = polynomial_of(segment).coefficients * (scale * rows)[:, None] / (scale * columns * segment.outflow)
    scale = scale * rows
    column = int((environment * segment.outflow).argmax())
    polynomial = MatrixPolynomial(scaled).with_column(column, net_flow(segment) * scale, PARKED)
    periods = [period(segment, states) for states in closed_classes(phase_rates(segment.blocks, segment.phases))]
    if 0 in periods:
        raise DeclinedError("the characteristic polynomial is singular: no cycle of phases moves the level")
    if segment.stop is None:
        for root in [np.exp(2j * np.pi * k / count) if k else 1.0 for count in periods for k in range(count)][1:]:
            polynomial = polynomial.parked(root)
    return polynomial, scale


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of Q(x). The chain is stable if and only if `inside` equals `required`.

    Attributes:
        inside: The number of eigenvalues strictly inside the unit disc.
        required: The number of phases times the longest jump up.
        unresolved: The number too near the circle for floating point to place. They are not counted as inside.
        eigenvalues: In order of modulus, without those that lie on the unit circle by structure, such as 1.
    """

    inside: int
    required: int
    unresolved: int
    eigenvalues: Array = field(repr=False)


def spectrum(chain: Chain) -> Spectrum:
    """Decide the stability of a `chain` with no top by counting its eigenvalues, as a check on `drift`.

    The eigenvalues are computed twice, from Q(x) and from its dual, and the difference shows how near the unit circle
    one can still be placed. The cost is cubic in the number of eigenvalues.

    Raises DeclinedError if the chain has a top or is too large, or if Q(x) is singular everywhere or at -1.

    References: the tutorial, section 3.
    """
    if chain.top is not None:
        raise DeclinedError("a chain with a top is stable whatever its eigenvalues")
    segment = canonical(chain).segments[-1]
    polynomial, _ = deflated_polynomial(segment)
    values = polynomial.eigenvalues("mobius")
    # The dual polynomial has the same eigenvalues, inverted, and other rounding errors.
    with np.errstate(divide="ignore"):
        distances = np.sort(np.log(np.abs(values)))
        again = np.sort(-np.log(np.abs(polynomial.dual().eigenvalues("mobius"))))
    # The numbers below are round margins.
    near = np.abs(distances) < 1e-3
    margin = 64 * EPS + 16 * np.abs(distances[near] - again[near]).max(initial=0.0)
    values = values[np.abs(np.abs(values) + PARKED) > 1e-6]
    inside, unresolved = int((distances < -margin).sum()), int((np.abs(distances) <= margin).sum())
    return Spectrum(inside, segment.rise * segment.phases, unresolved, values[np.argsort(np.abs(values))])
