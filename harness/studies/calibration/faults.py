"""Faults of the kinds that people make, each patched over the honest code for the length of a `with` block.

A fault is a function that takes the honest one as its first argument. No solver or engine knows of this module.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
import simpy
from simpy.resources.store import StorePut

from analytic import Value, distributions, processes
from analytic.chains import drift, law, matrix_geometric, methods
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.root import Root
from analytic.chains.spectral import matching as expansion
from analytic.queues import QueueSolution
from scenarios.families.fluid import model as fluid
from scenarios.families.queue import model as queue
from scenarios.models import breakdowns, tandem_blocking
from scenarios.parameters import arrivals, laws
from simulate.engines import chain as compiled_chain
from simulate.inputs import sources
from simulate.twins import breakdowns as breakdowns_twin
from simulate.twins import queue as queue_twin
from simulate.twins import twin


@dataclass(frozen=True)
class Fault:
    """`change` takes the place of `owner`.`attribute`. The built-in `scenario` runs through that code."""

    scenario: str
    owner: Any
    attribute: str
    change: Callable[..., Any]

    def planted(self) -> AbstractContextManager[Any]:
        honest = inspect.getattr_static(self.owner, self.attribute)
        return mock.patch.object(self.owner, self.attribute, lambda *a, **k: self.change(honest, *a, **k))


FAULTS: dict[str, Fault] = {}


def _fault(name: str, scenario: str, owner: Any, attribute: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(change: Callable[..., Any]) -> Callable[..., Any]:
        FAULTS[name] = Fault(scenario, owner, attribute, change)
        return change

    return register


def _altered(table: Any, **changes: Any) -> Any:
    return table.model_construct(**(table.field_values() | changes))


@_fault("R transposed", "tandem-manufacturing", Blocks, "completed")
def _transposed(honest: Any, blocks: Any, root: Any) -> Any:
    g, r, returns = honest(blocks, root)
    return g, r.T, returns


@_fault("the non-minimal root", "unreliable-machine", matrix_geometric, "find_root")
def _non_minimal(honest: Any, blocks: Any, algorithm: str) -> Any:
    """Brauer's update gives G the first root outside the disc in place of 1. It still solves the equation."""
    g, r, _ = blocks.completed(honest(blocks, algorithm))
    outside = 1 / np.abs(np.linalg.eigvals(r)).max()
    vector = np.linalg.svd(blocks.down + outside * blocks.generator + outside**2 * blocks.up)[2][-1]
    left = np.linalg.svd(g.T - np.eye(len(g)))[2][-1]
    return Root(G=g + np.outer(outside * vector - g @ vector, left) / (left @ vector))


@_fault("a dropped eigenvalue", "breakdowns-ten", expansion._Span, "rows")
def _dropped(honest: Any, span: Any, coefficients: Any) -> Any:
    second = np.argsort(np.abs(span.up.matrix.diagonal()))[-2]
    return honest(span, coefficients * (np.arange(len(coefficients)) != second))


@_fault("an iteration stopped at 1e-5", "dhcp-retrial", matrix_geometric, "find_root")
def _early(honest: Any, blocks: Any, algorithm: str) -> Any:
    r, stay = 0 * blocks.up, np.linalg.inv(-blocks.generator)
    while np.abs((following := (blocks.up + r @ r @ blocks.down) @ stay) - r).max() > 1e-5:
        r = following
    return Root(R=r)


@_fault("the series of R cut at 20 terms", "tandem-communication", matrix_geometric, "_resolvent")
def _cut(honest: Any, blocks: Any, r: Any, *_: Any) -> Any:
    return sum(np.linalg.matrix_power(r, n) for n in range(20))


@_fault("a tail that counts its own level", "breakdowns-ten", law.Law, "tail")
def _inclusive(honest: Any, self: Any, level: int) -> Any:
    return honest(self, level - 1)


@_fault("a factorial moment for a raw one", "setup-machine", law.Law, "moment")
def _factorial(honest: Any, self: Any, order: int) -> Any:
    return honest(self, order) - (honest(self, 1) if order == 2 else 0)


@_fault("the drift with equally likely phases", "breakdowns-ten", drift, "drift_of_blocks")
def _unweighted(honest: Any, blocks: Any, phases: int) -> Any:
    return replace(honest(blocks, phases), up=blocks[1].sum() / phases, down=blocks[-1].sum() / phases)


@_fault("a rate 1% off in every solver", "unreliable-machine", methods, "canonical")
def _solver_rate(honest: Any, chain: Any) -> Any:
    return honest(chain).transformed(lambda jump, block: block * (1.01 if jump < 0 else 1))


@_fault("a rate 1% off in the matrices", "breakdowns-ten", breakdowns.Breakdowns, "blocks")
def _matrix_rate(honest: Any, model: Any) -> Any:
    return honest(_altered(model, service_rate=1.01 * model.service_rate))


