"""Laws and processes with their numbers as exact fractions, for the proofs. Each function declines other types."""

import math
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import scipy

from analytic import DeclinedError
from analytic.core.arrays import Array
from analytic.precise.arithmetic import Number, as_written, matrix, number, numbers, total, written
from analytic.precise.laws import MOST_STATES, PreciseLaw, ball, column_of_ones
from scenarios.parameters import arrivals, laws
from scenarios.parameters.laws import LawTable

Form = tuple[Array, Array]  # alpha, which lacks any atom at 0, and the generator


def shares(probabilities: Any, whole: bool = True) -> Array:
    """Probabilities that add up to exactly 1, if they must, or if they miss it only by the rounding of a double."""
    found = written(probabilities)
    return found / found.sum() if whole or abs(1 - found.sum()) < 1e-14 else found


def matrix_form(law: LawTable) -> Form:
    """The form of a phase-type or matrix-exponential law."""
    match law:
        case laws.Exponential():
            return written([1]), written([[-law.rate]])
        case laws.Erlang() if law.stages <= 2 * MOST_STATES:
            return _in_a_row([law.rate] * law.stages, [1] * (law.stages - 1))
        case laws.Hypoexponential() | laws.Coxian():
            return _in_a_row(law.rates, getattr(law, "probabilities", [1] * (len(law.rates) - 1)))
        case laws.Hyperexponential():
            return shares(law.probabilities), -np.diag(written(law.rates))
        case laws.GeneralisedExponential():
            share = 2 / (as_written(law.scv) + 1)
            return np.array([share]), np.array([[-share / as_written(law.mean)]])
        case laws.Continuous():
            generator = written(law.generator)
            excess = np.maximum(generator.sum(axis=1), 0) * (law.type == "ph")  # rounding, in a row with no exit
            return shares(law.alpha, whole=False), generator - np.diag(excess)
        case laws.Scaled():
            alpha, generator = matrix_form(law.of)
            return alpha, generator / as_written(law.factor)
        case laws.Mixed():
            alphas, generators = zip(*map(matrix_form, law.of), strict=True)
            weighted = [share * alpha for share, alpha in zip(shares(law.probabilities), alphas, strict=True)]
            return np.concatenate(weighted), scipy.linalg.block_diag(*generators)
        case laws.Combined():
            return reduce({"sum": _sum, "min": _least, "max": _greatest}[law.type], map(matrix_form, law.of))
    raise DeclinedError(f"a law of the type {getattr(law, 'type', '')} has no proof in arbitrary precision")


def _in_a_row(rates: Any, onwards: Any) -> Form:
    exact = written(rates)
    return written(np.eye(len(exact))[0]), np.diag(exact[:-1] * written(onwards), 1) - np.diag(exact)


def _sum(first: Form, second: Form) -> Form:
    (a, s), (b, t) = first, second
    generator = scipy.linalg.block_diag(s, t)
    generator[: len(a), len(a) :] = np.outer(-s.sum(axis=1), b)
    return np.r_[a, (1 - a.sum()) * b], generator


def _least(first: Form, second: Form) -> Form:
    if len(first[0]) * len(second[0]) > 2 * MOST_STATES:
        raise DeclinedError("the law has too many phases for a proof")
    return np.kron(first[0], second[0]), _together(first[1], second[1])


def _greatest(first: Form, second: Form) -> Form:
    """Both run, and then one of them is left."""
    (a, s), (b, t), (both, running) = first, second, _least(first, second)
    generator = scipy.linalg.block_diag(running, s, t)
    ends = np.kron(_same(s), -t.sum(axis=1)[:, None]), np.kron(-s.sum(axis=1)[:, None], _same(t))
    generator[: len(both), len(both) :] = np.hstack(ends)
    return np.r_[both, (1 - b.sum()) * a, (1 - a.sum()) * b], generator


def _same(square: Array) -> Array:
    return np.eye(len(square), dtype=int)


def _together(first: Array, second: Array) -> Array:
    return np.asarray(np.kron(first, _same(second)) + np.kron(_same(first), second))


