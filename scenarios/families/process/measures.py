"""The measures of an arrival process. A gap is the time between two batches, and N(t) counts the jobs in (0, t]."""

from collections.abc import Callable
from typing import Any

from analytic.processes import Renewal
from scenarios.core.measure import Declaration, Measures
from scenarios.parameters.arrivals import tail_index
from simulate.observers import arrivals as observed
from simulate.observers.arrivals import ArrivalStatistic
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
        "renewal_function(t)",
        "The mean number of renewals in the time t after one",
        observed.renewals,
        at_time=True,
        refusal=lambda model, t: None if isinstance(model.subject, Renewal) else "the process must be given by a law",
    ),
)
