import math

import mpmath
import pytest

from analytic import distributions, processes, queues


def geometric_moment(order):
    """Of P(X = k) = 2**-k for k from 1, in whole numbers: X is 1, or as often 1 + X."""
    moments = [1]
    for n in range(1, order + 1):
        moments.append(1 + sum(math.comb(n, k) * moments[k] for k in range(n)))
    return moments[order]


@pytest.mark.parametrize("order", [1, 2, 51, 100])
def test_high_moments_of_counts(order):
    law = distributions.DiscretePhaseType([1], [[0.5]])
    assert law.checked("moment", order).value == pytest.approx(geometric_moment(order), rel=1e-13)
    mm1 = queues.Queue(processes.poisson(0.5), distributions.exponential(1))
    level = queues.solve_queue(mm1, method="pollaczek_khinchine").level_moment(order)
    assert level.value == pytest.approx(geometric_moment(order) / 2, rel=1e-12)


@pytest.mark.parametrize("shape", [10_000.5, 1e6 + 0.5, 1e8 + 0.5])
@pytest.mark.parametrize("deviations", [3.9, 4.1, 5, 20])
def test_the_lower_tail_of_a_narrow_gamma_law(shape, deviations):
    x = shape - deviations * math.sqrt(shape)
    with mpmath.workdps(30):
        front = mpmath.exp(shape * mpmath.log(x) - x - mpmath.loggamma(shape + 1))
        truth = float(front * mpmath.hyp1f1(1, shape + 1, x, maxterms=10**6))
    found = distributions.gamma(shape, 1).checked("cdf", x)
    assert abs(found.value - truth) <= found.error


@pytest.mark.parametrize("shape", [0.5, 3.9, 4, 1e3, 1e7])
def test_the_variance_of_a_narrow_law(shape):
    with mpmath.workdps(50):
        x = 1 / mpmath.mpf(shape)
        truths = [mpmath.gamma(1 + 2 * x) - mpmath.gamma(1 + x) ** 2, mpmath.exp(2 * x * x) - mpmath.exp(x * x)]
    found = [distributions.weibull(shape, 1).var(), distributions.lognormal(0, 1 / shape).var()]
    assert found == pytest.approx(list(map(float, truths)), rel=1e-13, abs=0)
