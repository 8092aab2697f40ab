"""A scenario in arbitrary precision. Its numbers are taken as they were written: 0.1 is one tenth."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from analytic import DeclinedError
from analytic.chains.structure import longest_period
from analytic.numerics.arrays import Array
from analytic.precise.arithmetic import Digits, Number, as_written, settle, written
from analytic.precise.chain import MOST_WORK, PreciseChain, require_affordable, work_of
from analytic.precise.fluid import PreciseFluid, extra_bits
from analytic.precise.queue import ExactQueue, PreciseQueue
from scenarios import arrivals, laws
from scenarios.chain_model import ChainModel
from scenarios.measures import Measure
from scenarios.model import Model
from scenarios.models.fluid import FluidModel, time_of
from scenarios.models.queue import QueueModel

METHOD = "arbitrary_precision"

_OF_LEVEL = ("mean_level", "level_moment", "level_tail", "p_level", "decay_rate", "geometric_mean_level")
_OF_JOBS = ("mean_wait", "mean_sojourn", "p_loss", "mean_busy_period")


def solves(model: Model, measure: Measure) -> bool:
    """Whether this kind of model has this measure in arbitrary precision."""
    if isinstance(model, FluidModel):
        return hasattr(PreciseFluid, measure.name) and time_of(measure) is None
    if isinstance(model, QueueModel):
        return measure.name in (*_OF_LEVEL, *_OF_JOBS) or (measure.name, measure.arguments) == ("wait_tail", (0,))
    return isinstance(model, ChainModel) and measure.name != "level_quantile"


def solve_precisely(model: Model, measures: Sequence[Measure], digits: int, work: float = MOST_WORK) -> list[Digits]:
    """Raises UnstableError, or DeclinedError if the model is not of a kind that is solved so, or needs more `work`."""
    model.require_stable()
    if not isinstance(model, ChainModel | QueueModel | FluidModel):
        raise DeclinedError("arbitrary precision is for chains, Markovian queues and first-order fluids")
    for measure in measures:
        if not solves(model, measure):
            raise DeclinedError(f"{measure.text} is not available in arbitrary precision; choose others with --measure")
    if isinstance(model, FluidModel):
        return _fluid(model, measures, digits, work)
    build: Callable[[], Any]
    if isinstance(model, QueueModel):
        queue = _exact_queue(model)
        chain, build = queue.chain, partial(PreciseQueue, queue)
    else:
        chain, build = model.chain, lambda: PreciseChain(model.chain, model.exact_levels())
    require_affordable(work_of(chain), work)
    for measure in measures:
        if measure.name in ("decay_rate", "geometric_mean_level") and longest_period(chain.segments[-1]) > 1:
            model.solve().value(measure)  # declines if the ratio of the levels has no limit
    return settle(build, [partial(_read, model, measure) for measure in measures], digits)


def _read(model: Model, measure: Measure, solution: Any) -> Number:
    if isinstance(model, ChainModel):
        return model.read(solution, measure)
    if measure.name == "wait_tail":
        return solution.p_wait()
    counted = model.measure_forms[measure.name][0] in ("i", "j", "k")
    return getattr(solution, measure.name)(*([measure.whole()] if counted else map(as_written, measure.arguments)))


def _fluid(model: FluidModel, measures: Sequence[Measure], digits: int, work: float) -> list[Digits]:
    fluid = model.fluid
    if not fluid.first_order:
        raise DeclinedError("arbitrary precision is for first-order fluids, and this one has a variance")
    if not fluid.regions[-1].rising and any(measure.name == "decay_rate" for measure in measures):
        raise DeclinedError("the level is bounded, so it has no decay rate")
    extra = extra_bits(fluid)
    require_affordable(100 * (len(fluid.regions) * fluid.phases + 3) ** 3 * (1 + extra / 300) ** 1.6, work)
    regions = [(as_written(r.start), written(r.switching), written(r.rates)) for r in fluid.regions]
    build = partial(PreciseFluid, regions, None if model.buffer is None else as_written(model.buffer))
    return settle(build, [partial(_read, model, measure) for measure in measures], digits, extra)


def _exact_queue(model: QueueModel) -> ExactQueue:
    service, servers = _exact_process(model.service), model.queue.servers
    if servers > 1 and len(service[0]) > 1:
        raise DeclinedError("in arbitrary precision, several servers need exponential service")
    require_affordable(5000.0 * servers)
    return ExactQueue(_exact_process(model.arrivals), service, servers, model.capacity)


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
