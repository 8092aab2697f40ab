"""Compiled walks through the phases of a law or of an arrival process."""

import numpy as np

from simulate.errors import CannotSimulateError
from simulate.jit import jit
from simulate.stream import Array

_MOST_MOVES = 20_000  # a limit on work: moves for each time drawn, on average


class Walk:
    """Phase i makes move m at the rate rates[i, m]. The move leads to phase targets[m], and brings jobs[m] jobs.

    In discrete time the rates are probabilities, and every move takes one step.
    """

    def __init__(self, rates: Array, targets: Array, jobs: Array, *, discrete: bool = False) -> None:
        phases, moves = np.nonzero(rates > 0)
        self.firsts = np.searchsorted(phases, np.arange(len(rates) + 1))
        self.cumulative = rates.clip(min=0).cumsum(axis=1)[phases, moves]
        self.targets, self.jobs, self.discrete = targets[moves], jobs[moves], discrete

    def until_jobs(self, rng: np.random.Generator, starts: Array, *, restart: bool) -> tuple[Array, Array, Array]:
        """Walk until a move brings jobs, once for each entry of `starts`.

        With `restart`, walk n begins in phase starts[n]. Otherwise the first begins in starts[0], and each goes on from
        the one before. Return the time that each took, the jobs that it brought, and the phase after it. Raises
        CannotSimulateError if the walks take too many moves.
        """
        tables = self.firsts, self.cumulative, self.targets, self.jobs
        times, jobs, ends = _walk(rng, tables, starts, restart, self.discrete, _MOST_MOVES * len(starts) + 10**7)
        if ends[-1] < 0:
            raise CannotSimulateError(f"the phase changes more than {_MOST_MOVES} times for each time drawn")
        return times, jobs, ends


@jit
def _walk(
    rng: np.random.Generator,
    tables: tuple[Array, Array, Array, Array],
    starts: Array,
    restart: bool,
    discrete: bool,
    budget: int,
) -> tuple[Array, Array, Array]:
    """The loop of `Walk.until_jobs`. The phases stay at -1 once `budget` moves are used up."""
    firsts, cumulative, targets, jobs = tables
    times, brought, phase = np.zeros(len(starts)), np.zeros(len(starts), dtype=np.int64), starts[0]
    ends = np.full(len(starts), -1)
    for n in range(len(starts)):
        phase = starts[n] if restart else phase
        while not brought[n]:
            move, last = firsts[phase], firsts[phase + 1] - 1
            times[n] += 1.0 if discrete else rng.standard_exponential() / cumulative[last]
            if move < last:
                draw = rng.random() * cumulative[last]
                while move < last and cumulative[move] <= draw:
                    move += 1
            phase, brought[n], budget = targets[move], jobs[move], budget - 1
            if budget < 0:
                return times, brought, ends
        ends[n] = phase
    return times, brought, ends
