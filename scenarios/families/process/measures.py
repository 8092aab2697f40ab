"""The measures of an arrival process. A gap is the time between two batches, and N(t) counts the jobs in (0, t]."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from analytic import NoAnswerError
from analytic.processes import BMAP, Renewal
from scenarios.core.measure import Declaration, Measures
from scenarios.parameters.arrivals import tail_index
from simulate.observers import arrivals as observed
from simulate.observers.arrivals import ArrivalStatistic
from simulate.observers.samples import window_for_density
from simulate.stream import PROBABILITY

_LONGEST = 20_000  # jobs in a window or a lag that is simulated


def _declared(
    signature: str,
    meaning: str,
    statistic: Callable[..., ArrivalStatistic],
    power: Callable[..., int] = lambda *_: 1,
    **others: Any,
) -> Declaration:
    """`power` is that of the gaps which the estimate averages. The solution takes each measure by its name."""

    def observe(model: Any, *arguments: float) -> ArrivalStatistic | None:
        found = statistic(*arguments)
        return found if max(found.lag, found.window * model.subject.rate()) <= _LONGEST else None

    return Declaration(
        signature,
        meaning,
        observe,
        lambda _, checked, *arguments: checked(signature.partition("(")[0], *arguments),
        has_variance=lambda model, *arguments: 2 * power(*arguments) < tail_index(model.process),
        **others,
    )


def _no_joint_moment(model: Any, k: int, j: int, n: int) -> str | None:
    if not isinstance(model.subject, Renewal | BMAP) or model.subject.markov() is None:
        return "the process must be Markovian"
    return None if k > 0 and j + n <= 100 else "k must be positive, and j + n must be 100 at most"


def _of_renewals(signature: str, meaning: str, window: Callable[[Any, float], Any]) -> Declaration:
    """A measure of the jobs that follow a job, or that follow the start if the model has a `first` time."""

    def observe(model: Any, t: float) -> ArrivalStatistic | None:
        if t * model.subject.rate() > _LONGEST / 2 or (found := window(model, t)) is None:
            return None
        return observed.renewals(found[0], found[1], model.first and model.first.sampler())

    def refusal(model: Any, t: float) -> str | None:
        single = isinstance(model.subject, BMAP) and not model.subject.batches
        return (
            None if single or isinstance(model.subject, Renewal) else "the process must be given by a law, or be a MAP"
        )

    return Declaration(
        signature,
        meaning,
        observe,
        lambda model, checked, t: checked(signature[:-3], t, *model.start),
        has_variance=lambda model, t: tail_index(model.process) > 2,
        refusal=refusal,
        at_time=True,
    )


def _window(model: Any, t: float) -> tuple[float, float] | None:
    """Where to count jobs for the density at t. There is no such place if the density jumps at t."""
    laws = [*model.start, *([model.subject.law] if isinstance(model.subject, Renewal) else [])]
    if t == 0 or any(law.atoms[0].any() or np.isclose(law.breaks, t, rtol=1e-6, atol=0).any() for law in laws):
        return None
    total = np.vectorize(lambda x: model.subject.checked("renewal_function", x, *model.start).value)
    with suppress(NoAnswerError):
        return window_for_density(total, t, t * 0.5 ** np.arange(1, 13))
    return None


MEASURES = Measures(
    _declared("rate", "Jobs in unit time", observed.job_rate),
    _declared("moment(k)", "E(gap**k)", lambda k: observed.gap_mean(lambda x: x**k), lambda k: k),
    _declared("scv", "The squared coefficient of variation of a gap", observed.gap_scv, lambda: 2),
    _declared("lag_correlation(k)", "The correlation of gaps that are k apart", observed.gap_correlation, lambda k: 2),
    _declared("count_mean(t)", "E N(t)", lambda t: observed.count_mean(lambda x: x, t), at_time=True),
    _declared("count_variance(t)", "Var N(t)", observed.count_variance, at_time=True),
    _declared(
        "p_count(n,t)", "P(N(t) = n)", lambda n, t: observed.count_mean(lambda x: x == n, t, PROBABILITY), at_time=True
    ),
    _declared(
        "joint_moment(k,j,n)",
        "E(X**j Y**n) for gaps X and Y that are k apart",
        observed.joint_moment,
        lambda k, j, n: j + n,
        refusal=_no_joint_moment,
    ),
    _of_renewals("renewal_function(t)", "The mean number of jobs in the time t after one", lambda model, t: (None, t)),
    _of_renewals("renewal_density(t)", "The derivative of that in t", _window),
)