@_fault("idle servers that serve", "breakdowns-ten", breakdowns.Breakdowns, "blocks")
def _no_boundary(honest: Any, model: Any) -> Any:
    levels = honest(model)
    return {0: levels[0], 1: levels[max(levels)]}


@_fault("blocking of the wrong kind", "tandem-communication", tandem_blocking.TandemBlocking, "blocks")
def _blocking(honest: Any, model: Any) -> Any:
    return honest(_altered(model, blocking="manufacturing"))


@_fault("the law at arrivals for that at any time", "queue-ph-m-1", QueueSolution, "p_level")
def _pasta(honest: Any, solution: Any, level: int) -> Any:
    return solution.p_level_at_arrival(level)


@_fault("Little's law with the offered rate", "queue-mmc-capacity", QueueSolution, "mean_sojourn")
def _little(honest: Any, solution: Any) -> Any:
    level, rate = solution.mean_level(), solution._model.rate
    return Value(level.value / rate, level.error / rate)


@_fault("the right mean with a wrong second moment", "queue-m-er-1", laws.Erlang, "build")
def _variance(honest: Any, table: Any) -> Any:
    return distributions.erlang(table.stages + 1, table.rate * (table.stages + 1) / table.stages)


@_fault("a capacity that leaves out those in service", "queue-mmc-capacity", queue, "Queue")
def _capacity(honest: Any, process: Any, service: Any, servers: int, capacity: int) -> Any:
    return honest(process, service, servers, capacity + servers)


@_fault("a MAP taken for a renewal process", "queue-map-map-1", arrivals.Map, "build")
def _uncorrelated(honest: Any, table: Any) -> Any:
    return processes.Renewal(honest(table).gap()).markov()


@_fault("a variance that is not halved", "fluid-second-order", fluid, "Fluid")
def _half(honest: Any, **given: Any) -> Any:
    return honest(**given | {"variances": 2 * np.array(given["variances"])})


@_fault("an absorbing barrier that reflects", "fluid-absorbing", fluid, "Fluid")
def _barrier(honest: Any, **given: Any) -> Any:
    return honest(**given | {"lower_barrier": "reflecting", "upper_barrier": "reflecting"})


@_fault("an element-wise product in a MAP sampler", "process-map", arrivals.Map, "source")
def _elementwise(honest: Any, table: Any) -> Any:
    """The phase after an arrival is drawn from (-D0)^-1 * D1, and the gap from the phase before it."""
    d0, d1 = np.array(table.D0), np.array(table.D1)
    onwards = np.linalg.inv(-d0) * d1
    return sources.Markovian([d0, d1.sum(axis=1)[:, None] * onwards / onwards.sum(axis=1)[:, None]])


@_fault("a scale taken for a rate", "queue-gg1", laws.Shaped, "sampler")
def _scale(honest: Any, table: Any) -> Any:
    return honest(_altered(table, scale=1 / table.scale))


@_fault("random thinning in place of cyclic", "process-thinned-cyclic", arrivals.Thinned, "source")
def _thinning(honest: Any, table: Any) -> Any:
    return honest(_altered(table, keep=[float(np.mean(table.keep))]))


@_fault("a server that restarts only at the next arrival", "unreliable-machine", breakdowns_twin.Breakdowns, "work")
def _sleeper(honest: Any, self: Any) -> Iterator[Any]:
    arrival = self.env.event()

    def put(work: float) -> None:
        StorePut(self.queue, work)
        if not arrival.triggered:
            arrival.succeed()

    self.queue.put = put
    try:
        yield arrival
    except simpy.Interrupt:
        return
    yield from honest(self)


@_fault("time slicing in place of events", "setup-machine", twin.Twin, "exponential")
def _sliced(honest: Any, self: Any, rate: float) -> float:
    return 0.05 * int(honest(self, rate) / 0.05 + 1)


@_fault("averages over events in place of time", "breakdowns-ten", compiled_chain.CompiledChain, "__init__")
def _by_events(honest: Any, self: Any, *arguments: Any) -> None:
    honest(self, *arguments)
    self._holding[:] = 1


@_fault("last come, first served", "queue-md1", queue_twin, "Resource")
def _stack(honest: Any, env: Any, servers: int) -> Any:
    resource = honest(env, servers)
    resource.put_queue = type("Stack", (list,), {"append": lambda line, request: line.insert(0, request)})()
    return resource


@_fault("a generator seeded anew for each block of draws", "queue-gg1", sources.Renewal, "gaps_and_leads")
def _reseeded(honest: Any, source: Any, rng: Any) -> Iterator[Any]:
    seed = rng.integers(2**62)
    while True:
        yield source.gap.sample(np.random.default_rng(seed), sources.CHUNK), np.zeros(sources.CHUNK)
