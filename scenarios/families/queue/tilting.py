"""The rare events of a queue: its inputs as walks that can be tilted, and the choice of an engine for them."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import scipy

from scenarios.parameters import arrivals, laws
from scenarios.parameters.moments import tail_table
from simulate import Stream
from simulate.inputs import tilted
from simulate.inputs.jumps import JumpTable
from simulate.inputs.tilted import Graph, Move, Moves
from simulate.observers.chain import Average
from simulate.observers.queue import RareEvent
from simulate.sharp import chain_tilting
from simulate.sharp.queue_tilting import QueueExcursions, find_tilt
from simulate.stream import PROBABILITY, Array

_MOST_STAGES = 20  # a limit on work: a longer Erlang time is drawn at once


def _exponential(rate: float) -> Moves:
    return [Move(scale=1 / rate, shape=1)]


def moves_of(table: Any) -> Moves:
    """A law or a process as a walk, from its parameters. Raises NotImplementedError if it has no such form."""
    match table:
        case laws.Exponential() | arrivals.Poisson():
            return _exponential(table.rate)
        case laws.Erlang() if table.stages <= _MOST_STAGES:
            return tilted.in_turn([_exponential(table.rate)] * table.stages)
        case laws.Erlang():
            return [Move(scale=1 / table.rate, shape=table.stages)]
        case laws.Hypoexponential():
            return tilted.in_turn([_exponential(rate) for rate in table.rates])
        case laws.Hyperexponential():
            return tilted.one_of([_exponential(rate) for rate in table.rates], table.probabilities)
        case laws.Coxian():
            matrix = np.diag(np.multiply(table.rates[:-1], table.probabilities), 1) - np.diag(table.rates)
            return tilted.phase_type(np.eye(len(matrix))[0], matrix)
        case laws.Continuous(type="ph"):
            return tilted.phase_type(np.array(table.alpha), np.array(table.generator))
        case laws.Stepped(type="dph"):
            return tilted.phase_type(np.array(table.alpha), np.array(table.matrix), discrete=True)
        case laws.GeneralisedExponential():
            return tilted.one_of([[Move()], _exponential(2 / (table.scv + 1) / table.mean)], [table.scv - 1, 2])
        case laws.Deterministic():
            return [Move(low=table.value)]
        case laws.Empirical():
            return [Move(chance=1 / len(table.data), low=time) for time in table.data]
        case laws.Uniform():
            return [Move(low=table.low, scale=table.high - table.low)]
        case laws.Shaped(type="gamma") | laws.Shaped(type="weibull", shape=1):
            return [Move(scale=table.scale, shape=table.shape)]
        case laws.Combined(type="sum"):
            return tilted.in_turn([moves_of(part) for part in table.of])
        case laws.Mixed():
            return tilted.one_of([moves_of(part) for part in table.of], table.probabilities)
        case laws.Scaled():
            factor = table.factor
            return [m._replace(low=m.low * factor, scale=m.scale * factor) for m in moves_of(table.of)]
        case arrivals.CompoundPoisson():
            batch = [Move(1, 1, table.theta), Move(1, 0, 1 - table.theta, job=False)]
            return [Move(0, 1, scale=1 / table.rate, shape=1), *batch]
        case arrivals.Map() | arrivals.Bmap() | arrivals.Mmpp() | arrivals.Ipp():
            source: Any = table.source()
            return tilted.of_blocks(source.blocks)
        case arrivals.Batched():
            return tilted.batched(moves_of(table.of), table.probabilities)
        case arrivals.Thinned():
            return tilted.thinned(moves_of(table.of), table.keep)
        case arrivals.Superposition():
            return reduce(tilted.superposed, map(moves_of, table.of))
        case laws.LawTable() if not _stepped(table) and np.isfinite(found := tail_table(table)).all():
            return tilted.tabulated(*found)  # its mean is good to about 1e-6
    raise NotImplementedError


def _parts(table: Any) -> list[Any]:
    parts = getattr(table, "of", [])
    return parts if isinstance(parts, list) else [parts]


def _stepped(table: Any) -> bool:
    """Whether a part counts steps, so that the table of the tail ends too soon for rare events."""
    return isinstance(table, laws.Stepped) or any(map(_stepped, _parts(table)))


def _heavy(table: Any) -> bool:
    """Whether E exp(s X) is infinite for every s > 0. A table would hide that, since it ends somewhere."""
    heavy = [_heavy(part) for part in _parts(table)]
    if table.type in ("min", "given_less"):
        return all(heavy)
    return any(heavy) or table.type in ("pareto", "lognormal") or (table.type == "weibull" and table.shape < 1)


def rare_stream(model: Any, rng: np.random.Generator, events: Mapping[str, RareEvent]) -> Stream | None:
    """A stream for those of the events that a tilt can reach, or None."""
    if _heavy(model.service):
        return None
    try:
        gaps, services = Graph(moves_of(model.arrivals)), Graph(moves_of(model.service))
    except NotImplementedError:
        return None
    servers = model.queue.servers
    s, coming, serving = find_tilt(gaps, services, servers), gaps.as_map(), services.as_map()
    if (s is None or servers > 1) and coming is not None and serving is not None and serving.shape[1] == 1:
        return _as_chain(coming, serving[1, 0, 0], (servers, model.capacity), events, rng)
    ageing = services.scale[(services.shape > 0) & (services.shape != 1)].max(initial=0)
    if s is None or (servers > 1 and 2 * s * ageing >= 1):  # else the services in progress make the variance infinite
        return None
    stream = QueueExcursions((gaps, services), s, (servers, model.capacity), events, rng)
    return stream if stream.statistics else None


def _as_chain(
    blocks: Array, mu: float, limits: tuple[int, int | None], events: Mapping[str, RareEvent], rng: np.random.Generator
) -> Stream | None:
    """MAP/M/c as a chain, whose tilt also reaches low levels, and high ones when the servers are seldom all busy."""
    (quiet, ending), (c, capacity), size = blocks, limits, blocks.shape[1]
    runs = [(n, size, {0: quiet, 1: ending, -1: n * mu * np.eye(size)}) for n in range(c + 1) if n != capacity]
    runs += [(capacity, size, {0: quiet + ending, -1: c * mu * np.eye(size)})] if capacity else []
    rates, room = ending.sum(axis=1), capacity or math.inf

    def of_jobs(chance: Callable[[Array], Array], most: float = math.inf) -> Average:
        """An average over the jobs that find fewer than `most`."""
        return Average(lambda n: chance(n) * (n < most), rates.take, lambda n: n < most, PROBABILITY, given_phase=True)

    def average(x: RareEvent) -> Average:
        if x.kind == "found":
            return of_jobs(lambda n: n == x.at)
        if x.kind == "wait":  # a job that finds n present waits for n - c + 1 departures
            return of_jobs(lambda n: (n >= c) * scipy.special.gammaincc((n - c + 1).clip(min=1), c * mu * x.at), room)
        return Average(lambda n: n > x.at if x.kind == "above" else n == x.at, limits=PROBABILITY)

    averages = {name: average(x) for name, x in events.items() if x.kind != "sojourn" and x.at >= 0}
    return chain_tilting.tilted(JumpTable.of_blocks(runs), capacity, averages, rng, 0.0) if averages else None