def precise_law(law: LawTable) -> PreciseLaw:
    alpha, generator = matrix_form(law)
    return PreciseLaw(matrix(numbers(alpha[None])), matrix(numbers(generator)), column_of_ones(len(alpha)))


def moment(law: LawTable, k: int) -> Number:
    """A ball that holds E X**k, for a general law too."""
    match law:
        case laws.Deterministic():
            return ball(as_written(law.value) ** k)
        case laws.Empirical():
            return total(numbers(written(law.data) ** k)) / len(law.data)
        case laws.Uniform():
            low, high = written([law.low, law.high])
            return ball(sum(low**j * high ** (k - j) for j in range(k + 1)) / (k + 1))
        case laws.Shaped() if law.type != "pareto" or k < law.shape:
            shape, scale = numbers(written([law.shape, law.scale]))
            if law.type == "gamma":
                return scale**k * shape.rising(k)
            return scale**k * ((1 + k / shape).gamma() if law.type == "weibull" else shape / (shape - k))
        case laws.Shaped():
            raise DeclinedError("it is infinite")
        case laws.Lognormal():
            mu, sigma = numbers(written([law.mu, law.sigma]))
            return (k * mu + (k * sigma) ** 2 / 2).exp()
        case laws.Scaled():
            return ball(as_written(law.factor) ** k) * moment(law.of, k)
        case laws.Mixed():
            return total(ball(p) * moment(x, k) for p, x in zip(shares(law.probabilities), law.of, strict=True))
        case laws.Combined(type="sum"):
            sums = [number(1), *[number(0)] * k]
            for own in ([moment(part, j) for j in range(k + 1)] for part in law.of):
                sums = [total(math.comb(n, j) * own[j] * sums[n - j] for j in range(n + 1)) for n in range(k + 1)]
            return sums[k]
    return precise_law(law).moment(k)


def blocks_of(table: arrivals.ProcessTable | LawTable) -> list[Array]:
    """D0, D1, ... of a Markovian process with batches of a bounded size. The diagonal of D0 does not matter."""
    match table:
        case arrivals.Poisson():
            return [written([[0]]), written([[table.rate]])]
        case arrivals.Map() | arrivals.Bmap():
            return list(written([table.D0, table.D1] if isinstance(table, arrivals.Map) else table.D))
        case arrivals.Mmpp():
            return [written(table.generator), written(np.diag(table.rates))]
        case arrivals.Ipp():
            return [written([[0, table.off_rate], [table.on_rate, 0]]), written(np.diag([table.rate, 0]))]
        case arrivals.Superposition():
            return reduce(_superposed, map(blocks_of, table.of))
        case arrivals.Thinned(keep=[keep]):
            return _each_job_becomes(blocks_of(table.of), [1 - as_written(keep), as_written(keep)])
        case arrivals.Batched():
            return _each_job_becomes(blocks_of(table.of), [Fraction(0), *shares(table.probabilities)])
        case LawTable():
            alpha, generator = matrix_form(table)
            rates = [generator - np.diag(generator.diagonal()), np.outer(-generator.sum(axis=1), alpha)]
            if alpha.sum() == 1 and min(block.min() for block in rates) >= 0:
                return rates
    raise DeclinedError(f"this process of the type {getattr(table, 'type', '')} has no proof in arbitrary precision")


def _superposed(first: list[Array], second: list[Array]) -> list[Array]:
    if len(first[0]) * len(second[0]) > MOST_STATES:
        raise DeclinedError("the process has too many phases for a proof")
    count = max(len(first), len(second))
    return list(map(_together, *([*x, *[0 * x[0]] * (count - len(x))] for x in (first, second))))


def _each_job_becomes(blocks: list[Array], chances: list[Fraction]) -> list[Array]:
    """Each job is replaced by n jobs, with the chance chances[n]."""
    found, sizes = [0 * blocks[0]] * ((len(blocks) - 1) * (len(chances) - 1) + 1), np.array([Fraction(1)])
    for block in blocks:
        found[: len(sizes)] = [old + chance * block for old, chance in zip(found, sizes, strict=False)]
        sizes = np.convolve(sizes, np.array(chances))
    return found
