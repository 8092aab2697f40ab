"""The work in a BMAP/G/1 queue, and from it the wait.

The transform of the work, by arrival phase, solves V(s) (s I + D(S(s))) = s y. Here D(z) is the sum of D_k z**k, S(s)
is the transform of a service time, and y has the chances of an empty system. A job waits for that work, and for those
before it in its batch.

The matrix is singular at s = 0, and heavy traffic is decided near there. So one equation is replaced by the sum of all,
from which the factor s has been cancelled algebraically.
"""

import math
from dataclasses import dataclass

import numpy as np

from analytic.core.arrays import Array, generator_of
from analytic.distributions.base import Distribution
from analytic.processes.bmap import BMAP


@dataclass(frozen=True)
class Workload:
    """The equation for the work, for these arrivals and this service. `empty` is y."""

    process: BMAP
    service: Distribution
    empty: Array

    def wait_tail(self, points: Array) -> Array:
        """The transform of P(wait > t) at `points`, which are taken in chunks to limit the memory."""
        width = max(self.process.order, len(self.process.more))
        return np.concatenate([self._wait_tail(s) for s in np.array_split(points, 1 + len(points) * width**2 // 10**6)])

    def _wait_tail(self, s: Array) -> Array:
        process, column = self.process, int(self.process.phase_law().argmax())
        z = self.service.transform(s)[:, None, None]
        batches = process.enter @ np.linalg.inv(np.eye(len(process.more)) - z * process.more)
        system = s[:, None, None] * np.eye(process.order) + process.D(0) + z * batches @ process.leave
        right = s[:, None] * self.empty
        system[:, :, column] = 1 - self.service.tail_transform(s)[:, None] * batches.sum(axis=2)
        right[:, column] = self.empty.sum()
        work = np.linalg.solve(system.mT, right[:, :, None])[:, :, 0]
        return np.asarray((1 - (work * batches.sum(axis=2)).sum(axis=1) / process.rate()) / s)

    def wait_moment(self, order: int) -> float:
        """E(wait**order), from the equation in powers of -s, whose coefficients are moments over their factorials."""
        process, length = self.process, order + 2
        growth = np.array([0.0, *(self.service.moment(k) / math.factorial(k) for k in range(1, length))])
        matrices, behind = np.zeros((length, process.order, process.order)), np.zeros((length, process.order))
        walk, power = process.enter @ process.visits, np.eye(1, length)[0]
        for _ in range(1, length):  # the terms of D(z) about z = 1
            behind += np.outer(power, walk.sum(axis=1))
            power = np.convolve(power, growth)[:length]
            matrices += power[:, None, None] * (walk @ process.visits @ process.leave)
            walk = walk @ process.more @ process.visits
        matrices[1] -= np.eye(process.order)
        column, system = int(process.phase_law().argmax()), generator_of(process.phase_rates)
        system[:, column] = matrices[1].sum(axis=1)
        work = [process.phase_law()]
        for k in range(1, order + 1):
            right, following = (-sum(work[i] @ matrices[j - i] for i in range(k)) for j in (k, k + 1))
            right = right - (k == 1) * self.empty
            right[column] = np.sum(following)
            work.append(np.linalg.solve(system.T, right))
        coefficient = sum(float(work[i] @ behind[order - i]) for i in range(order + 1))
        return math.factorial(order) * coefficient / process.rate()
