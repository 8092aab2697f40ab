"""The proofs for a queue: Markovian ones as a QBD with exact rates, and the means of M/G/1."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from analytic import DeclinedError
from analytic.precise.arithmetic import as_written, working
from analytic.precise.chain import MOST_WORK, repeating_blocks, require_affordable, work_of
from analytic.precise.laws import PreciseMG1, ball
from analytic.precise.queue import Door, ExactQueue, PreciseQueue
from analytic.precise.stability import Stability, chain_stability
from scenarios.parameters import arrivals, exact, laws


def precise_solver(model: Any, work: float) -> Callable[[], Any]:
    """As `Model.precise_solver`."""
    try:
        return partial(PreciseQueue, _exact_queue(model, work))
    except DeclinedError:
        if (rate := _rate_of_mg1(model)) is None:
            raise
    return partial(PreciseMG1, rate, partial(exact.moment, model.service))


def proven_stability(model: Any, work: float) -> Stability:
    """As `LevelModel.proven_stability`. M/G/1 has no eigenvalues to count."""
    try:
        queue = _exact_queue(model, work or MOST_WORK)
    except DeclinedError:
        if (rate := _rate_of_mg1(model)) is None:
            raise
        with working(1024):
            if not ((load := ball(rate) * exact.moment(model.service, 1)) < 1 or load >= 1):
                raise DeclinedError("the load cannot be told from 1") from None
            return Stability(bool(load < 1), None, 0)
    return chain_stability(repeating_blocks(queue.chain, queue.levels), work)


def _rate_of_mg1(model: Any) -> Any:
    single = model.servers == 1 and model.unbounded and isinstance(model.service, laws.LawTable)
    return as_written(model.arrivals.rate) if single and model.arrivals.type in ("poisson", "exponential") else None


def _exact_queue(model: Any, work: float) -> ExactQueue:
    if model.impatient or model.infinite:
        raise DeclinedError("patience and infinitely many servers have no proof in arbitrary precision")
    door, service, servers = _door(model.arrivals), exact.blocks_of(model.service), model.queue.servers
    size = len(door.timed) * math.comb(min(servers, 10**6) + len(service[0]) - 1, len(service[0]) - 1)
    require_affordable((servers + 60.0) * (2 * size**3 + 5000), work)
    queue = ExactQueue(door, service, servers, model.capacity)
    require_affordable(work_of(queue.chain), work)
    return queue


def _door(table: Any) -> Door:
    """A geometric batch, as of `cpp` and `ge`, goes on with the chance theta in one further state."""
    if isinstance(table, arrivals.CompoundPoisson):
        rate, theta = as_written(table.rate), as_written(table.theta)
    elif isinstance(table, laws.GeneralisedExponential):
        (share,), ((rate,),) = exact.matrix_form(table)
        rate, theta = -rate, 1 - share
    else:
        return Door.of_blocks(exact.blocks_of(table))
    arriving = np.outer([rate, 1], [1 - theta, theta])
    return Door(0 * arriving, arriving, np.array([True, False]))
