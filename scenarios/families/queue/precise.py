"""A Markovian queue with its rates as exact fractions, for arbitrary precision."""

import numpy as np

from analytic import DeclinedError
from analytic.core.arrays import Array
from analytic.precise.arithmetic import written
from analytic.precise.chain import require_affordable
from analytic.precise.queue import ExactQueue
from scenarios.parameters import arrivals, laws
from scenarios.parameters.laws import LawTable


def exact_queue(
    arriving: arrivals.ProcessTable | LawTable,
    serving: arrivals.ProcessTable | LawTable,
    servers: int,
    capacity: int | None,
) -> ExactQueue:
    """The queue of these tables. Raises DeclinedError if it is not of a kind that arbitrary precision takes."""
    service = _exact_process(serving)
    if servers > 1 and len(service[0]) > 1:
        raise DeclinedError("in arbitrary precision, several servers need exponential service")
    require_affordable(5000.0 * servers)
    return ExactQueue(_exact_process(arriving), service, servers, capacity)


def _exact_process(table: arrivals.ProcessTable | laws.LawTable) -> list[Array]:
    """D0, D1, ... from the table's own numbers. The diagonal of D0 does not matter."""
    if isinstance(table, arrivals.Poisson | laws.Exponential):
        return [written([[0]]), written([[table.rate]])]
    if isinstance(table, arrivals.Map | arrivals.Bmap):
        return list(written([table.D0, table.D1] if isinstance(table, arrivals.Map) else table.D))
    if isinstance(table, arrivals.Mmpp):
        return [written(table.generator), written(np.diag(table.rates))]
    if isinstance(table, laws.Erlang) and table.stages <= 500:
        return [written(table.rate * np.eye(table.stages, k=k)) for k in (1, 1 - table.stages)]
    if isinstance(table, laws.Hyperexponential):
        start, generator = written(table.probabilities), -written(np.diag(table.rates))
    elif isinstance(table, laws.Continuous) and table.type == "ph" and not table.law.cdf(0):
        start, generator = written(table.alpha), written(table.generator)
    else:
        raise DeclinedError(
            "in arbitrary precision, arrivals and service must be of the types "
            "poisson, map, bmap, mmpp, exponential, erlang, hyperexponential or ph (without an atom)"
        )
    return [generator, np.outer(np.maximum(-generator.sum(axis=1), 0), start / start.sum())]
