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

# These are round limits on work. The numbers of trials and steps below, and the shares by which starts are mixed, are
# round choices too: they bear on which local maximum is found, and how soon.
_MOST_PHASES = {"em": 30, "hyper_erlang": 100}
_MOST_SEARCHED = 10  # phases, when BIC chooses
_SEARCH_LENGTH = 100_000  # times that the search for a MAP looks at


@dataclass(frozen=True)
class Fit(Generic[Model]):
    """A model that was fitted to measured times. Its likelihood is a local maximum at best.

    Attributes:
        model: The phase-type law or the MAP, in the unit of the times.
        method: "em" or "hyper_erlang".
        order: The number of phases.
        log_likelihood: That of all the times.
        bic: The Bayesian information criterion, k log(number of times) - 2 log_likelihood; lower is better. k counts
            the parameters that data can tell apart: 2 order - 1 for a law, and order**2 for a MAP.
        iterations: The steps of EM in the run that gave the model.
    """

    model: Model
    method: str
    order: int
    log_likelihood: float
    bic: float
    iterations: int


@dataclass(frozen=True)
class _Found:
    """Rates in the unit of the sample, with their log-likelihood and the steps that led to them."""

    rates: Rates
    score: float
    iterations: int


def log_likelihood(model: Distribution | Process, times: ArrayLike) -> float:
    """Return the logarithm of the joint density of measured times under a model.

    Args:
        model: A phase-type law with no atom at zero, for independent times; or a MAP, for consecutive gaps.
        times: The times, 0 or more each.

    Raises:
        InvalidModelError: If the model is of another kind, or a time is negative.
    """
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
    """Return a phase-type law fitted to independent times by maximum likelihood.

    Mixtures of Erlang laws are fitted first, since their EM steps are cheap; see `analytic.fitting.hyper_erlang`. The
    best few are the starts for EM over all phase-type laws; see `analytic.fitting.em`.

    Args:
        times: Two or more times, not all zero.
        order: The number of phases: at most 30, or 100 for "hyper_erlang". By default BIC chooses one up to 10.
        method: "em" for both stages, or "hyper_erlang" for the first alone.

    Raises:
        InvalidModelError: If an argument is not as described.
    """
    if method not in _MOST_PHASES:
        raise InvalidModelError("method", f"must be em or hyper_erlang, not {method!r}")
    sample = Sample(times)

    def fit_order(size: int) -> Fit[PhaseType]:
        found = _search_law(sample, hyper_erlangs(sample, size), general=method == "em")
        return _fit(sample, found.rates.law().scaled(sample.unit), method, found, 2 * size - 1)

    return _by_bic(fit_order, 1) if order is None else fit_order(_checked_order(order, method))


def fit_map(times: ArrayLike, order: int | None = None) -> Fit[MAP]:
    """Return a MAP fitted to consecutive gaps by EM. Its likelihood is never below that of `fit_phase_type`.

    EM starts from the best phase-type law, and from mixtures of Erlang laws in which a gap tends to take the same
    branch as the one before it.

    Args:
        times: Two or more gaps in their order, not all zero.
        order: The number of phases, at most 30. By default BIC chooses one from that of the best law up to 10.

    Raises:
        InvalidModelError: If an argument is not as described.
    """
    sample = Sample(times)

    def fit_order(size: int) -> Fit[MAP]:
        found = _search_map(sample, hyper_erlangs(sample, size))
        model = MAP(found.rates.hidden / sample.unit, found.rates.arriving / sample.unit)
        return _fit(sample, model, "em", found, size**2)

    return _by_bic(fit_order, fit_phase_type(times).order) if order is None else fit_order(_checked_order(order, "em"))


def _checked_order(order: int, method: str) -> int:
    if require_whole(order, "order", 1) > _MOST_PHASES[method]:
        raise InvalidModelError("order", f"is {order}, and the limit for {method} is {_MOST_PHASES[method]}")
    return order


