"""EM for mixtures of Erlang laws, whose steps have closed forms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from analytic.core.arrays import Array
from analytic.distributions.matrix.continuous import PhaseType
from analytic.fitting.sample import Sample

# Round limits on work: every start gets a short trial, and only the best few are run to the end.
_TRIAL_STEPS, _MOST_STEPS = 25, 2000
_FINALISTS = 4


@dataclass(frozen=True)
class HyperErlang:
    """A mixture of Erlang laws: branch i has the chance weights[i], and shapes[i] stages of the rate rates[i].

    `score` is the mean log-likelihood of a time, and `steps` counts the steps of EM so far.
    """

    shapes: Array
    weights: Array
    rates: Array
    score: float = -np.inf
    steps: int = 0

    @property
    def firsts(self) -> Array:
        """The first phase of each branch."""
        return np.asarray(self.shapes.cumsum() - self.shapes)

    def law(self) -> PhaseType:
        speeds = np.repeat(self.rates, self.shapes)
        alpha, exits = np.zeros((2, len(speeds)))
        alpha[self.firsts], exits[self.shapes.cumsum() - 1] = self.weights, self.rates
        return PhaseType.of_parts(alpha, np.diag((speeds - exits)[:-1], k=1), exits)


def hyper_erlangs(sample: Sample, order: int) -> list[HyperErlang]:
    """Try ways to share the phases out among branches, and return the best few, best first."""
    trials = [_improve(sample, start, _TRIAL_STEPS) for shapes in _splits(order) for start in _starts(sample, shapes)]
    trials.sort(key=lambda trial: -trial.score)
    finalists = [_improve(sample, trial, _MOST_STEPS) for trial in trials[:_FINALISTS]]
    return sorted(finalists, key=lambda trial: -trial.score)


def _splits(order: int) -> list[tuple[int, ...]]:
    """Ways to share `order` phases among branches, listed from the branch of least mean to that of greatest.

    Up to order 6 these are all the ways. Beyond, they are the even ones and those with one branch of several stages,
    for up to 10 branches. Both are round limits on work.
    """
    if order <= 6:
        return [(order,), *((first, *rest) for first in range(1, order) for rest in _splits(order - first))]
    found: list[tuple[int, ...]] = []
    for branches in range(1, min(order, 10) + 1):
        even = tuple(order // branches + (k < order % branches) for k in range(branches))
        found += [even, even[::-1]]
        found += [(1,) * k + (order - branches + 1,) + (1,) * (branches - k - 1) for k in range(branches)]
    return list(dict.fromkeys(found))


def _starts(sample: Sample, shapes: tuple[int, ...]) -> Iterator[HyperErlang]:
    """Spread the branches over the bulk of the data, and again over its whole range."""
    count, shares = len(shapes), sample.counts.cumsum() / sample.counts.sum()
    means = sample.means.clip(min=sample.means[sample.means > 0].min() / 2)
    bulk = means[np.searchsorted(shares, (np.arange(count) + 0.5) / count)] * 1.01 ** np.arange(count)
    for centres in [bulk, np.geomspace(bulk[0] / 3, means[-1] / 2, count)][:count]:
        yield HyperErlang(np.array(shapes), np.full(count, 1 / count), np.minimum(shapes / centres, sample.fastest))


def _improve(sample: Sample, start: HyperErlang, steps: int) -> HyperErlang:
    """Take up to `steps` steps of EM with the shapes held, each at a cost of O(bins branches).

    The E-step finds the chance p_i(x) that the time x came from branch i. With means taken over the times, the M-step
    sets weights[i] = mean of p_i(x), and rates[i] = shapes[i] weights[i] / mean of x p_i(x).
    """
    shapes, weights, rates, score = start.shapes, start.weights, start.rates, -np.inf
    x, shares = sample.means[:, None], sample.counts / sample.counts.sum()
    fixed = scipy.special.xlogy(shapes - 1, x) - scipy.special.gammaln(shapes)
    if not np.isfinite(fixed).any(axis=1).all():  # a time of zero needs a branch of one stage
        return start
    for step in range(1, steps + 1):  # noqa: B007
        logs = fixed + np.log(weights) + shapes * np.log(rates) - rates * x
        largest = logs.max(axis=1, keepdims=True)
        odds = np.exp(logs - largest)
        totals = odds.sum(axis=1, keepdims=True)
        before, score = score, float(shares @ (largest + np.log(totals))[:, 0])
        posterior = odds / totals + 1e-100
        weights = shares @ posterior
        rates = np.minimum(shapes * weights / (shares @ (posterior * x)), sample.fastest)
        if score - before < 1e-10:
            break
    return HyperErlang(shapes, weights / weights.sum(), rates, score, start.steps + step)
