"""The problems of the benchmarks. A QBD is (down, local, up), with the diagonal."""

from typing import Any

import numpy as np

import analytic
from analytic.core.arrays import Array

QBD = tuple[Array, Array, Array]


def _closed(down: Array, local: Array, up: Array) -> QBD:
    local = local - np.diag(local.diagonal())
    return down, local - np.diag((down + local + up).sum(axis=1)), up


def _at_load(down: Array, local: Array, up: Array, load: float = 0.95) -> QBD:
    for _ in range(6):  # the law of the phase depends on the factor
        law = analytic.solve_stationary(_closed(0 * down, down + local + up, 0 * up)[1]).probabilities
        up = up * load * (law @ down).sum() / (law @ up).sum()
    return _closed(down, local, up)


def dense(size: int) -> QBD:
    down, local, up = np.random.default_rng(size).random((3, size, size))
    return _at_load(down, local, up)


def unreliable_servers(size: int) -> QBD:
    working = np.arange(float(size))
    environment = np.diag(0.05 * working[1:], -1) + np.diag(0.1 * working[:0:-1], 1)
    return _at_load(np.diag(working), environment, np.eye(size))


def dhcp(addresses: int) -> QBD:
    size, rate = addresses + 1, 0.9 * addresses
    one_more, releases = np.eye(size, k=1), np.diag(np.arange(1.0, size), -1)
    return _closed(0.1 * addresses * one_more, rate * one_more + releases, np.diag([0.0] * addresses + [rate]))


def dhcp_scenario(addresses: int) -> dict[str, Any]:
    rates = {"arrival_rate": 0.9 * addresses, "lease_time": 1, "release_probability": 1, "retry_rate": 0.1 * addresses}
    return {"model": "dhcp_retrial", "parameters": {"addresses": addresses, **rates}}


def map_ph_1(arrival_phases: int, service_phases: int) -> QBD:
    """A full MAP and a full phase-type law."""
    rng = np.random.default_rng(service_phases)
    silent, arriving = rng.random((2, arrival_phases, arrival_phases))
    moves, (start, exits) = rng.random((service_phases, service_phases)), rng.random((2, service_phases))
    first, second = np.eye(arrival_phases), np.eye(service_phases)
    local = np.kron(silent, second) + np.kron(first, moves)
    return _at_load(np.kron(first, np.outer(exits, start / start.sum())), local, np.kron(arriving, second))


def mg1_type(size: int, count: int) -> Array:
    """Probabilities of the jumps -1, 0, 1, ..., which fall geometrically to 1e-9, at a load near 0.95."""
    blocks = (
        np.random.default_rng(count).random((count, size, size)) * (1e-9 ** np.linspace(0, 1, count))[:, None, None]
    )
    blocks[0] *= np.arange(count - 1) @ blocks[1:].sum(axis=(1, 2)) / blocks[0].sum() / 0.95
    return np.asarray(blocks / blocks.sum(axis=(0, 2))[:, None])


def fluid(size: int) -> tuple[Array, Array]:
    """A full generator, and rates of which the first half are positive, at load 0.95."""
    rng, rising = np.random.default_rng(size), np.arange(size) < size // 2
    generator = _closed(*np.array([0, 1, 0])[:, None, None] * rng.random((size, size)))[1]
    law, speeds = analytic.solve_stationary(generator).probabilities, 0.5 + rng.random(size)
    return generator, speeds * np.where(rising, 0.95 * (law * speeds)[~rising].sum() / (law * speeds)[rising].sum(), -1)