def _fit(sample: Sample, model: Model, method: str, found: _Found, parameters: int) -> Fit[Model]:
    """Report a result with its likelihood in the original unit of time."""
    count = len(sample.times)
    score = found.score - count * math.log(sample.unit)
    bic = parameters * math.log(count) - 2 * score
    return Fit(model, method, len(found.rates.hidden), score, bic, found.iterations)


def _by_bic(fit_order: Callable[[int], Fit[Model]], first: int) -> Fit[Model]:
    """Raise the order until two in a row bring no improvement."""
    best = fit_order(first)
    for size in range(first + 1, _MOST_SEARCHED + 1):
        if size > best.order + 2:
            break
        best = min(best, fit_order(size), key=lambda fit: fit.bic)
    return best


def _best(sample: Sample, candidates: list[tuple[Rates, int]]) -> _Found:
    """The candidate under which the times themselves, not their bins, are likeliest. Negligible rates become zero."""
    found = []
    for raw, steps in candidates:
        rates = Rates(*(x * (x > 1e-30) for x in (raw.hidden, raw.arriving)))
        try:
            MAP(rates.hidden, rates.arriving)
        except InvalidModelError:  # a phase that is never used has lost its way out
            rates = raw
        found.append(_Found(rates, em.log_likelihood(rates, sample.times), steps))
    return max(found, key=lambda candidate: candidate.score)


def _loosened(law: PhaseType, share: float) -> Rates:
    """Add a small `share` of each phase's rate to all its transitions, since EM never moves a rate away from zero."""
    outflow = -law.generator.diagonal()
    moves = law.moves + share * off_diagonal(np.outer(outflow, np.ones(law.order))) / law.order
    return Rates(moves, np.outer(law.exits + share * outflow, (law.alpha + share / law.order) / (1 + share)))


def _search_law(sample: Sample, starts: list[HyperErlang], *, general: bool) -> _Found:
    """The best of the mixtures `starts`; or with `general`, the best law that EM reaches from them."""
    order = int(starts[0].shapes.sum())
    candidates = [(Rates.of_law(starts[0].law()), starts[0].steps)]
    if starts[0].score < -1:  # worse than the exponential law of the same mean
        candidates.append((Rates(np.zeros((order, order)), np.full((order, order), 1 / order)), 0))
    if general and order > 1:
        loosened = [_loosened(start.law(), share) for start in starts[:3] for share in (0.003, 0.1)]
        trials = [em.improve_law(sample, rates, 40)[0] for rates in loosened]
        leader = max(trials, key=lambda rates: float(sample.counts @ np.log(rates.law().pdf(sample.means) + 1e-300)))
        rates, steps = em.improve_law(sample, leader, 600)
        candidates.append((rates, 40 + steps))
    return _best(sample, candidates)


def _search_map(sample: Sample, starts: list[HyperErlang]) -> _Found:
    """The best MAP that EM reaches. Every start gets a short trial, and the leader is run to the end."""
    renewal = _search_law(sample, starts, general=True)
    if len(renewal.rates.hidden) == 1:
        return renewal
    trials = [_loosened(renewal.rates.law(), 0.003)]
    for start in starts[:3]:
        rates, same_branch = _loosened(start.law(), 0.01), np.eye(start.shapes.sum())[start.firsts.repeat(start.shapes)]
        correlated = 0.2 * rates.arriving + 0.8 * rates.arriving.sum(axis=1)[:, None] * same_branch
        trials.append(Rates(rates.hidden, correlated))
    trials = [em.improve_process(sample, rates, 50, _SEARCH_LENGTH)[0] for rates in trials]
    leader = max(trials, key=lambda rates: em.log_likelihood(rates, sample.times[:_SEARCH_LENGTH]))
    rates, steps = em.improve_process(sample, leader, 400, _SEARCH_LENGTH)
    if len(sample.times) > _SEARCH_LENGTH:
        rates, more = em.improve_process(sample, rates, 30, len(sample.times))
        steps += more
    return max(renewal, _best(sample, [(rates, 50 + steps)]), key=lambda candidate: candidate.score)
