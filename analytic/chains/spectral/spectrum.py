"""The characteristic polynomial of a chain, and the count of its eigenvalues that decides stability."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from analytic.chains.chain import Chain, Segment
from analytic.chains.drift import drift_of_blocks
from analytic.chains.structure import canonical, period, phase_rates
from analytic.core.arrays import EPS, Array
from analytic.core.errors import DeclinedError
from analytic.numerics.graphs import closed_classes
from analytic.numerics.polynomial import PARKED, MatrixPolynomial

_LARGEST_PENCIL = 1500


def characteristic_polynomial(chain: Chain) -> MatrixPolynomial:
    """Return Q(x) for the last segment: Q_l is the block of jump r - l, where r is the longest jump up.

    If u Q(x) = 0, then v_j = u x**j solves the balance equations of that segment. A discrete-time chain P counts
    as the generator P - I.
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
    """Q(x) 1 / (x - 1), without a subtraction. Row l is the flow down a cut, less that up it, from the l-th level
    of the window whose jumps cross the cut."""
    rates = np.array([segment.block(jump).sum(axis=1) for jump in range(segment.rise, -segment.fall - 1, -1)])
    return np.vstack([-rates[: segment.rise].cumsum(axis=0), rates[: segment.rise : -1].cumsum(axis=0)[::-1]])


def prepared(segment: Segment) -> tuple[MatrixPolynomial, Array]:
    """Return Q(x) made ready for an eigenvalue solver, and the scale d: its left vectors times d are those of Q.

    The eigenvalue 1 is moved out of the way, since in heavy traffic it would merge with the dominant one and both
    would lose half their digits. The similarity by the root of the environment's law makes a reversible
    environment symmetric. With no top, the other eigenvalues that lie on the unit circle by structure go too.
    """
    if not segment.outflow.all():
        raise DeclinedError("a phase of a long segment is never left")
    environment = drift_of_blocks(segment.blocks, segment.phases).environment
    scale = np.sqrt(np.maximum(environment, 1e-200)) if environment.all() else np.ones(segment.phases)
    # Errors are estimated from rates disturbed in their last digits. Scaling alone would cancel most of that and
    # repeat the same roundings, so rows and columns get factors that depend on those digits.
    rows, columns = np.random.default_rng(zlib.crc32(segment.outflow.tobytes())).uniform(1, 1.5, (2, segment.phases))
    plain = polynomial_of(segment).coefficients * (scale * rows)[:, None] / (scale * columns * segment.outflow)
    scale = scale * rows
    column = int((environment * segment.outflow).argmax())
    polynomial = MatrixPolynomial(plain).with_column(column, net_flow(segment) * scale, PARKED)
    periods = [period(segment, states) for states in closed_classes(phase_rates(segment.blocks, segment.phases))]
    if 0 in periods:
        raise DeclinedError("the characteristic polynomial is singular: no cycle of phases moves the level")
    if segment.stop is None:
        for root in [np.exp(2j * np.pi * k / count) if k else 1.0 for count in periods for k in range(count)][1:]:
            polynomial = polynomial.parked(root)
    return polynomial, scale


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of Q(x), but for those that lie on the unit circle by structure (1 is always one of them).

    The chain is stable if and only if `inside`, the number strictly inside the unit disc, equals `required`.
    `unresolved` counts those too near the circle for floating point to place; they are not counted as inside.
    """

    inside: int
    required: int
    unresolved: int
    eigenvalues: Array = field(repr=False)


def spectrum(chain: Chain) -> Spectrum:
    """Count the eigenvalues of a chain with no top. The drift plays no part in this."""
    if chain.top is not None:
        raise DeclinedError("a chain with a top is stable whatever its eigenvalues")
    segment = canonical(chain).segments[-1]
    polynomial, _ = prepared(segment)
    values = polynomial.eigenvalues("mobius")
    # The dual polynomial has the same eigenvalues, inverted, and other rounding errors.
    with np.errstate(divide="ignore"):
        distances = np.sort(np.log(np.abs(values)))
        again = np.sort(-np.log(np.abs(polynomial.dual().eigenvalues("mobius"))))
    near = np.abs(distances) < 1e-3
    margin = 64 * EPS + 16 * np.abs(distances[near] - again[near]).max(initial=0.0)
    values = values[np.abs(np.abs(values) + PARKED) > 1e-6]
    return Spectrum(
        inside=int((distances < -margin).sum()),
        required=segment.rise * segment.phases,
        unresolved=int((np.abs(distances) <= margin).sum()),
        eigenvalues=values[np.argsort(np.abs(values))],
    )
