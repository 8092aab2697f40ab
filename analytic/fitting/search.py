"""Maximum-likelihood fits to measured times: the starts, the choice among them, and the choice of the order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analytic.core.arrays import as_vector, off_diagonal, require_whole
from analytic.core.errors import InvalidModelError
from analytic.distributions.base import Distribution
from analytic.distributions.matrix.continuous import PhaseType
from analytic.distributions.operations import require_phase_type
from analytic.fitting import em
from analytic.fitting.em import Rates
from analytic.fitting.hyper_erlang import HyperErlang, hyper_erlangs
from analytic.fitting.sample import Sample
from analytic.processes.base import Process
from analytic.processes.bmap import MAP

Model = TypeVar("Model")

_MOST_PHASES = {"em": 30, "hyper_erlang": 100}
_MOST_SEARCHED = 10  # phases, when BIC chooses
_SEARCH_LENGTH = 100_000  # times that the search for a MAP looks at


@dataclass(frozen=True)
class Fit(Generic[Model]):
    """A fitted model. `log_likelihood` is that of all the times, and `bic` is k log(times) - 2 log_likelihood.

    k counts what the model can tell apart: 2 order - 1 for a law, and order**2 for a MAP. EM finds a local maximum.
    """

    model: Model
    method: str
    order: int
    log_likelihood: float
    bic: float
    iterations: int


@dataclass(frozen=True)
class _Found:
    rates: Rates
    score: float
    iterations: int


def log_likelihood(model: Distribution | Process, times: ArrayLike) -> float:
    """Of independent times under a phase-type law, or of consecutive gaps under a stationary MAP."""
    if isinstance(model, Process):
        markov = model.markov()
        if markov is None or markov.batches:
            raise InvalidModelError("model", "must be a phase-type law or a MAP")
        return em.log_likelihood(Rates(markov.hidden, markov.batch_rates), as_vector(times, "times"))
    if (law := require_phase_type(model, "model")).atom:
        raise InvalidModelError("model", "must have no atom at zero")
    return em.log_likelihood(Rates.of_law(law), as_vector(times, "times"))


def fit_phase_type(
    times: ArrayLike, order: int | None = None, *, method: Literal["em", "hyper_erlang"] = "em"
) -> Fit[PhaseType]:
    """Fit a phase-type law to independent times. Without an order, BIC chooses one up to 10.

    `hyper_erlang` fits a mixture of Erlang laws. `em` goes on from the best of those to any phase-type law.
    """
    if method not in _MOST_PHASES:
        raise InvalidModelError("method", f"must be em or hyper_erlang, not {method!r}")
    sample = Sample(times)

    def at(size: int) -> Fit[PhaseType]:
        found = _law(sample, hyper_erlangs(sample, size), general=method == "em")
        return _fit(sample, found.rates.law().scaled(sample.unit), method, found, 2 * size - 1)

    return _by_bic(at, 1) if order is None else at(_order(order, method))


def fit_map(times: ArrayLike, order: int | None = None) -> Fit[MAP]:
    """Fit a MAP to consecutive gaps, by EM. Its likelihood is never below that of `fit_phase_type`.

    Without an order, BIC chooses one from that of the best phase-type law up.
    """
    sample = Sample(times)

    def at(size: int) -> Fit[MAP]:
        found = _process(sample, hyper_erlangs(sample, size))
        model = MAP(found.rates.hidden / sample.unit, found.rates.arriving / sample.unit)
        return _fit(sample, model, "em", found, size**2)

    return _by_bic(at, fit_phase_type(times).order) if order is None else at(_order(order, "em"))


def _order(order: int, method: str) -> int:
    if require_whole(order, "order", 1) > _MOST_PHASES[method]:
        raise InvalidModelError("order", f"is {order}, and the limit for {method} is {_MOST_PHASES[method]}")
    return order


def _fit(sample: Sample, model: Model, method: str, found: _Found, parameters: int) -> Fit[Model]:
    count = len(sample.times)
    score = found.score - count * math.log(sample.unit)
    return Fit(
        model, method, len(found.rates.hidden), score, parameters * math.log(count) - 2 * score, found.iterations
    )


def _by_bic(at: Callable[[int], Fit[Model]], first: int) -> Fit[Model]:
    """Raise the order until two in a row bring no improvement."""
    best = at(first)
    for size in range(first + 1, _MOST_SEARCHED + 1):
        if size > best.order + 2:
            break
        best = min(best, at(size), key=lambda fit: fit.bic)
    return best


def _best(sample: Sample, candidates: list[tuple[Rates, int]]) -> _Found:
    """Judge by the times themselves, not by their bins."""
    cleaned = [(Rates(*(x * (x > 1e-30) for x in (r.hidden, r.arriving))), steps) for r, steps in candidates]
    found = []
    for (rates, steps), (raw, _) in zip(cleaned, candidates, strict=True):
        try:
            MAP(rates.hidden, rates.arriving)
        except InvalidModelError:  # a phase that is never used has lost its way out
            rates = raw
        found.append(_Found(rates, em.log_likelihood(rates, sample.times), steps))
    return max(found, key=lambda candidate: candidate.score)


def _loosened(law: PhaseType, share: float) -> Rates:
    """Open every transition a little, since EM never leaves a zero."""
    outflow = -law.generator.diagonal()
    moves = law.moves + share * off_diagonal(np.outer(outflow, np.ones(law.order))) / law.order
    return Rates(moves, np.outer(law.exits + share * outflow, (law.alpha + share / law.order) / (1 + share)))


def _law(sample: Sample, starts: list[HyperErlang], *, general: bool) -> _Found:
    order = int(starts[0].shapes.sum())
    candidates = [(Rates.of_law(starts[0].law()), starts[0].steps)]
    if starts[0].score < -1:  # worse than the exponential law of the same mean
        candidates.append((Rates(np.zeros((order, order)), np.full((order, order), 1 / order)), 0))
    if general and order > 1:
        trials = [
            em.improve_law(sample, _loosened(x.law(), share), 40)[0] for x in starts[:3] for share in (0.003, 0.1)
        ]
        leader = max(trials, key=lambda rates: float(sample.counts @ np.log(rates.law().pdf(sample.means) + 1e-300)))
        rates, steps = em.improve_law(sample, leader, 600)
        candidates.append((rates, 40 + steps))
    return _best(sample, candidates)


def _process(sample: Sample, starts: list[HyperErlang]) -> _Found:
    renewal = _law(sample, starts, general=True)
    if len(renewal.rates.hidden) == 1:
        return renewal
    trials = [_loosened(renewal.rates.law(), 0.003)]
    for start in starts[:3]:
        rates, same_branch = _loosened(start.law(), 0.01), np.eye(start.shapes.sum())[start.firsts.repeat(start.shapes)]
        trials.append(
            Rates(rates.hidden, 0.2 * rates.arriving + 0.8 * rates.arriving.sum(axis=1)[:, None] * same_branch)
        )
    trials = [em.improve_process(sample, rates, 50, _SEARCH_LENGTH)[0] for rates in trials]
    leader = max(trials, key=lambda rates: em.log_likelihood(rates, sample.times[:_SEARCH_LENGTH]))
    rates, steps = em.improve_process(sample, leader, 400, _SEARCH_LENGTH)
    if len(sample.times) > _SEARCH_LENGTH:
        rates, more = em.improve_process(sample, rates, 30, len(sample.times))
        steps += more
    return max(renewal, _best(sample, [(rates, 50 + steps)]), key=lambda candidate: candidate.score)
